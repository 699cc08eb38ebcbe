"""How far the edges of aligned words lie from a reference's."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, composed

PAUSES = ("sil", "pau", "h#", "<eps>")
MISSING_MS = 1000.0  # the error at each edge of a word that was not found
TOLERANCES_MS = (50, 250)
SLACK_MS = 0.1  # so that an error of exactly a tolerance is within it, however it was rounded


def score_words(reference: Mapping[str, Sequence[Span]], hypothesis: Mapping[str, Sequence[Span]]) -> dict[str, float]:
    """Over both edges of every reference word. Words are paired by their letters, whatever the case and punctuation."""
    hypothesis = NameMap(hypothesis)
    shared_ids(reference, hypothesis, "the reference", "the hypothesis", "their words count as missing")
    errors: list[float] = []
    words = extra = 0
    for key, spans in reference.items():
        true, found = ([span for span in one if span.label not in PAUSES] for one in (spans, hypothesis.get(key, [])))
        pairs = match_words(
            *([re.sub(r"\W", "", composed(span.label).lower()) for span in one] for one in (true, found))
        )
        for i, j in pairs:
            errors += (1000 * abs(true[i].start - found[j].start), 1000 * abs(true[i].end - found[j].end))
        words, extra = words + len(true), extra + len(found) - len(pairs)
    if not words:
        raise HmmtokError("the reference holds only silence; give one with words, or name their tier with --tier")
    if not errors:
        raise HmmtokError("the reference and the hypothesis have no word in common; check that both hold words")
    missing = words - len(errors) // 2
    every = np.array(errors + [MISSING_MS] * 2 * missing)
    return {
        "mean_ms": float(every.mean()),
        "median_ms": float(np.median(every)),
        **{f"within_{limit}": 100 * float(np.mean(every < limit + SLACK_MS)) for limit in TOLERANCES_MS},
        "words": words,
        "missing": missing,
        "extra": extra,
        "utterances": len(reference),
    }


def match_words(first: Sequence[str], second: Sequence[str]) -> list[tuple[int, int]]:
    """The places of equal words: the longest run that both have, then likewise on either side of it.

    These are the pairs of difflib's SequenceMatcher, which is quadratic on a long recording. Here all runs of one
    length are taken in one sweep.
    """
    runs, offset = _Runs([*first, *second]), len(first)
    pairs: list[tuple[int, int]] = []
    waiting = [(range(offset), range(offset, offset + len(second)), offset)]
    while waiting:
        left, right, most = waiting.pop()
        if not (length := runs.longest_shared(left, right, most)):
            continue
        for i, j in runs.shared(left, right, length):
            pairs += zip(range(i, i + length), range(j - offset, j - offset + length), strict=True)
            waiting.append((range(left.start, i), range(right.start, j), length - 1))
            left, right = range(i + length, left.stop), range(j + length, right.stop)
        waiting.append((left, right, length - 1))
    return sorted(pairs)


class _Runs:
    """Runs of 1, 2, 4, ... words are numbered, equal ones alike. Two of those that overlap identify any other run."""

    def __init__(self, words: Sequence[str]) -> None:
        self._levels = [self._numbered(words)]

    @staticmethod
    def _numbered(items: Sequence[object]) -> list[int]:
        numbers: dict[object, int] = {}
        return [numbers.setdefault(item, len(numbers)) for item in items]

    def _names(self, places: range, length: int) -> Iterator[tuple[int, int]]:
        """One for each run of `length` words within `places`."""
        level = length.bit_length() - 1
        while len(self._levels) <= level:
            last, step = self._levels[-1], 1 << (len(self._levels) - 1)
            self._levels.append(self._numbered(list(zip(last, last[step:], strict=False))))
        numbers, shift, stop = self._levels[level], length - (1 << level), places.stop - length + 1
        return zip(numbers[places.start : stop], numbers[places.start + shift : stop + shift], strict=True)

    def longest_shared(self, left: range, right: range, most: int) -> int:
        low, high = 0, min(len(left), len(right), most)
        while low < high:
            middle = (low + high + 1) // 2
            if set(self._names(left, middle)).isdisjoint(self._names(right, middle)):
                high = middle - 1
            else:
                low = middle
        return low

    def shared(self, left: range, right: range, length: int) -> Iterator[tuple[int, int]]:
        """The starts of equal runs, each pair the earliest that follows the last."""
        places: dict[tuple[int, int], list[int]] = {}  # latest first
        for j, name in reversed(list(enumerate(self._names(right, length), right.start))):
            places.setdefault(name, []).append(j)
        free_left, free_right = left.start, right.start
        for i, name in enumerate(self._names(left, length), left.start):
            later = places.get(name, [])
            while later and later[-1] < free_right:
                later.pop()
            if later and i >= free_left:
                yield i, later[-1]
                free_left, free_right = i + length, later[-1] + length
