"""MFCCs from python_speech_features, fed in blocks, as it would hold all of a long signal's frames at once."""

from collections.abc import Iterable, Iterator

import numpy as np
import python_speech_features

from hmmtok.features.mel import LIFTER, PREEMPHASIS, Mfcc

LEAST_FFT = 512  # its fixed size; a longer window gets a larger one here, where the library would cut the frame
FRAMES_AT_ONCE = 1000


class PsfMfcc(Mfcc):
    defaults = (("num_mel_bins", 26), ("low_freq", 0.0), ("dither", 0.0))
    rounding = 0.5

    @property
    def _filter_settings(self) -> dict[str, float]:
        own = self.settings
        size = max(LEAST_FFT, 1 << (own.window_samples - 1).bit_length())
        return {"nfilt": own.num_mel_bins, "nfft": size, "lowfreq": own.low_freq, "highfreq": own.top_freq}

    def check(self) -> None:
        filters = python_speech_features.get_filterbanks(samplerate=self.settings.rate, **self._filter_settings)
        if not filters.any(axis=1).all():
            raise self._empty_filter()

    def count_frames(self, samples: int) -> int:
        """The last frame is filled up with zeros."""
        beyond = samples - self.settings.window_samples
        return 1 + max(0, -(-beyond // self.settings.shift_samples)) if samples else 0

    def extract(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        window, shift = self.settings.window_samples, self.settings.shift_samples
        pending, previous, step = np.empty(0), 0.0, FRAMES_AT_ONCE * shift
        for block in filter(len, blocks):
            emphasised = block - PREEMPHASIS * np.append(previous, block[:-1])
            pending, previous = np.append(pending, emphasised), float(block[-1])
            while len(pending) >= step + window:
                yield self._compute(pending[: step - shift + window])
                pending = pending[step:]
        if len(pending):
            yield self._compute(pending)

    def _compute(self, emphasised: np.ndarray) -> np.ndarray:
        own = self.settings
        framing = own.rate, own.window_samples / own.rate, own.shift_seconds
        return python_speech_features.mfcc(
            emphasised, *framing, own.num_ceps, preemph=0, ceplifter=LIFTER, **self._filter_settings
        ).astype(np.float32)
