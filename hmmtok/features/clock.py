"""Where an utterance's spooled frames lie in the utterance, once its long pauses have been left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Clock:
    places: tuple[int, ...] = ()  # the spooled frame before which each gap lies
    lengths: tuple[int, ...] = ()  # of each gap, in frames
    spooled: int = 0  # frames

    @classmethod
    def of_stretches(cls, stretches: Sequence[tuple[int, int]], frames: int) -> "Clock":
        """From the first frame and the end of each stretch that is kept, in an utterance of so many frames."""
        places, lengths, spooled, previous = [], [], 0, 0
        for first, end in [*stretches, (frames, frames)]:
            if first > previous:
                places.append(spooled)
                lengths.append(first - previous)
            spooled, previous = spooled + end - first, end
        return cls(tuple(places), tuple(lengths), spooled)

    @property
    def frames(self) -> int:
        return self.spooled + sum(self.lengths)

    def restore(self, spooled: np.ndarray | int, as_end: bool = False) -> np.ndarray:
        """Frames of the utterance. Where a gap lies, a start comes after it and an end before it."""
        if not self.places:
            return np.add(spooled, np.int64(0))
        passed = np.cumsum([0, *self.lengths])
        return spooled + passed[np.searchsorted(self.places, spooled, "left" if as_end else "right")]

    def shrink(self, frames: np.ndarray | float) -> np.ndarray:
        """The inverse: a frame in a gap goes to where the gap was."""
        if not self.places:
            return np.asarray(frames)
        edges = np.column_stack([self.restore(np.array(self.places), as_end) for as_end in (True, False)]).ravel()
        passed = np.repeat(np.cumsum([0, *self.lengths]), 2)[1:-1]
        return frames - np.interp(frames, edges, passed)


NO_GAPS = Clock()
