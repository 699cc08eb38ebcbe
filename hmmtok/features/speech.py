"""A speech detector that needs no model: it finds the cores of syllables, whatever the level and the background.

A core stands well above the background in several bands, and holds its level. Rain, engines and waves change too
slowly to stand above their own background; ticks and crackles do not hold.
"""

import numpy as np

from hmmtok.features.bands import bands_of
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.windows import running_maximum, running_minimum, running_sum

DECIBEL = float(np.log(10) / 10)
GROUP_EDGES = (130, 400, 800, 1500, 2600, 4000)  # Hz
TELLING_GROUPS = 3  # the groups of bands that stand highest: noise may cover the others
HIGHEST_RISE = 20 * DECIBEL  # so that no one group decides
LEAST_RISE = 5 * DECIBEL
GREATEST_SAG, GREATEST_DEPTH = 8 * DECIBEL, 30 * DECIBEL  # of a core, below the level beside it and further around
FAINT_DEPTH, LEAST_FAINT_SPEECH = 18 * DECIBEL, 0.3  # and seconds
LEAST_EVIDENCE = 0.25 * DECIBEL  # seconds times the rise beyond the least: a faint short word
# Seconds on each side of a frame.
SMOOTHING_REACH, BACKGROUND_REACH, CORE_REACH, SAG_REACH, DEPTH_REACH = 0.04, 0.75, 0.02, 0.15, 1.5
EVIDENCE_REACH = 1.0
CHUNK, OVERLAP = 60.0, 4.0  # seconds; the overlap covers all the reaches


def find_cores(raw: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """A flag for each frame."""
    size, overlap = (max(1, round(seconds / front_end.shift_seconds)) for seconds in (CHUNK, OVERLAP))
    cores = np.empty(len(raw), bool)
    for first in range(0, len(raw), size):
        lead = min(first, overlap)
        cores[first : first + size] = _cores_in(raw[first - lead : first + size + overlap], front_end)[lead:][:size]
    return cores


def _cores_in(raw: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    def frames(seconds: float) -> int:
        return round(seconds / front_end.shift_seconds)

    def nearby(values: np.ndarray) -> np.ndarray:
        """Their integral over the seconds around each frame."""
        reach = frames(EVIDENCE_REACH)
        return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(raw)] * front_end.shift_seconds

    bands = bands_of(front_end)
    members = np.searchsorted(GROUP_EDGES, bands.centres)[:, None] == np.arange(1, len(GROUP_EDGES))
    groups = members[:, members.any(axis=0)] if members.any() else np.ones((len(members), 1))
    power = bands.power(raw) @ groups.astype(np.float32) + np.float32(1e-30)
    smoothed = running_sum(power, frames(SMOOTHING_REACH)) / running_sum(np.ones_like(power), frames(SMOOTHING_REACH))
    # An opening: it follows a step in the background at once, and passes under anything shorter than its window.
    background = running_maximum(running_minimum(smoothed, frames(BACKGROUND_REACH)), frames(BACKGROUND_REACH))
    rises = np.sort(np.log(power) - np.log(background), axis=1)[:, -TELLING_GROUPS:].clip(0, HIGHEST_RISE)
    rise = running_minimum(rises.mean(axis=1), frames(CORE_REACH)) - LEAST_RISE

    energy = bands.energy(raw)
    held = running_minimum(energy, frames(CORE_REACH))
    cores = (rise > 0) & (held > running_maximum(energy, frames(SAG_REACH)) - GREATEST_SAG)
    depth = running_maximum(held, frames(DEPTH_REACH)) - held
    cores &= depth < GREATEST_DEPTH
    # Beside loud speech, a faint sound is a bump or a breath, unless it goes on, as a speaker far from the microphone.
    faint = cores & (depth > FAINT_DEPTH)
    cores &= ~faint | (nearby(faint) > LEAST_FAINT_SPEECH)
    cores &= nearby(rise * cores) > LEAST_EVIDENCE
    return running_maximum(cores.view(np.int8), frames(CORE_REACH)) > 0
