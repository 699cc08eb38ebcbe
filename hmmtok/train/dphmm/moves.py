"""Splitting and merging units during burn-in.

In many dimensions a unit drawn from the prior almost never fits a segment, and a Gibbs sampler cannot empty a
well-fitted one either. These moves take it to a likely number of units. They do not leave the posterior invariant, so
the sweeps that follow burn-in do without them.
"""

import numpy as np
from scipy.special import expit, gammaln

from hmmtok.features.moments import mean_and_variance
from hmmtok.train.dphmm.posterior import Counts, Prior

NUDGE = 0.2  # deviations between a half's mean and the whole's
FEWEST_SEGMENTS = 8  # in a unit that is split


def _halves(moments: np.ndarray, share: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Two sets of moments, with `share` of each Gaussian's frames and the rest, nudged apart."""
    mean, variance = mean_and_variance(moments)
    step = NUDGE * np.sqrt(variance) * rng.choice([-1.0, 1.0], mean.shape)
    return [
        moments[..., :1]
        * part[..., None]
        * np.concatenate([np.ones_like(mean[..., :1]), moved, variance + moved**2], axis=-1)
        for part, moved in ((share, mean + step), (1 - share, mean - step))
    ]


def add_gaussians(counts: Counts, size: int, rng: np.random.Generator) -> Counts:
    """Split the first Gaussians of every state, so as to at most double them, up to `size`."""
    extra = min(counts.moments.shape[2], size - counts.moments.shape[2])
    chosen = counts.moments[:, :, :extra]
    halves = _halves(chosen, np.full(chosen.shape[:-1], 0.5), rng)
    return Counts(counts.segments, np.concatenate([counts.moments[:, :, extra:], *halves], axis=2))


def split_units(counts: Counts, most: int, rng: np.random.Generator) -> Counts:
    """Split up to `most` units, drawn by size. In each state the halves lean to opposite ends of its Gaussians."""
    able = np.flatnonzero(counts.segments >= FEWEST_SEGMENTS)
    chosen = able[np.argsort(rng.exponential(size=len(able)) / counts.segments[able] ** 2)[: max(most, 0)]]
    if not len(chosen):
        return counts
    parents = counts[chosen]
    centre, spread = mean_and_variance(parents.moments.sum(axis=2, keepdims=True))
    offsets = (mean_and_variance(parents.moments)[0] - centre) / np.sqrt(spread + 1e-10)
    axis = np.linalg.svd(offsets * np.sqrt(parents.frames[..., None]), full_matrices=False)[2][:, :, :1]
    # Neighbouring states vary alike, so their axes should point the same way.
    axis *= np.where((axis * axis[:, axis.shape[1] // 2, None]).sum(axis=-1, keepdims=True) < 0, -1, 1)
    first, second = _halves(parents.moments, expit((offsets * axis).sum(axis=-1)), rng)
    others = counts[np.setdiff1d(np.arange(len(counts)), chosen)]
    return others + Counts(parents.segments / 2, first) + Counts(parents.segments / 2, second)


def _joined(first: Counts, second: Counts, prior: Prior) -> Counts:
    """Each pair as one unit. Of a state's doubled Gaussians, those are pooled that lose the least evidence."""
    size = first.moments.shape[2]
    moments = np.concatenate([first.moments, second.moments], axis=2).reshape(-1, 2 * size, first.moments.shape[3])
    states, own = np.arange(len(moments)), prior.gaussian_evidence(moments)
    gain = prior.gaussian_evidence(moments[:, :, None] + moments[:, None]) - own[:, :, None] - own[:, None]
    gain[:, np.arange(2 * size), np.arange(2 * size)] = -np.inf
    alive = np.ones(own.shape, bool)
    for _ in range(size):
        kept, gone = np.divmod(gain.reshape(len(gain), -1).argmax(axis=1), 2 * size)
        moments[states, kept] += moments[states, gone]
        own[states, kept], alive[states, gone] = prior.gaussian_evidence(moments[states, kept]), False
        row = prior.gaussian_evidence(moments[states, kept][:, None] + moments) - own[states, kept][:, None] - own
        row[~alive], row[states, kept] = -np.inf, -np.inf
        gain[states, kept], gain[states, :, kept] = row, row
        gain[states, gone], gain[states, :, gone] = -np.inf, -np.inf
    return Counts(first.segments + second.segments, moments[alive].reshape(first.moments.shape))


def _merging_gains(counts: Counts, unit: int, prior: Prior, concentration: float) -> np.ndarray:
    """What the log joint probability gains if each unit is joined with this one, the parameters integrated out."""
    joined = Counts(counts.segments + counts.segments[unit], counts.moments + counts.moments[unit])
    apart, together = (prior.evidence(part) + gammaln(part.segments) for part in (counts, joined))
    return together - apart - apart[unit] - np.log(concentration)


def merge_by_evidence(
    counts: Counts, prior: Prior, concentration: float, discount: float = 1.0, fewest: int = 1, most: float = np.inf
) -> Counts:
    """Merge the best pair as long as that raises the joint probability, to between `fewest` and `most` units.

    A state is judged as one Gaussian: mixtures that were fitted apart never pool well, however alike their units are.
    `discount` frames count as one, since neighbouring frames are far from independent.
    """
    counts = Counts(counts.segments.copy(), counts.moments.copy())
    plain = Counts(counts.segments / discount, counts.moments.sum(axis=2, keepdims=True) / discount)
    gains = np.array([_merging_gains(plain, unit, prior, concentration) for unit in range(len(counts))])
    np.fill_diagonal(gains := gains.reshape(len(counts), len(counts)), -np.inf)
    alive = np.ones(len(counts), bool)
    while alive.sum() > fewest and (gains.max() > 0 or alive.sum() > most):
        kept, gone = divmod(int(gains.argmax()), len(counts))
        joined = _joined(counts[kept : kept + 1], counts[gone : gone + 1], prior)
        counts.segments[kept], counts.moments[kept], alive[gone] = joined.segments[0], joined.moments[0], False
        plain.segments[kept] += plain.segments[gone]
        plain.moments[kept] += plain.moments[gone]
        gains[kept] = gains[:, kept] = np.where(alive, _merging_gains(plain, kept, prior, concentration), -np.inf)
        gains[gone] = gains[:, gone] = gains[kept, kept] = -np.inf
    return counts[alive]
