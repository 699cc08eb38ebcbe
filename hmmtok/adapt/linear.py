"""Maximum-likelihood linear transforms: fMLLR and MLLR for a speaker, and HLDA for the features."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Posteriors
from hmmtok.simd import kernels

CHUNK_VALUES = 400_000  # floats of outer products held at once, so that they stay in the cache
ROW_SWEEPS = 10


def precision_weights(model: Model, features: np.ndarray, posteriors: Posteriors) -> tuple[np.ndarray, np.ndarray]:
    """For each frame and dimension, the sums over Gaussians of posterior / variance, and of that times the mean."""
    precision, scaled_mean = np.zeros(features.shape), np.zeros(features.shape)
    for stream, (frames, gaussians, _, weights) in zip(
        model.streams, posteriors.components(model, features), strict=True
    ):
        for out, table in ((precision, 1 / stream.variances), (scaled_mean, stream.means / stream.variances)):
            out[:, stream.columns] = kernels.mix_rows(table, gaussians, frames, weights, len(features))
    return precision, scaled_mean


def weighted_outer_products(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """[k] = sum over rows r of weights[r][k] vectors[r] vectors[r]'"""
    size = vectors.shape[1]
    packed = np.zeros((size * (size + 1) // 2, weights.shape[1]))
    step = max(1, CHUNK_VALUES // len(packed))
    for first in range(0, len(vectors), step):
        chunk = np.ascontiguousarray(vectors[first : first + step].T, np.float32)
        products = np.concatenate([chunk[row] * chunk[row:] for row in range(size)])
        packed += products @ weights[first : first + step].astype(np.float32)
    return unpack_triangles(packed.T, size)


def scatter_by_class(
    features: np.ndarray, frames: np.ndarray, classes: np.ndarray, weights: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some of the classes that occur at a time, and for each the packed sum of weight * (x, 1)(x, 1)'."""
    order = np.argsort(classes.astype(np.min_scalar_type(classes.max(initial=0))), kind="stable")  # a radix sort
    counts = np.bincount(classes)
    present, frames, weights = np.flatnonzero(counts), frames[order], weights[order]
    starts, step = starts_of(counts[present]), max(1, 2 * CHUNK_VALUES // features.shape[1] ** 2)
    for first in range(0, len(present), step):
        own = starts[first : first + step + 1]
        entries = slice(own[0], own[-1])
        yield (
            present[first : first + step],
            kernels.class_scatter(features, frames[entries], weights[entries], own - own[0]),
        )


def unpack_triangles(packed: np.ndarray, size: int) -> np.ndarray:
    """Symmetric matrices, from their upper triangles on the last axis."""
    places, (rows, columns) = np.empty((size, size), np.intp), np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return packed.take(places, axis=-1)


def append_ones(vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([vectors, np.ones(len(vectors), vectors.dtype)])


@dataclass
class RowStats:
    """The objective is sum over rows i of (w_i k_i - w_i G_i w_i / 2), plus count * log|det A| for features."""

    quadratic: np.ndarray  # G: [row][column][column]
    linear: np.ndarray  # k: [row][column]
    count: float

    @classmethod
    def of(cls, vectors: np.ndarray, precision: np.ndarray, scaled_target: np.ndarray, count: float) -> "RowStats":
        extended = append_ones(vectors)
        return cls(weighted_outer_products(precision, extended), scaled_target.T @ extended, count)

    @classmethod
    def of_frames(cls, plain: np.ndarray, model: Model, scored: np.ndarray, posteriors: Posteriors) -> "RowStats":
        """For a transform of `plain`. The Gaussians share each frame as they fit it in `scored`."""
        size = plain.shape[1] + 1
        packed, linear = np.zeros((size - 1, size * (size + 1) // 2)), np.zeros((size - 1, size))
        last_column = np.cumsum(np.arange(size, 0, -1)) - 1
        for stream, (frames, gaussians, _, weights) in zip(
            model.streams, posteriors.components(model, scored), strict=True
        ):
            for chosen, scatter in scatter_by_class(plain, frames, gaussians, weights):
                precision = (1 / stream.variances[chosen]).T
                packed[stream.columns] += precision.astype(np.float32) @ scatter
                linear[stream.columns] += (precision * stream.means[chosen].T) @ scatter[:, last_column]
        return cls(unpack_triangles(packed, size), linear, posteriors.weights.sum())

    def plus(self, other: "RowStats", weight: float) -> "RowStats":
        return RowStats(
            *(ours + weight * theirs for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def _regularised(matrices: np.ndarray) -> np.ndarray:
    """Invertible even where a feature is constant."""
    diagonal = np.einsum("...ii->...i", matrices)
    return matrices + (1e-6 * diagonal + 1e-10)[..., None] * np.eye(matrices.shape[-1])


def maximise_rows(stats: RowStats, start: np.ndarray, sweeps: int = ROW_SWEEPS) -> np.ndarray:
    """Gales's row-by-row ascent on the objective with its log determinant. A is the square part of the result."""
    transform = start.astype(float)
    inverses = np.linalg.inv(_regularised(stats.quadratic))
    for _ in range(sweeps):
        kernels.sweep_rows(
            inverses, stats.linear, stats.count, transform, np.linalg.inv(transform[:, : len(transform)])
        )
    return transform


def prior_for_features(model: Model) -> RowStats:
    """One frame's worth of statistics from the model's own data, for which the identity is best."""
    dim = model.pipeline.dim
    quadratic, linear = np.zeros((dim, dim + 1, dim + 1)), np.zeros((dim, dim + 1))
    # Streams do not say how their columns vary together, so other streams' columns get their overall moments.
    overall = np.hstack([(model.occupancy @ stream.pdf_moments()[:, 1:]).reshape(2, -1) for stream in model.streams])
    mean, square = overall / model.occupancy.sum()
    for stream in model.streams:
        share = np.bincount(stream.weight_gauss, stream.counts) / stream.counts.sum()
        means, variances = np.tile(mean, (len(share), 1)), np.tile(square - mean**2, (len(share), 1))
        means[:, stream.columns], variances[:, stream.columns] = stream.means, stream.variances
        precision = share[:, None] / stream.variances
        part = RowStats.of(means, precision, precision * stream.means, 1.0)
        part.quadratic[:, np.arange(dim), np.arange(dim)] += precision.T @ variances
        quadratic[stream.columns], linear[stream.columns] = part.quadratic, part.linear
    return RowStats(quadratic, linear, 1.0)


def estimate_fmllr(stats: RowStats, prior: RowStats, prior_frames: float) -> np.ndarray:
    """The prior makes the transform back off smoothly to the identity as a speaker's data gets scarce."""
    stats, identity = stats.plus(prior, prior_frames), np.eye(*stats.linear.shape)
    # A constant feature cannot be told from the offset, and rounding would decide; a slight pull keeps it in place.
    pull = 1e-4 * np.einsum("ijj->ij", stats.quadratic)
    anchor = RowStats(pull[:, :, None] * np.eye(pull.shape[1]), pull * identity, 0.0)
    return maximise_rows(stats.plus(anchor, 1.0), identity)


def estimate_mllr(
    means: np.ndarray, variances: np.ndarray, moments: np.ndarray, prior_counts: np.ndarray
) -> np.ndarray:
    """W with W (mean, 1) fitting the speaker's moments; `prior_counts` are frames that lie on the unadapted means."""
    counts = moments[:, :1] + prior_counts[:, None]
    sums = moments[:, 1 : 1 + means.shape[1]] + prior_counts[:, None] * means
    stats = RowStats.of(means, counts / variances, sums / variances, 0.0)
    identity = np.eye(means.shape[1], means.shape[1] + 1)
    # Solving for the change leaves alone the directions that too few means span.
    pull = stats.linear - np.einsum("ijk,ik->ij", stats.quadratic, identity)
    quadratic = _regularised(stats.quadratic) * (1 + 1e-4 * np.eye(len(identity) + 1))
    return identity + np.linalg.solve(quadratic, pull[..., None])[..., 0]


def estimate_lda(within: np.ndarray, total: np.ndarray) -> np.ndarray:
    """All directions as rows, the best at telling classes apart first, with unit variance within classes."""
    whitening = np.linalg.inv(np.linalg.cholesky(_regularised(within)))
    directions = np.linalg.eigh(whitening @ total @ whitening.T)[1][:, ::-1].T @ whitening
    return directions * np.sign(directions[np.arange(len(directions)), abs(directions).argmax(axis=1)])[:, None]


def estimate_hlda(
    counts: np.ndarray, covariances: np.ndarray, total: np.ndarray, dim: int, sweeps: int = 20
) -> np.ndarray:
    """[dim][input]. Each class has its own diagonal Gaussian in the kept rows; all share one in the rows that go."""
    shares = counts / counts.sum()
    transform = estimate_lda(np.tensordot(shares, covariances, 1), total)
    size = len(total)
    flat, total_inverse = covariances.reshape(len(counts), -1), np.linalg.inv(_regularised(total))
    for _ in range(sweeps):
        kept, dropped = transform[:dim], transform[dim:]
        variances = (kept[:, :, None] * kept[:, None, :]).reshape(dim, -1) @ flat.T + 1e-10  # [row][class]
        inverses = np.concatenate(
            [
                np.linalg.inv(_regularised((shares / variances @ flat).reshape(dim, size, size))),
                (((dropped @ total) * dropped).sum(axis=1) + 1e-10)[:, None, None] * total_inverse,
            ]
        )
        for _ in range(3):
            kernels.sweep_rows(inverses, np.zeros((size, size)), 1.0, transform, np.linalg.inv(transform))
    return transform[:dim]
