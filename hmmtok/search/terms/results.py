"""Recurring terms, with their times."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.io.specifiers import Target


class Occurrence(NamedTuple):
    utterance: Utterance
    start: float  # in seconds from the utterance's start
    end: float


@dataclass(frozen=True)
class RecurringTerm:
    name: str
    occurrences: list[Occurrence]  # the most typical first

    @cached_property
    def recordings(self) -> Counter[str]:
        return Counter(one.utterance.recording for one in self.occurrences)


def ranked(groups: Iterable[list[Occurrence]]) -> list[RecurringTerm]:
    """Named t1, t2 and so on, by their number of occurrences times their number of recordings."""
    order = sorted(groups, key=lambda own: -len(own) * len({one.utterance.recording for one in own}))
    return [RecurringTerm(f"t{rank}", own) for rank, own in enumerate(order, 1)]


def spans_by_utterance(terms: Iterable[RecurringTerm]) -> dict[str, list[Span]]:
    rows = sorted((one.utterance.key, Span(one.start, one.end, t.name)) for t in terms for one in t.occurrences)
    return {key: [span for _, span in own] for key, own in groupby(rows, lambda row: row[0])}


def write_terms(target: Target, terms: Sequence[RecurringTerm]) -> None:
    """A CTM, on the recordings' clocks."""
    rows = sorted(
        (one.recording, one.placement.channel, Span(one.start + start, one.start + end, term.name))
        for term in terms
        for one, start, end in term.occurrences
    )
    with write_ctm(target) as write:
        for (recording, channel), own in groupby(rows, lambda row: row[:2]):
            write(recording, [span for *_, span in own], channel)
