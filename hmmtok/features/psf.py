"""MFCCs from python_speech_features, fed in blocks, as it would hold all of a long signal's frames at once."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

DEFAULTS = {"num_mel_bins": 26, "low_freq": 0.0, "dither": 0.0}  # where that library's differ from Kaldi's
LEAST_FFT = 512  # its fixed size; a longer window gets a larger one here, where the library would cut the frame
FRAMES_AT_ONCE = 1000


def fft_size(window: int) -> int:
    return max(LEAST_FFT, 1 << (window - 1).bit_length())


def has_empty_filter(rate: int, window: int, filters: int, low: float, high: float) -> bool:
    from python_speech_features import get_filterbanks  # it loads scipy, which is slow

    return not get_filterbanks(filters, fft_size(window), rate, low, high).any(axis=1).all()


def psf_frames(
    blocks: Iterable[np.ndarray], rate: int, window: int, shift: int, preemphasis: float, **settings: Any
) -> Iterator[np.ndarray]:
    """`window` and `shift` are in samples. As in the library, the last frame is filled up with zeros."""
    from python_speech_features import mfcc

    def frames(samples: np.ndarray) -> np.ndarray:
        cepstra = mfcc(samples, rate, window / rate, shift / rate, nfft=fft_size(window), preemph=0, **settings)
        return cepstra.astype(np.float32)

    pending, previous = np.empty(0), 0.0
    step = FRAMES_AT_ONCE * shift
    for block in filter(len, blocks):
        emphasised = block - preemphasis * np.append(previous, block[:-1])
        pending, previous = np.append(pending, emphasised), float(block[-1])
        while len(pending) >= step + window:
            yield frames(pending[: step - shift + window])
            pending = pending[step:]
    if len(pending):
        yield frames(pending)
