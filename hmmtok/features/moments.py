"""Counts, sums and squares of frames."""

import numpy as np

from hmmtok.simd import kernels


def moments_by_part(features: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[part][count, sums, squares]"""
    return kernels.part_moments(features, np.asarray(starts, np.int32), None)[:, 0]


def mean_and_variance(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (count, sums, squares) on the last axis; zeros where the count is zero."""
    averages, dim = moments[..., 1:] / np.maximum(moments[..., :1], 1e-10), moments.shape[-1] // 2
    mean, squares = averages[..., :dim], averages[..., dim:]
    return mean, np.maximum(squares - mean**2, 0)


def split_moments(features: np.ndarray, starts: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """[part][speech, background][count, sums, squares]"""
    return kernels.part_moments(features, np.asarray(starts, np.int32), silent.view(np.uint8))
