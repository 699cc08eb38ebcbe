"""Search results: `term utterance start end score` lines. Times are in seconds, and a higher score is better."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.names import Spellings, split_entry
from hmmtok.io.streams import Target, open_text_output
from hmmtok.io.text import read_lines


class Hit(NamedTuple):
    term: str
    utterance: str
    start: float
    end: float
    score: float


def read_hits(target: Target) -> list[Hit]:
    hits, terms, utterances = [], Spellings(), Spellings()
    for number, line in read_lines(target, whole=True):
        try:
            first, *more, utterance, start_text, end_text, score_text = split_entry(line)  # a term may hold spaces
            start, end, score = float(start_text), float(end_text), float(score_text)
        except ValueError:
            raise HmmtokError(
                f"{target}:{number}: found {line[:60]!r}; write `term utterance start end score` on each line"
            ) from None
        if math.isnan(score) or not 0 <= start <= end < math.inf:
            raise HmmtokError(f"{target}:{number}: found {line[:60]!r}; give 0 <= start <= end, and a number as score")
        hits.append(Hit(terms[" ".join([first, *more])], utterances[utterance], start, end, score))
    return hits


def write_hits(target: Target, hits: Iterable[Hit]) -> None:
    """Sorted by term, each term's best hit first."""
    with open_text_output(target) as stream:
        for hit in sorted(hits, key=lambda hit: (hit.term, -hit.score, hit.utterance, hit.start)):
            stream.write(f"{hit.term} {hit.utterance} {hit.start:.3f} {hit.end:.3f} {hit.score:.7g}\n")
