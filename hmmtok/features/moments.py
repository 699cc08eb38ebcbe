"""Counts, sums and squares of frames."""

import numpy as np

from hmmtok.simd import kernels


def moments_by_part(features: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """[part][count, sums, squares]"""
    moments = np.zeros((len(starts) - 1, 1 + 2 * features.shape[1]))
    parts = np.repeat(np.arange(len(moments), dtype=np.int32), np.diff(starts))
    kernels.add_moments(features, 0, np.arange(len(parts), dtype=np.int32), parts, np.ones(len(parts)), moments)
    return moments


def mean_and_variance(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (count, sums, squares) on the last axis; zeros where the count is zero."""
    mean, squares = np.split(moments[..., 1:] / np.maximum(moments[..., :1], 1e-10), 2, axis=-1)
    return mean, np.maximum(squares - mean**2, 0)


def split_moments(features: np.ndarray, starts: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """[part][speech, background][count, sums, squares]"""
    moments = np.zeros((2 * len(starts) - 2, 1 + 2 * features.shape[1]))
    classes = np.repeat(np.arange(0, len(moments), 2, dtype=np.int32), np.diff(starts)) + silent
    kernels.add_moments(features, 0, np.arange(len(classes), dtype=np.int32), classes, np.ones(len(classes)), moments)
    return moments.reshape(len(starts) - 1, 2, -1)
