#!/usr/bin/env python3
"""Search by one example: write DATA-DIR/examples.ctm from CORPUS-DIR/words.ctm; or, with --hits, score a search.

The terms are the 100 commonest words of five or more letters that are in at least four utterances. A term's example
is its token of median length. Its own utterance is not scored, nor is any that has no word times.
"""

import statistics
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, run, write_spans
from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span, read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.score.search import score_search

NUM_TERMS, FEWEST_LETTERS, FEWEST_UTTERANCES = 100, 5, 4


def examples_of(words: dict[str, list[Span]]) -> dict[str, tuple[str, Span]]:
    tokens: dict[str, list[tuple[float, str, Span]]] = {}
    for key, spans in words.items():
        for span in spans:
            if len(span.label) >= FEWEST_LETTERS and span.label.isalpha():
                tokens.setdefault(span.label, []).append((round(span.end - span.start, 2), key, span))
    spread = {word: len({key for _, key, _ in own}) for word, own in tokens.items()}
    terms = sorted((word for word in tokens if spread[word] >= FEWEST_UTTERANCES), key=lambda w: (-spread[w], w))
    return {word: sorted(tokens[word])[len(tokens[word]) // 2][1:] for word in terms[:NUM_TERMS]}


def main(corpus: Path, data: Path, hits: Path | None) -> None:
    words = read_ctm(corpus / "words.ctm")
    if not (examples := examples_of(words)):
        raise HmmtokError(f"{corpus}: no long word is in {FEWEST_UTTERANCES} utterances; give more of the corpus")
    if hits is None:
        spans: dict[str, list[Span]] = {}
        for key, span in examples.values():
            spans.setdefault(key, []).append(span)
        write_spans(data / "examples.ctm", spans)
        return
    found, precisions = read_hits(hits), []
    for term, (own, _) in examples.items():
        text = {key: [span.label for span in spans] for key, spans in words.items() if key != own}
        scored = [hit for hit in found if hit.term == term and hit.utterance in text]
        precisions.append(score_search(text, scored)["map"] if scored else 0)
    print(f"map {statistics.mean(precisions):.1f}")


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--hits", type=Path, help="what `hmmtok search` found for those examples")
    run(main, parser)
