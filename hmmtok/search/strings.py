"""The fast pass: local alignment with a string of states or units, scored by how alike the model says they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmtok.features.moments import mean_and_variance
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.search.compact import Compact
from hmmtok.simd import kernels

SYMBOL_SECONDS = 0.03
SHARPNESS = 2.0  # a symbol's nearest neighbour typically weighs e to the minus this, beside itself
BARRIER = -1e4  # the score of a blank symbol, which no alignment can afford
ROWS_AT_ONCE = 256


class Alignments(NamedTuple):
    """Each field has a value for each alignment. Rows are the query's, and columns are the string's."""

    query: np.ndarray
    score: np.ndarray
    first_row: np.ndarray
    end_row: np.ndarray
    first_column: np.ndarray
    end_column: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Alignments"]) -> "Alignments":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: np.ndarray | slice) -> "Alignments":
        return Alignments(*(field[chosen] for field in self))

    def best(self, keep: int) -> "Alignments":
        """At most so many for each query, in order of query and then of merit."""
        order = np.lexsort((self.end_column, -self.score, self.query))
        query = self.query[order]
        return self.select(order[np.arange(len(order)) - np.searchsorted(query, query) < keep])


def frames_per_symbol(frame_shift: float) -> int:
    return max(2, round(SYMBOL_SECONDS / frame_shift))


def likeness_of(model: Model, level: str) -> Compact:
    """For each symbol, the posteriors to expect where it was written; and a blank frame for the blank symbol.

    They fall off with the symmetric Kullback-Leibler divergence between states, or units, as single Gaussians.
    """
    parts = [mean_and_variance(_moments(model, stream.pdf_moments(), level)) for stream in model.streams]
    means, variances = (np.hstack(own) for own in zip(*parts, strict=True))
    precisions = 1 / np.maximum(variances, 1e-10)
    left = np.hstack([variances + means**2, -2 * means, np.ones((len(means), 1))])
    right = np.hstack([precisions, means * precisions, (means**2 * precisions - 1).sum(axis=1, keepdims=True)])
    batches = [slice(first, first + ROWS_AT_ONCE) for first in range(0, len(means), ROWS_AT_ONCE)]

    def divergences(rows: slice) -> np.ndarray:
        return np.maximum(left[rows] @ right.T + right[rows] @ left.T, 0)

    second = min(1, len(means) - 1)
    nearest = np.concatenate([np.partition(divergences(rows), second, axis=1)[:, second] for rows in batches])
    scale = SHARPNESS / max(float(np.median(nearest)), 1e-6)
    return Compact.end_to_end([*(Compact.of_dense(np.exp(-scale * divergences(b))) for b in batches), Compact.blank(1)])


def _moments(model: Model, of_pdfs: np.ndarray, level: str) -> np.ndarray:
    if level == "state":
        return of_pdfs
    return np.add.reduceat(of_pdfs, np.searchsorted(model.pdf_unit, np.arange(len(model.units))))


def profile_of(rows: np.ndarray, likeness: Compact, offset: float) -> np.ndarray:
    """[row][symbol]: the log of the row's product with the posteriors that the symbol stands for, plus `offset`."""
    return np.maximum(offset - likeness.distances(rows), BARRIER, dtype=np.float32)


def align_locally(
    profile: np.ndarray,
    queries: Sequence[np.ndarray],
    string: np.ndarray,
    keep: int,
    *,
    gap: float,
    apart: int,
    floor: float = 0.0,
    first_column: int = 0,
) -> Alignments:
    """The `keep` best alignments of each query, which is a list of the profile's rows. Their ends are over `apart`."""
    rows, starts = np.concatenate(queries).astype(np.int32), starts_of([len(query) for query in queries])
    keep = min(keep, len(string) // (apart + 1) + 1)
    query, score, places = kernels.local_alignments(profile, rows, starts, string, gap, floor, apart, keep)
    return Alignments(query, score, *(places + np.array([0, 0, first_column, first_column])).T)
