"""Detection error trade-off curves and the equal error rate."""

from typing import NamedTuple

import numpy as np


class DetCurve(NamedTuple):
    """Error rates in percent, from a threshold that accepts nothing to one that accepts everything."""

    false_alarms: np.ndarray
    misses: np.ndarray


def accepted_counts(scores: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many trials, and how many true ones, are accepted as the threshold falls. Equal scores pass together."""
    _, level = np.unique(-scores, return_inverse=True)
    return np.r_[0, np.bincount(level).cumsum()], np.r_[0, np.bincount(level, weights=truth).cumsum()]


def det_curve(scores: np.ndarray, truth: np.ndarray) -> DetCurve:
    """`truth` must hold both true and false trials."""
    accepted, true = accepted_counts(scores, truth)
    false = accepted - true
    return DetCurve(100 * false / false[-1], 100 * (1 - true / true[-1]))


def equal_error_rate(curve: DetCurve) -> float:
    """Where the straight lines between the curve's points cross false alarms = misses."""
    return float(np.interp(0, curve.false_alarms - curve.misses, curve.misses))
