"""How fast the spectrum changes at each frame's start, as evidence that one sound ends there and another begins."""

from dataclasses import dataclass

import numpy as np

from hmmtok.features.bands import bands_of
from hmmtok.features.corpus import Block
from hmmtok.features.levels import STANDARD_LEVEL, top_level
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.simd import kernels

COMPRESSION = 0.15  # of band power. A logarithm would count the flutter of faint bands as much as a formant's move
SMOOTHING, REACH = 1.5, 5  # frames: a Gaussian's deviation, and where it is cut off
# Log weights, for features of 39 dimensions. A boundary at a peak of typical height gains PEAK_GAIN.
PEAK_GAIN, HEIGHT_WEIGHT, OFF_PEAK_COST = 4.0, 6.0, 7.0
LEAST_CHANGE = 0.1  # of the typical one
USUAL_DIM = 39


def _slope_taps() -> np.ndarray:
    """The smoothed signal at a frame, less that at the frame before."""
    bell = np.exp(-0.5 * (np.arange(1 - REACH, REACH) / SMOOTHING) ** 2)
    return np.append(np.convolve(bell / bell.sum(), [-1, 1]), 0).astype(np.float32)[None]


def measure_change(block: Block, raw: np.ndarray, pipeline: FeaturePipeline) -> np.ndarray:
    """[frame], on the pipeline's clock. The recording's level makes no difference."""
    assert pipeline.front_end
    bands, starts = bands_of(pipeline.front_end), block.piece_starts
    loudness = bands.loudness(raw, COMPRESSION)
    levels = np.full(len(starts) - 1, STANDARD_LEVEL)
    if not pipeline.norm_level:
        levels = np.array([top_level(own) for own in np.split(bands.energy(raw), starts[1:-1])])
    scale = np.exp(-COMPRESSION * levels).astype(np.float32)[:, None].repeat(loudness.shape[1], axis=1)
    slopes = kernels.normalise_and_derive(loudness, starts, np.zeros_like(scale), scale, _slope_taps(), pipeline.delay)
    slopes = slopes[:, loudness.shape[1] :]
    return np.sqrt(np.einsum("tb,tb->t", slopes, slopes) / slopes.shape[1])


@dataclass(frozen=True)
class BoundaryEvidence:
    """Favours paths whose units begin at peaks of change."""

    weight: float
    typical_change: float  # the median in the training speech

    def log_weights(self, block: Block, raw: np.ndarray, pipeline: FeaturePipeline) -> np.ndarray:
        """[frame], for a unit that starts there."""
        change = measure_change(block, raw, pipeline) / np.float32(self.typical_change)
        peak = np.zeros(len(change) + 2, bool)
        peak[2:-2] = (change[1:-1] > change[:-2]) & (change[1:-1] >= change[2:])
        # No frame sees across the edge of its piece, so the company that a piece keeps in a block changes nothing.
        for offset in (0, 1):
            peak[np.minimum(block.piece_starts + offset, len(peak) - 1)] = False
        steps_off = 2 - peak[1:-1].view(np.int8) - (peak[:-2] | peak[1:-1] | peak[2:])
        weights = PEAK_GAIN + HEIGHT_WEIGHT * np.log(change + np.float32(LEAST_CHANGE)) - OFF_PEAK_COST * steps_off
        weights[block.piece_starts[:-1]] = 0
        return (weights * (self.weight * pipeline.dim / USUAL_DIM)).astype(np.float32)
