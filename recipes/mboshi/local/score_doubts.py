#!/usr/bin/env python3
"""How many of the faults in long_takes.py's transcripts lie in align-text's doubtful stretches, and how much else."""

from pathlib import Path

from hmmtok.cli.preparation import argument_parser, run
from hmmtok.io.labels.ctm import Span, read_ctm


def score(corpus: Path, data: Path) -> None:
    doubts, faults, right = (
        read_ctm(path) for path in (data / "doubtful.ctm", corpus / "faults.ctm", corpus / "words.ctm")
    )

    def doubted(key: str, span: Span) -> float:
        return sum(max(0, min(span.end, own.end) - max(span.start, own.start)) for own in doubts.get(key, []))

    for kind in ("wrong", "left_out"):
        spans = [(key, span) for key, own in faults.items() for span in own if span.label == kind]
        found = sum(doubted(key, span) > (span.end - span.start) / 2 for key, span in spans)
        print(f"{kind}_doubted {100 * found / max(len(spans), 1):.1f}")
    spans = [(key, span) for table in (faults, right) for key, own in table.items() for span in own]
    print(f"speech_doubted {100 * sum(doubted(*pair) for pair in spans) / sum(s.end - s.start for _, s in spans):.1f}")


if __name__ == "__main__":
    run(score, argument_parser(__doc__))
