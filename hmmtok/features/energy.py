"""An energy detector: which frames are surely not speech. Levels are natural logs of energy."""

import numpy as np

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


def _runs(flags: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First frames and lengths of the runs of equal flags, which end where pieces do."""
    change = np.ones(len(flags) + 1, bool)
    change[1:-1] = flags[1:] != flags[:-1]
    change[starts] = True
    edges = np.flatnonzero(change)
    return edges[:-1], np.diff(edges)


def detect_silence(energy: np.ndarray, starts: np.ndarray, frame_shift: float) -> np.ndarray:
    """For pieces that lie end to end, beginning at `starts`."""
    sizes = np.diff(starts)
    # One sort serves all pieces, when each is lifted above the one before.
    lift = np.arange(len(sizes)) * (float(np.ptp(energy)) + 1)
    ranked = np.sort(energy + np.repeat(lift, sizes))
    floor, top = (ranked[starts[:-1] + (share * sizes).astype(int)] - lift for share in (FLOOR_QUANTILE, TOP_QUANTILE))
    span = np.minimum(top - floor, WIDEST_RANGE)
    quiet = energy < np.repeat(top - np.maximum((1 - QUIET_SHARE) * span, LEAST_DEPTH), sizes)
    loud = energy > np.repeat(top - np.maximum((1 - LOUD_SHARE) * span, LEAST_DEPTH), sizes)

    firsts, lengths = _runs(quiet, starts)
    pause = np.repeat(quiet[firsts] & (lengths * frame_shift >= SHORTEST_PAUSE), lengths)
    firsts, lengths = _runs(pause, starts)
    too_faint = np.add.reduceat(loud, firsts, dtype=int) * frame_shift < SHORTEST_SYLLABLE
    whole_piece = np.isin(firsts, starts) & np.isin(firsts + lengths, starts)
    return np.repeat(too_faint & ~whole_piece, lengths)


def certainty(silent: np.ndarray, starts: np.ndarray, frame_shift: float) -> np.ndarray:
    """0 in speech, rising with the distance from it: a faint sound may be speech only if it is next to speech."""
    far = len(silent) + DEEPEST * RAMP_SECONDS / frame_shift  # between pieces, so that they do not see each other
    place = np.arange(len(silent)) + np.repeat(np.arange(len(starts) - 1) * np.ceil(far), np.diff(starts))
    since = place - np.maximum.accumulate(np.where(silent, -np.inf, place))
    until = np.minimum.accumulate(np.where(silent, np.inf, place)[::-1])[::-1] - place
    return np.minimum(np.minimum(since, until) * (frame_shift / RAMP_SECONDS), DEEPEST).astype(np.float32)
