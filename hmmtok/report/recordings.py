"""Finding the sound behind a CTM's line or a hit, and reading it within a budget."""

import logging
import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.reader import is_read_in_place, read_excerpt
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.labels.ctm import Row
from hmmtok.io.names import NameMap
from hmmtok.report.survey import Track

log = logging.getLogger(__name__)

# A command, or a SPHERE file that may be compressed, is decoded whole however little of it is wanted.
DECODED_WHOLE = ("|", ".sph", ".wv1", ".wv2")
# Costs are in seconds of audio decoded.
ALLOWANCE = 7200.0
START_COST = 60.0
NO_INDEX = (".mp3", ".mp2", ".aac", ".ac3", ".amr", ".awb")
SEEK_COST = 0.02  # for each second of such a file
MAX_WARNINGS = 3
SIDES = {"A": "1", "B": "2"}


class Place(NamedTuple):
    """A stretch of a recording, on the recording's clock."""

    owner: Utterance  # any utterance of that recording and channel
    start: float
    end: float


class Excerpt(NamedTuple):
    place: Place
    samples: np.ndarray


class Recordings:
    def __init__(self, utterances: Sequence[Utterance], rate: int) -> None:
        self.rate = rate
        self.utterances = NameMap((utterance.key, utterance) for utterance in utterances)
        self.failures: dict[str, str] = {}  # source: why it could not be read
        self._sides: NameMap[dict[str, list[Utterance]]] = NameMap()
        for one in sorted(utterances, key=lambda utterance: utterance.start):
            self._sides.setdefault(one.recording, {}).setdefault(one.placement.channel, []).append(one)
        self._lengths = {one.source: one.end for one in sorted(utterances, key=lambda one: one.end or 0) if one.end}
        self._fails_from: dict[str, float] = {}  # a file that is cut off still has its beginning
        self._paid: set[str] = set()
        self._allowance = ALLOWANCE

    def place_of(self, row: Row) -> Place | None:
        """A CTM's id is a recording, or else an utterance, whose clock starts with it."""
        key, channel, start, end, _ = row
        if not (sides := self._sides.get(key)):
            return self.place_in(key, start, end)
        side = next(iter(sides.values())) if len(sides) == 1 else sides.get(SIDES.get(channel, channel))
        if side is None:
            return None
        index = bisect_right(side, (start + end) / 2, key=lambda utterance: utterance.start)
        return Place(side[max(index - 1, 0)], start, end)

    def place_in(self, utterance: str, start: float, end: float) -> Place | None:
        owner = self.utterances.get(utterance)
        return Place(owner, owner.start + start, owner.start + end) if owner else None

    def note_lengths(self, ends: Mapping[Track, float]) -> list[str]:
        """Learn from a CTM how long recordings are at least. Returns its ids that have no recording."""
        unknown = []
        for (key, channel), end in ends.items():
            if place := self.place_of((key, channel, end, end, "")):
                self._lengths[place.owner.source] = max(self._lengths.get(place.owner.source, 0.0), place.end)
            else:
                unknown.append(key)
        return unknown

    def renew_allowance(self) -> None:
        self._allowance = ALLOWANCE

    def read(self, place: Place, margin: float = 0.0) -> Excerpt | None:
        """With up to `margin` seconds on each side. None if it cannot be read, or would cost too much."""
        owner, start = place.owner, max(0.0, place.start - margin)
        if start >= self._fails_from.get(owner.source, math.inf) or not self._afford(owner.source, place.end):
            return None
        try:
            samples = read_excerpt(owner.source, start, place.end + margin, owner.channel, self.rate)
        except HmmtokError as error:
            is_news = owner.source not in self.failures and len(self.failures) < MAX_WARNINGS
            log.log(logging.WARNING if is_news else logging.DEBUG, "the report lacks some sound: %s", error)
            self.failures.setdefault(owner.source, str(error))
            self._fails_from[owner.source] = start
            return None
        return Excerpt(Place(owner, start, start + len(samples) / self.rate), samples) if len(samples) else None

    def is_cheap(self, source: str) -> bool:
        """Whether reading it through runs no command again, and no slow decompression."""
        try:
            return not source.lower().endswith(DECODED_WHOLE) or source in self._paid or is_read_in_place(source)
        except HmmtokError:
            return True

    def _afford(self, source: str, known_length: float) -> bool:
        length, name = max(self._lengths.get(source, 0.0), known_length), source.lower()
        if name.endswith(DECODED_WHOLE) and source not in self._paid:
            cost = START_COST + length
        elif name.endswith(NO_INDEX):
            cost = SEEK_COST * length
        else:
            return True
        if self._allowance <= 0:
            return False
        self._allowance -= cost
        self._paid.add(source)
        return True
