"""The power in each mel band, from raw features and back. Cepstra give a smoothed spectrum, which is enough."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hmmtok.features.frontend import FrontEnd
from hmmtok.features.mel import PREEMPHASIS, Mfcc, get_filter_bank

LOWEST_TILT = 150.0  # Hz; undoing the pre-emphasis below it would magnify the smoothing's errors


@dataclass(frozen=True)
class Bands:
    centres: np.ndarray  # [band] in Hz
    tilt: np.ndarray  # [band] log gain of the pre-emphasis
    to_bands: np.ndarray | None  # [ceps][band]; None for filter banks
    to_cepstra: np.ndarray | None  # [band][ceps]

    def power(self, raw: np.ndarray) -> np.ndarray:
        """[frame][band], before pre-emphasis. From cepstra, a row sums to the frame's energy."""
        if self.to_bands is None:
            return np.exp(raw - self.tilt)
        power = np.exp((raw[:, : len(self.to_bands)] @ self.to_bands - self.tilt).clip(-60, 60))
        return power * (np.exp(raw[:, :1]) / power.sum(axis=1, keepdims=True))

    def loudness(self, raw: np.ndarray, exponent: float) -> np.ndarray:
        """The power to this power, which is quicker to find in one step."""
        if self.to_bands is None:
            return np.exp((raw - self.tilt) * np.float32(exponent))
        levels = raw[:, : len(self.to_bands)] @ self.to_bands
        levels -= self.tilt
        total = np.exp(levels.clip(-60, 60, out=levels)) @ np.ones(len(self.tilt), np.float32)
        levels += (raw[:, 0] - np.log(total))[:, None]
        return np.exp(np.multiply(levels, np.float32(exponent), out=levels), out=levels)

    def energy(self, raw: np.ndarray) -> np.ndarray:
        """[frame] log energy."""
        return np.log(self.power(raw).sum(axis=1)) if self.to_bands is None else raw[:, 0]

    def features(self, power: np.ndarray) -> np.ndarray:
        levels = np.log(power) + self.tilt
        if self.to_cepstra is None:
            return levels
        cepstra = levels @ self.to_cepstra
        cepstra[:, 0] = np.log(power.sum(axis=1))
        return cepstra


@lru_cache
def bands_of(front_end: FrontEnd) -> Bands:
    bank = get_filter_bank(front_end, "--norm-level")
    centres = bank.centres
    angles = 2 * np.pi * np.maximum(centres, LOWEST_TILT) / front_end.rate
    tilt = np.log(1 + PREEMPHASIS**2 - 2 * PREEMPHASIS * np.cos(angles)).astype(np.float32)
    if not isinstance(bank, Mfcc):
        return Bands(centres, tilt, None, None)
    cosines, lifter = bank.cosines(np.arange(front_end.num_mel_bins)), bank.lifter[:, None]
    cosines[0] = 0  # that column holds the energy instead
    # Past 22 cepstra the lifter passes through zero, and those cannot be undone.
    inverse = np.where(abs(lifter) > 0.1, cosines / np.where(lifter == 0, 1, lifter), 0)
    return Bands(centres, tilt, inverse.astype(np.float32), (cosines * lifter).T.astype(np.float32))
