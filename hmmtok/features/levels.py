"""Bringing a turn's features to one level, with one floor under them."""

import numpy as np

from hmmtok.features.bands import bands_of
from hmmtok.features.energy import TOP_QUANTILE, detect_silence
from hmmtok.features.frontend import LOG_ZERO, FrontEnd
from hmmtok.features.speech import DECIBEL

STANDARD_LEVEL = 22.0  # log energy of loud speech, about that of a well-set 16-bit recording
FLOOR_DEPTH = 75 * DECIBEL  # what lies deeper is rounding or digital silence more often than sound


def top_level(energy: np.ndarray) -> float:
    return float(np.partition(energy, rank := int(TOP_QUANTILE * len(energy)))[rank])


def is_sounding(raw: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """The frames that are not digital silence."""
    return raw[:, front_end.level_columns].max(axis=1) > LOG_ZERO + 0.01


def level_sound(raw: np.ndarray, front_end: FrontEnd) -> None:
    """In place, bring a whole utterance to the standard level, so that a stored table does not show its gain."""
    sounding, levels = is_sounding(raw, front_end), raw[:, front_end.level_columns]
    if sounding.any():
        levels += sounding[:, None] * np.float32(STANDARD_LEVEL - top_level(levels.max(axis=1)[sounding]))


def normalise_turn(raw: np.ndarray, near_speech: np.ndarray, front_end: FrontEnd) -> tuple[np.ndarray, np.ndarray]:
    """Its features, and which of its frames are surely not speech."""
    bands = bands_of(front_end)
    energy = bands.energy(raw)
    power = bands.power(raw) * np.float32(np.exp(STANDARD_LEVEL - top_level(energy[near_speech])))
    floor = np.float32(np.exp(STANDARD_LEVEL - FLOOR_DEPTH) / power.shape[1])
    features = bands.features(power + floor)
    if front_end.encoder:  # its components have no level
        features = np.hstack([features, raw[:, front_end.spectral_dim :]])
    silent = detect_silence(bands.energy(features), np.array([0, len(raw)]), front_end.shift_seconds)
    if (silent | ~near_speech).all():
        silent[:] = False
    return np.ascontiguousarray(features, np.float32), silent | ~near_speech
