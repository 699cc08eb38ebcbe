"""Emissions: codebooks of diagonal Gaussians, and a weight vector for each pdf."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmtok.features.moments import mean_and_variance
from hmmtok.simd import kernels

SMALLEST_WEIGHT = 1e-10  # times the kernels' smallest density, it is still a normal float
ROUNDING_ERROR = 0.005  # in the log density of one dimension


def starts_of(sizes: np.ndarray | list[int]) -> np.ndarray:
    starts = np.zeros(len(sizes) + 1, np.int32)
    starts[1:] = np.add.accumulate(sizes)
    return starts


def owners_of(starts: np.ndarray) -> np.ndarray:
    """For each element, the part that holds it."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """arange(first, first + length) for each pair, end to end."""
    ends = np.cumsum(lengths)
    return (np.repeat(firsts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)).astype(np.int32)


@dataclass(frozen=True)
class Stream:
    """Some adjacent feature columns. A codebook for each pdf is a continuous HMM; one for all is semi-continuous."""

    first_column: int
    means: np.ndarray  # [gauss][dim]
    variances: np.ndarray
    codebook_start: np.ndarray  # [codebook + 1] into the Gaussians
    pdf_codebook: np.ndarray  # [pdf]
    weights: np.ndarray  # each pdf's, end to end: one for each Gaussian of its codebook
    counts: np.ndarray  # like the weights: expected counts in the training data
    top_n: int = 0  # Gaussians of a codebook that count in each frame; 0 for all

    @classmethod
    def of_single_gaussians(cls, means: np.ndarray, variances: np.ndarray, counts: np.ndarray) -> "Stream":
        numbers = np.arange(len(means) + 1, dtype=np.int32)
        return cls(0, means, variances, numbers, numbers[:-1], np.ones(len(means)), counts)

    @property
    def dim(self) -> int:
        return self.means.shape[1]

    @property
    def columns(self) -> slice:
        return slice(self.first_column, self.first_column + self.dim)

    @cached_property
    def weight_start(self) -> np.ndarray:
        return starts_of(np.diff(self.codebook_start)[self.pdf_codebook])

    @cached_property
    def weight_pdf(self) -> np.ndarray:
        return owners_of(self.weight_start)

    @cached_property
    def weight_gauss(self) -> np.ndarray:
        return ranges(self.codebook_start[self.pdf_codebook], np.diff(self.weight_start))

    @property
    def is_tied(self) -> bool:
        return len(self.weights) > len(self.means)

    def sum_by_pdf(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.weight_start[:-1])

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """Values laid out like the weights, scaled to sum to one for each pdf."""
        return values / self.sum_by_pdf(values)[self.weight_pdf]

    def pdf_moments(self) -> np.ndarray:
        """[pdf][1, mean, mean square] of each whole mixture."""
        table = np.hstack([np.ones((len(self.means), 1)), self.means, self.means**2 + self.variances])
        return np.add.reduceat(table[self.weight_gauss] * self.weights[:, None], self.weight_start[:-1])

    def collapsed(self) -> "Stream":
        """Each pdf as the one Gaussian with its mean and variance."""
        means, variances = mean_and_variance(self.pdf_moments())
        variances = np.maximum(variances, self.variances.min(axis=0))
        single = Stream.of_single_gaussians(means, variances, self.sum_by_pdf(self.counts))
        return dataclasses.replace(single, first_column=self.first_column)

    def select_pdfs(self, pdfs: np.ndarray) -> "Stream":
        """These pdfs in this order. One that is named twice is copied, with its codebook unless that is shared."""
        codebooks, pdf_codebook = self.pdf_codebook[pdfs], np.arange(len(pdfs))
        if self.is_tied:
            codebooks, pdf_codebook = np.unique(codebooks, return_inverse=True)
        sizes = np.diff(self.codebook_start)[codebooks]
        gaussians = ranges(self.codebook_start[codebooks], sizes)
        entries = ranges(self.weight_start[pdfs], np.diff(self.weight_start)[pdfs])
        return dataclasses.replace(
            self,
            means=self.means[gaussians],
            variances=self.variances[gaussians],
            codebook_start=starts_of(sizes),
            pdf_codebook=pdf_codebook.astype(np.int32),
            weights=self.weights[entries],
            counts=self.counts[entries],
        )

    @cached_property
    def packed(self) -> tuple:
        """As kernels.Mixtures takes a stream."""
        scale = np.sqrt(0.5 / self.variances)
        params = np.zeros((2, len(scale), self.dim + self.dim % 2), np.float32)
        params[0, :, : self.dim], params[1, :, : self.dim] = scale, -scale * self.means
        return (
            self.first_column,
            self.dim,
            self.top_n,
            np.concatenate(params.reshape(2, len(scale), -1, 2), axis=2),
            (np.log(scale).sum(axis=1) - 0.5 * self.dim * np.log(np.pi)).astype(np.float32),
            self.codebook_start,
            self.pdf_codebook,
            self.weight_start,
            np.maximum(self.weights, SMALLEST_WEIGHT).astype(np.float32),
        )

    def rounded(self) -> tuple | None:
        """Single Gaussians in 16 bits, as kernels.Mixtures takes them; None if that would be too rough."""
        linear_unit, square_unit, most_squares = kernels.ROUNDING
        centre = self.means.mean(axis=0).astype(np.float32)
        spread = (1 / np.sqrt(self.means.var(axis=0) + self.variances.mean(axis=0))).astype(np.float32)
        means, precision = (self.means - centre) * spread, 1 / (self.variances * spread.astype(float) ** 2)
        linear, square = means * precision, -0.5 * precision
        offset = -0.5 * (np.log(2 * np.pi * self.variances) + means * linear).sum(axis=1)
        terms, widest = np.stack([linear / linear_unit, square / square_unit], axis=2), most_squares * self.dim
        largest_sum = np.linalg.norm(linear, axis=1) * np.sqrt(widest) - square.min(axis=1) * widest
        scale = np.maximum(abs(terms).max(axis=(1, 2)) / (2**15 - 1), largest_sum / (0.9 * 2**31))
        # Rounding y^2 errs by its weights, and rounding those by y; both are typical errors, over a frame with |y| = 1.
        error = (
            np.hypot(np.linalg.norm(square, axis=1) / square_unit, scale * linear_unit * np.sqrt(self.dim)) / 12**0.5
        )
        error = np.sort(error) / np.sqrt(self.dim)  # np.median would import numpy.ma, which outlasts decoding a clip
        if error[len(error) // 2] > ROUNDING_ERROR or error[-1] > 20 * ROUNDING_ERROR:
            return None
        whole = np.rint(terms / scale[:, None, None]).astype(np.int16, order="C")
        return centre, spread, whole, offset.astype(np.float32), scale.astype(np.float32)
