"""The Dirichlet-process HMM's conjugate parts: drawing parameters from counts, and integrating them out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln

from hmmtok.features.moments import mean_and_variance

CONCENTRATION_PRIOR = (1.0, 0.1)  # shape and rate of a gamma


@dataclass(frozen=True)
class Counts:
    """All that the parameters' posterior depends on. A segment passes through each of its unit's states once."""

    segments: np.ndarray  # [unit]
    moments: np.ndarray  # [unit][state][Gaussian][count, sums, squares]

    def __getitem__(self, units: np.ndarray | slice) -> "Counts":
        return Counts(self.segments[units], self.moments[units])

    def __len__(self) -> int:
        return len(self.segments)

    def __add__(self, other: "Counts") -> "Counts":
        """The units of both."""
        return Counts(np.concatenate([self.segments, other.segments]), np.concatenate([self.moments, other.moments]))

    def empty(self, units: int) -> "Counts":
        return Counts(np.zeros(units), np.zeros((units, *self.moments.shape[1:])))

    @property
    def frames(self) -> np.ndarray:
        return self.moments[..., 0]

    @property
    def self_loops(self) -> np.ndarray:
        """[unit][state]"""
        return np.maximum(self.frames.sum(axis=2) - self.segments[:, None], 0)


@dataclass(frozen=True)
class Parameters:
    means: np.ndarray  # [unit][state][Gaussian][dim]
    variances: np.ndarray
    weights: np.ndarray  # [unit][state][Gaussian]
    self_loop: np.ndarray  # [unit][state]


@dataclass(frozen=True)
class Prior:
    """The base measure. precision ~ Gamma(shape, rate), and mean ~ N(mean, 1 / (strength * precision))."""

    mean: np.ndarray
    rate: np.ndarray
    shape: float = 3.0
    strength: float = 0.1
    weight: float = 3.0  # of the Dirichlet on mixture weights
    transition: float = 3.0  # of the beta on self-loops

    def _normal_gamma(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The posterior's mean, strength, shape and rate."""
        count = moments[..., :1]
        mean, variance = mean_and_variance(moments)
        strength = self.strength + count
        rate = self.rate + 0.5 * count * (variance + self.strength / strength * (mean - self.mean) ** 2)
        return (self.strength * self.mean + count * mean) / strength, strength, self.shape + count / 2, rate

    def draw(self, counts: Counts, rng: np.random.Generator) -> Parameters:
        mean, strength, shape, rate = self._normal_gamma(counts.moments)
        variances = rate / rng.standard_gamma(shape, rate.shape)
        weights = rng.standard_gamma(self.weight + counts.frames)
        return Parameters(
            mean + np.sqrt(variances / strength) * rng.standard_normal(rate.shape),
            variances,
            weights / weights.sum(axis=-1, keepdims=True),
            rng.beta(self.transition + counts.self_loops, self.transition + counts.segments[:, None]),
        )

    def expected(self, counts: Counts) -> Parameters:
        """Posterior means; of the precisions, for the variances."""
        mean, _, shape, rate = self._normal_gamma(counts.moments)
        weights, stays = self.weight + counts.frames, self.transition + counts.self_loops
        self_loop = stays / (stays + self.transition + counts.segments[:, None])
        return Parameters(mean, rate / shape, weights / weights.sum(axis=-1, keepdims=True), self_loop)

    def gaussian_evidence(self, moments: np.ndarray) -> np.ndarray:
        """log p(a Gaussian's frames), with that Gaussian's factor of the Dirichlet's."""
        _, strength, shape, rate = self._normal_gamma(moments)
        count, dim = moments[..., 0], len(self.mean)
        each_dim = gammaln(shape) - gammaln(self.shape) + 0.5 * np.log(self.strength / strength)
        density = dim * (each_dim[..., 0] - 0.5 * count * np.log(2 * np.pi))
        density += self.shape * np.log(self.rate).sum() - shape[..., 0] * np.log(rate).sum(axis=-1)
        return density + gammaln(self.weight + count) - gammaln(self.weight)

    def evidence(self, counts: Counts) -> np.ndarray:
        """[unit] log p(frames, their states and their Gaussians | the unit's segments)"""
        total_weight = self.weight * counts.moments.shape[2]
        mixtures = gammaln(total_weight) - gammaln(total_weight + counts.frames.sum(axis=2))
        paths = betaln(self.transition + counts.self_loops, self.transition + counts.segments[:, None])
        per_state = self.gaussian_evidence(counts.moments).sum(axis=2) + mixtures + paths
        return (per_state - betaln(self.transition, self.transition)).sum(axis=1)


def log_partition_prior(segments: np.ndarray, concentration: float) -> float:
    """The Chinese restaurant's probability of this division of segments among units."""
    seatings = len(segments) * np.log(concentration) + gammaln(segments).sum()
    return float(seatings + gammaln(concentration) - gammaln(concentration + segments.sum()))


def draw_concentration(segments: np.ndarray, concentration: float, rng: np.random.Generator) -> float:
    """Escobar and West's step, with its auxiliary beta variable."""
    (shape, rate), units, total = CONCENTRATION_PRIOR, len(segments), segments.sum()
    if not units:
        return float(rng.gamma(shape, 1 / rate))
    rate -= np.log(rng.beta(concentration + 1, total))
    odds = (shape + units - 1) / (total * rate)
    return float(rng.gamma(shape + units - (rng.random() > odds / (1 + odds)), 1 / rate))


def draw_unit_weights(segments: np.ndarray, concentration: float, spare: int, rng: np.random.Generator) -> np.ndarray:
    """Of the units in use, then of `spare` new ones: sticks broken off the rest, the last taking what is left."""
    masses = rng.standard_gamma(np.append(segments, concentration)) + 1e-300
    if not spare:
        return masses[:-1] / masses[:-1].sum()
    breaks = np.append(rng.beta(1, concentration, spare - 1), 1)
    sticks = breaks * np.cumprod(np.append(1, 1 - breaks[:-1]))
    return np.append(masses[:-1], masses[-1] * sticks) / masses.sum()
