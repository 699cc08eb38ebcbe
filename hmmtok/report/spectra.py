"""Spectrograms and spectra for people to look at. They do not depend on the model's features."""

from functools import lru_cache

import numpy as np

from hmmtok.features.mel import to_mel

NUM_BANDS = 40
LOWEST_HERTZ = 100.0
SPECTRUM_WINDOW, SPECTRUM_STEP = 0.02, 0.01  # seconds
PICTURE_WINDOW, PICTURE_STEP = 0.008, 0.0025  # a wide band, which shows formants
PICTURE_RANGE = 55.0  # dB from white to black
FFT_SECONDS = 0.032


def _power(samples: np.ndarray, rate: int, window: float, step: float) -> np.ndarray:
    """[frame][frequency], pre-emphasised. Frame k is centred on (k + 1/2) steps."""
    width = round(window * rate)
    emphasised = np.pad(np.append(np.float32(0), samples[1:] - np.float32(0.97) * samples[:-1]), (width // 2, width))
    centres = (np.arange(max(1, round(len(samples) / rate / step))) + 0.5) * step * rate
    frames = np.lib.stride_tricks.sliding_window_view(emphasised, width)[centres.astype(int).clip(max=len(samples))]
    spectrum = np.fft.rfft(frames * np.hanning(width).astype(np.float32), _fft_size(rate))
    return spectrum.real**2 + spectrum.imag**2


def _fft_size(rate: int) -> int:
    return 2 * round(FFT_SECONDS * rate / 2)


def band_of(hertz: np.ndarray | float, rate: int) -> np.ndarray:
    """The place of a frequency among the bands, whose centres are 0, 1, 2, ... and even in mels."""
    return (NUM_BANDS + 1) * (to_mel(hertz) - to_mel(LOWEST_HERTZ)) / (to_mel(rate / 2) - to_mel(LOWEST_HERTZ)) - 1


def frequency_ticks(rate: int) -> dict[str, float]:
    """Labels in kHz, and their bands."""
    return {f"{hertz / 1000:g}": float(band_of(hertz, rate)) for hertz in (500, 1000, 2000, 4000) if hertz < rate / 2.2}


@lru_cache
def _filters(rate: int) -> np.ndarray:
    bands = band_of(np.fft.rfftfreq(_fft_size(rate), 1 / rate), rate)
    weights = np.maximum(0, 1 - abs(bands[:, None] - np.arange(NUM_BANDS)))
    return (weights / np.maximum(weights.sum(0), 1e-6)).astype(np.float32)


def band_levels(samples: np.ndarray, rate: int) -> np.ndarray:
    """[frame][band] in dB."""
    return 10 * np.log10(_power(samples, rate, SPECTRUM_WINDOW, SPECTRUM_STEP) @ _filters(rate) + 1)


def spectrogram(samples: np.ndarray, rate: int) -> np.ndarray:
    """[frequency][time] grey levels from 0 (loud) to 255, with the highest frequency first."""
    levels = 10 * np.log10(_power(samples, rate, PICTURE_WINDOW, PICTURE_STEP).T[::-1] + 1)
    black = max(float(np.percentile(levels, 99.9)), PICTURE_RANGE)
    return (255 * (1 - (1 - (black - levels) / PICTURE_RANGE).clip(0, 1) ** 1.6)).astype(np.uint8)
