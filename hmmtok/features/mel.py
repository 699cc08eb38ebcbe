"""MFCCs and log mel filter banks, computed as Kaldi does."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import ENERGY_IS_MEAN, Extractor, FrontEnd, Traits
from hmmtok.simd import kernels

PREEMPHASIS = 0.97
LIFTER = 22
MOST_BINS_WITH_DELTAS = 128


def to_mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


class FilterBank(Extractor):
    @property
    def traits(self) -> Traits:
        bins = self.settings.num_mel_bins
        return Traits(bins, ENERGY_IS_MEAN, delta_order=2 if bins <= MOST_BINS_WITH_DELTAS else 0)

    @cached_property
    def edges(self) -> np.ndarray:
        """In mel. Filter m rises from edge m, peaks at m + 1 and ends at m + 2."""
        settings = self.settings
        return np.linspace(to_mel(settings.low_freq), to_mel(settings.top_freq), settings.num_mel_bins + 2)

    @property
    def centres(self) -> np.ndarray:
        """In Hz."""
        return 700 * np.expm1(self.edges[1:-1] / 1127)

    @property
    def dct(self) -> np.ndarray | None:
        return None

    def check(self) -> None:
        if not self._filters.any(axis=1).all():
            raise self._empty_filter()

    def _empty_filter(self) -> HmmtokError:
        settings = self.settings
        return HmmtokError(
            f"--num-mel-bins={settings.num_mel_bins} leaves a filter empty at {settings.rate} Hz; use fewer"
        )

    @cached_property
    def _filters(self) -> np.ndarray:
        """[filter][FFT bin]"""
        half = 1 << (self.settings.window_samples - 1).bit_length() - 1
        places = to_mel(np.arange(half) * self.settings.rate / (2 * half))
        return np.maximum(0, 1 - abs(places - self.edges[1:-1, None]) / (self.edges[1] - self.edges[0]))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        FilterBank.check(self)
        used, half = self._filters > 0, self._filters.shape[1]
        points, bits = np.arange(half), half.bit_length() - 1
        window = np.hanning(self.settings.window_samples) ** 0.85  # Povey's
        twiddles = np.exp(-1j * np.pi * points / half).astype(np.complex64).view(np.float32).reshape(half, 2)
        reversed_order = np.sum([(points >> bit & 1) << (bits - 1 - bit) for bit in range(bits)], axis=0)
        bin_range = np.stack([used.argmax(axis=1), half - used[:, ::-1].argmax(axis=1)], axis=1)
        whole = reversed_order.astype(np.int32), bin_range.astype(np.int32)
        return window.astype(np.float32), twiddles, *whole, self._filters.astype(np.float32), self.dct

    def extract(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        shift = self.settings.shift_samples
        pending = np.empty(0, np.float32)  # samples from the next frame's start on
        overshoot = 0  # with a shift longer than the window, samples to drop before the next frame
        for block in blocks:
            samples = np.concatenate([pending, block], dtype=np.float32)
            frames = kernels.front_end(samples[overshoot:], shift, PREEMPHASIS, *self._tables)
            used = overshoot + len(frames) * shift
            pending, overshoot = samples[used:], max(0, used - len(samples))
            yield frames


class Mfcc(FilterBank):
    @property
    def traits(self) -> Traits:
        return Traits(self.settings.num_ceps, energy_column=0, delta_order=2)

    def cosines(self, positions: np.ndarray) -> np.ndarray:
        """The orthonormal DCT's basis [ceps][positions], at filter numbers that need not be whole."""
        bins = self.settings.num_mel_bins
        basis = np.cos(np.pi / bins * np.outer(np.arange(self.settings.num_ceps), positions + 0.5))
        basis[0] *= np.sqrt(0.5)
        return basis * np.sqrt(2 / bins)

    @property
    def lifter(self) -> np.ndarray:
        return 1 + LIFTER / 2 * np.sin(np.pi * np.arange(self.settings.num_ceps) / LIFTER)

    @property
    def dct(self) -> np.ndarray:
        return (self.lifter[:, None] * self.cosines(np.arange(self.settings.num_mel_bins))).astype(np.float32)


def has_bands(front_end: FrontEnd | None) -> bool:
    return front_end is not None and isinstance(front_end.extractor, FilterBank)


def get_filter_bank(front_end: FrontEnd, option: str) -> FilterBank:
    """For an option that works on mel bands."""
    if not isinstance(front_end.extractor, FilterBank):
        raise HmmtokError(f"{option} needs mel bands, which --feature-type={front_end.feature_type} lacks; turn it off")
    return front_end.extractor
