"""All the sound of a page, joined into one 8-bit mu-law WAV file: browsers decode it, and its size is known."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeVar

import numpy as np
import soundfile

from hmmtok.io.audio.signal import INT16_SCALE
from hmmtok.report.recordings import Excerpt, Place, Recordings

T = TypeVar("T")

MAX_SAMPLES = 7_200_000  # 9.6 MB in base64
HEADER_BYTES = 64
PEAK = 0.7
MAX_GAIN = 8.0  # quiet recordings are raised, but silence stays quiet
CONTEXT = 0.25  # seconds on each side of an example
MAX_CLIP_SECONDS = 3.0


class Clip(NamedTuple):
    place: Place
    marks: tuple[int, int, int, int]  # on the tape, in samples: the context's start, the start, the end, its end


class Tape:
    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.length = 0
        self._pieces: list[np.ndarray] = []

    @property
    def seconds_left(self) -> float:
        return (MAX_SAMPLES - self.length) / self.rate

    def add(self, excerpt: Excerpt, place: Place, context: float = 0.0) -> Clip | None:
        """`place` lies in the excerpt. None if it has no samples there."""
        times = np.array([place.start - context, place.start, place.end, place.end + context]) - excerpt.place.start
        before, start, end, after = np.rint(times * self.rate).clip(0, len(excerpt.samples)).astype(int).tolist()
        if start == end:
            return None
        gain = min(PEAK / max(float(abs(excerpt.samples).max()), 1.0), MAX_GAIN / INT16_SCALE)
        self._pieces.append((excerpt.samples[before:after] * (gain * INT16_SCALE)).astype(np.int16))
        shift, self.length = self.length - before, self.length + after - before
        return Clip(place, (before + shift, start + shift, end + shift, after + shift))

    def add_places(
        self, groups: Sequence[Sequence[Place]], recordings: Recordings, seconds: float, context: float = CONTEXT
    ) -> list[list[Clip | None]]:
        """A clip for each place that can be read while `seconds` last."""

        def add(place: Place) -> Clip | None:
            place = place._replace(end=min(place.end, place.start + MAX_CLIP_SECONDS))
            excerpt = recordings.read(place, context)
            return excerpt and self.add(excerpt, place, context)

        recordings.renew_allowance()
        return self.add_in_turns(groups, add, seconds)

    def add_in_turns(
        self, groups: Sequence[Iterable[T]], add: Callable[[T], Clip | None], seconds: float
    ) -> list[list[Clip | None]]:
        """Every group's first item, then every second one, and so on, so that all share a shortage."""
        limit = self.length + min(seconds, self.seconds_left) * self.rate
        clips: list[list[Clip | None]] = [[] for _ in groups]
        for turn in zip_longest(*groups):
            for own, item in zip(clips, turn, strict=True):
                if item is not None:
                    own.append(add(item) if self.length < limit else None)
        return clips

    def wav(self, max_bytes: int) -> bytes:
        """What does not fit is cut from the end."""
        samples = np.concatenate([*self._pieces, np.zeros(1, np.int16)])[: max(1, max_bytes - HEADER_BYTES)]
        file = io.BytesIO()
        soundfile.write(file, samples, self.rate, "ULAW", format="WAV")
        return file.getvalue()
