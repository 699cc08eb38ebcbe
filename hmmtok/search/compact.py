"""Posteriorgrams in 20 bytes a frame, and the strings that stand for them in a fast pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.simd import kernels

WIDTH = 6  # posteriors kept of each frame
WORDS = WIDTH + WIDTH // 2 + 1  # of 16 bits: the columns, a byte for the root of each posterior, and a check
WORD = np.dtype("<u2")
CHECK = 0x5A5A  # the sum of a frame's words, so that a stretch of zeros is known for damage
MAX_COLUMNS = 2**16 - 1  # the next number is the blank symbol


@dataclass(frozen=True)
class Compact:
    """Frames of a posteriorgram. A blank frame has no weight, and no match crosses two of them."""

    records: np.ndarray  # [frame][WORDS]

    @classmethod
    def of_dense(cls, table: np.ndarray) -> "Compact":
        width = min(WIDTH, table.shape[1])
        columns = np.sort(np.argpartition(table, -width, axis=1)[:, -width:], axis=1)
        roots = np.rint(255 * np.sqrt(np.take_along_axis(table, columns, axis=1).clip(0, 1)))
        frames = cls.blank(len(table))
        frames.columns[:, :width], frames.roots[:, :width] = columns * (roots > 0), roots
        frames.records[:, -1] -= frames.records[:, :-1].sum(axis=1, dtype=WORD)
        return frames

    @classmethod
    def blank(cls, count: int) -> "Compact":
        records = np.zeros((count, WORDS), WORD)
        records[:, -1] = CHECK
        return cls(records)

    @classmethod
    def end_to_end(cls, parts: Sequence["Compact"]) -> "Compact":
        return cls(np.concatenate([part.records for part in parts]))

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, frames: slice | np.ndarray) -> "Compact":
        return Compact(self.records[frames] if isinstance(frames, slice) else self.records.take(frames, axis=0))

    @property
    def columns(self) -> np.ndarray:
        return self.records[:, :WIDTH]

    @property
    def roots(self) -> np.ndarray:
        return self.records.view(np.uint8)[:, 2 * WIDTH : 3 * WIDTH]

    @property
    def weights(self) -> np.ndarray:
        """[frame][WIDTH], which sum to one but for blank frames."""
        squares = np.square(self.roots, dtype=np.float32)
        return squares / np.maximum(squares.sum(axis=1, keepdims=True), 1)

    def is_whole(self) -> bool:
        return bool((np.einsum("ij->i", self.records) == CHECK).all())

    def dense(self, num_columns: int, step: int = 1) -> np.ndarray:
        """The mean of each `step` frames; the last ones may be fewer."""
        rows = -(-len(self) // step)
        cells = (np.arange(len(self)) // step * num_columns)[:, None] + self.columns
        table = np.bincount(cells.ravel(), self.weights.ravel(), rows * num_columns).reshape(rows, num_columns)
        return (table / np.maximum(table.sum(axis=1, keepdims=True), 1e-6)).astype(np.float32)

    def symbols(self, num_columns: int, step: int) -> np.ndarray:
        """The likeliest column in each `step` frames, or `num_columns` where they are blank."""
        size = step * max(1, 2**20 // num_columns)
        tables = (self[first : first + size].dense(num_columns, step) for first in range(0, len(self), size))
        return np.concatenate([np.where(t.any(axis=1), t.argmax(axis=1), num_columns) for t in tables]).astype(WORD)

    def distances(self, query: np.ndarray) -> np.ndarray:
        """[row of the query][frame]: -log of their product, and infinity for a blank frame."""
        return kernels.sparse_distances(query.T, self.columns, self.roots)


def pooled(table: np.ndarray, step: int) -> np.ndarray:
    """The mean of each `step` rows."""
    firsts = np.arange(0, len(table), step)
    return np.add.reduceat(table, firsts) / np.diff(firsts, append=len(table))[:, None].astype(np.float32)
