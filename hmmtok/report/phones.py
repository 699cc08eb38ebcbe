"""Setting the units beside reference phones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.io.keys import FOLDER_JOINER
from hmmtok.io.labels.ctm import Row, Span, span_of
from hmmtok.report.survey import Track
from hmmtok.report.units import Unit
from hmmtok.score.units import Alignments, UnitCounts, unit_counts

NUM_NAMED = 3
MIN_SHARE = 0.1


class Comparison:
    def __init__(self, reference: Alignments) -> None:
        self._reference = reference
        self._found: dict[str, list[Span]] = {}
        self._tracks: dict[str, Track] = {}

    def watch(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Pass a CTM's rows on, keeping those that the reference covers."""
        for track, own in groupby(rows, itemgetter(0, 1)):
            name = side if (side := FOLDER_JOINER.join(track)) in self._reference else track[0]
            if name in self._reference and self._tracks.setdefault(name, track) == track:
                kept = list(own)
                self._found.setdefault(name, []).extend(map(span_of, kept))
                yield from kept
            else:
                yield from own

    @property
    def phones(self) -> dict[Track, Sequence[Span]]:
        return {track: self._reference[name] for name, track in self._tracks.items()}

    def counts(self, ctm_ids: Iterable[str]) -> UnitCounts:
        if not self._found:
            raise HmmtokError(
                f"no id is in both the reference ({some(self._reference)}) and the CTM ({some(ctm_ids)}); "
                "name the recordings alike in both"
            )
        return unit_counts(self._reference, self._found)


def name_phones(units: Mapping[str, Unit], counts: UnitCounts) -> None:
    for name, frames in zip(counts.units, counts.frames.T, strict=True):
        if name in units:
            shares = frames / frames.sum()
            best, *others = np.argsort(-shares, kind="stable")[:NUM_NAMED]
            named = [best, *(phone for phone in others if shares[phone] >= MIN_SHARE)]
            units[name].phones = [(counts.phones[phone], float(shares[phone])) for phone in named]
