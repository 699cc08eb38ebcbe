"""An energy detector: which frames are surely not speech. Levels are natural logs of energy."""

import numpy as np

from hmmtok.simd import kernels

# Each piece has a floor and a top, which are quantiles of its levels. Thresholds are shares of the way between them.
FLOOR_QUANTILE, TOP_QUANTILE = 0.1, 0.95
QUIET_SHARE = 0.4
LOUD_SHARE = 0.7
WIDEST_RANGE = 12.0  # 52 dB; digital silence lies lower, and must not pull the thresholds down
LEAST_DEPTH = 2.5  # 11 dB; a clip with no pause in it has no frames so far below its top
SHORTEST_PAUSE = 0.15  # seconds; shorter dips are the closures of stops
SHORTEST_SYLLABLE = 0.06  # seconds of loud frames; sounds with less, between pauses, are clicks and breaths
RAMP_SECONDS = 0.05  # from speech, at which the certainty of silence reaches 1
DEEPEST = 8.0  # and its most


def detect_silence(energy: np.ndarray, starts: np.ndarray, frame_shift: float) -> np.ndarray:
    """For pieces that lie end to end, beginning at `starts`."""
    energy, starts = np.asarray(energy, np.float32), np.asarray(starts, np.int32)
    floor, top = (kernels.piece_quantiles(energy, starts, share) for share in (FLOOR_QUANTILE, TOP_QUANTILE))
    span = np.minimum(top - floor, WIDEST_RANGE)
    quiet, loud = (top - np.maximum((1 - share) * span, LEAST_DEPTH) for share in (QUIET_SHARE, LOUD_SHARE))
    return kernels.mark_silence(energy, starts, quiet, loud, frame_shift, SHORTEST_PAUSE, SHORTEST_SYLLABLE)


def certainty(silent: np.ndarray, starts: np.ndarray, frame_shift: float) -> np.ndarray:
    """0 in speech, rising with the distance from it: a faint sound may be speech only if it is next to speech."""
    starts = np.asarray(starts, np.int32)
    return kernels.depth_in_runs(silent.view(np.uint8), starts, frame_shift / RAMP_SECONDS, DEEPEST)
