#!/usr/bin/env python3
"""Lay one tokenizer's silence over another's units, so that the two can be compared on their other units."""

import argparse
import sys
from collections.abc import Iterator, Sequence

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import SILENCE, Span, read_ctm, write_ctm
from hmmtok.io.matching import shared_ids
from hmmtok.io.streams import check_outputs


def outside(span: Span, pauses: Sequence[Span]) -> Iterator[Span]:
    start = span.start
    for pause in (pause for pause in pauses if pause.start < span.end and pause.end > span.start):
        if pause.start > start:
            yield Span(start, pause.start, span.label)
        start = pause.end
    if start < span.end:
        yield Span(start, span.end, span.label)


def overlay(silence: str, units: str, output: str) -> None:
    check_outputs([silence, units], [output])
    ours, theirs = read_ctm(silence), read_ctm(units)
    with write_ctm(output) as write:
        for key in shared_ids(theirs, ours, units, silence, "they are left out"):
            pauses = [span for span in ours[key] if span.label == SILENCE]
            write(key, sorted([*pauses, *(part for span in theirs[key] for part in outside(span, pauses))]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("silence", "units", "output"):
        parser.add_argument(name, metavar=f"{name.upper()}-CTM")
    try:
        overlay(**vars(parser.parse_args()))
    except (HmmtokError, OSError) as error:
        sys.exit(f"{parser.prog}: ERROR: {error}")
