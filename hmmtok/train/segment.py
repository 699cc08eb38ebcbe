"""Cutting speech at spectral changes."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.moments import mean_and_variance, moments_by_part
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option
from hmmtok.simd import kernels

SCALE_SAMPLE = 500_000  # frames
LANDMARK_REACH = 2  # frames on each side whose means are compared
LEAST_CHANGE = 0.02  # at a landmark, in units of the corpus's variance


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    title = "Segments"

    segment_cost: float = option(2.0, "Cost of a segment, in units of the corpus's variance.", low=0, high=1e6)
    max_frames: int = option(50, "Longest segment before merging.", low=1, high=10000)
    min_frames: int = option(3, "Shorter segments join their closer neighbour.", low=1, high=10000)
    merge_distance: float = option(0.1, "Neighbours whose means are closer than this, in the same units, join.", low=0)


def keep_statics(pipeline: FeaturePipeline) -> FeaturePipeline:
    """Spectral change is measured on the normalised raw features alone."""
    return dataclasses.replace(pipeline, delta_order=0, splice=0, projection=None, speaker_clusters=None)


def measure_spread(block: Block, pipeline: FeaturePipeline) -> tuple[Stats, list[None]]:
    return {"moments": moments_by_part(pipeline.apply(block), block.starts[[0, -1]])[0]}, []


def estimate_distortion_scale(corpus: Corpus, pipeline: FeaturePipeline, runner: Runner) -> np.ndarray:
    stats, _ = runner.run(measure_spread, corpus.sample(SCALE_SAMPLE).blocks(), pipeline)
    # Scaled so, a frame's squared distance from the corpus's mean is 1 on average.
    variance = mean_and_variance(stats["moments"])[1] + 1e-10
    return (1 / np.sqrt(variance * len(variance))).astype(np.float32)


def merge_segments(features: np.ndarray, bounds: np.ndarray, options: SegmentOptions) -> np.ndarray:
    """Remove boundaries that are weaker than their neighbours, until none is too weak or makes a short segment."""
    while len(bounds) > 2:
        lengths = np.diff(bounds)
        means = np.add.reduceat(features, bounds[:-1]) / lengths[:, None]
        distance = np.square(np.diff(means, axis=0)).sum(axis=1)
        removable = (distance < options.merge_distance) | (np.minimum(lengths[1:], lengths[:-1]) < options.min_frames)
        if not removable.any():
            break
        rank = np.concatenate([[np.inf], np.where(removable, distance, np.inf), [np.inf]])
        weakest = (rank[1:-1] < rank[:-2]) & (rank[1:-1] <= rank[2:])
        bounds = bounds[np.concatenate([[True], ~weakest, [True]])]
    return bounds


def find_segments(
    block: Block, pipeline: FeaturePipeline, scale: np.ndarray, options: SegmentOptions
) -> tuple[Stats, list[np.ndarray]]:
    features = pipeline.apply(block) * scale
    return {}, [
        merge_segments(
            features[part], kernels.best_segments(features[part], options.max_frames, options.segment_cost), options
        )
        for part in block.slices()
    ]


def segment(corpus: Corpus, pipeline: FeaturePipeline, options: SegmentOptions, runner: Runner) -> list[np.ndarray]:
    """For each item, its boundaries, from 0 to its length."""
    pipeline = keep_statics(pipeline)
    return runner.run(
        find_segments, corpus.blocks(), pipeline, estimate_distortion_scale(corpus, pipeline, runner), options
    )[1]


def mark_landmarks(block: Block, pipeline: FeaturePipeline, scale: np.ndarray) -> tuple[Stats, list[np.ndarray]]:
    features, results, reach = pipeline.apply(block) * scale, [], LANDMARK_REACH
    for part in block.slices():
        sums = np.cumsum(np.pad(features[part], ((reach + 1, reach), (0, 0)), "edge"), axis=0, dtype=float)
        # change[t] compares the frames from t on with those before t.
        change = np.square((sums[2 * reach :] - 2 * sums[reach:-reach] + sums[: -2 * reach]) / reach).sum(axis=1)
        peaks = (change[1:-1] > change[:-2]) & (change[1:-1] >= change[2:]) & (change[1:-1] > LEAST_CHANGE)
        results.append(np.flatnonzero(np.concatenate([[True], peaks, [True]])).astype(np.int32))
    return {}, results


def find_landmarks(corpus: Corpus, pipeline: FeaturePipeline, runner: Runner) -> list[np.ndarray]:
    """For each item, the peaks of spectral change, with 0 and its length."""
    pipeline = keep_statics(pipeline)
    return runner.run(mark_landmarks, corpus.blocks(), pipeline, estimate_distortion_scale(corpus, pipeline, runner))[1]
