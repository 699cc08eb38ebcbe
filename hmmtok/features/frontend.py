"""MFCCs and log mel filter banks, computed as Kaldi does but for the dither; or python_speech_features' MFCCs."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features import psf
from hmmtok.options import Options, option
from hmmtok.simd import kernels

PREEMPHASIS = 0.97
LIFTER = 22
LOG_ZERO = float(np.log(np.finfo(np.float32).eps))  # the level of digital silence, with no dither


def mel(hertz: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


@dataclass(frozen=True, kw_only=True)
class FrontEnd(Options):
    feature_type: str = option(
        "mfcc",
        "MFCCs, with log energy first; filter banks; or the MFCCs of python_speech_features, with its defaults.",
        choices=("mfcc", "fbank", "psf"),
    )
    sample_frequency: int | None = option(
        None, "Resample to this rate. By default the recordings' commonest, up to 16000.", low=2000, high=192000
    )
    frame_length: float = option(25.0, "Window length, in ms.", low=2, high=1000)
    frame_shift: float = option(10.0, "Frame shift, in ms.", low=1, high=1000)
    num_mel_bins: int = option(23, "Mel filters.", low=3, high=512)
    num_ceps: int = option(13, "Cepstra, counting the energy.", low=2, high=512)
    low_freq: float = option(20.0, "Lower edge of the filters, in Hz.", low=0)
    high_freq: float = option(0.0, "Upper edge, in Hz; 0 or less counts down from the Nyquist frequency.")
    dither: float = option(
        1.0, "Deviation of added noise, on the 16-bit scale; with --norm-level, 0 unless given.", low=0, high=32768
    )
    dither_seed: int = 0  # combined with each utterance's id
    norm_level: bool | None = option(
        None,
        "Make the level, padding and long pauses change nothing, and normalise each turn of speech by itself. "
        "By default true, but false in compute-feats, which then gives Kaldi's values.",
    )

    @classmethod
    def from_options(cls, values: dict[str, Any], seed: int, norm_level: bool) -> "FrontEnd":
        """`norm_level` is the command's default. A fixed dither would mark the level, so that turns it off."""
        given = {name: value for name, value in values.items() if value is not None}
        norm_level = given.get("norm_level", norm_level)
        defaults = psf.DEFAULTS if given.get("feature_type") == "psf" else {"dither": 0.0} if norm_level else {}
        return cls.pick({**defaults, **given, "norm_level": norm_level or None, "dither_seed": seed})

    def settings(self) -> dict[str, Any]:
        """As they are stored. Identities are hashes of these, so a field that version 1 lacked appears only if set."""
        return {name: value for name, value in asdict(self).items() if value or name != "norm_level"}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.feature_type != "fbank" and self.num_ceps > self.num_mel_bins:
            raise HmmtokError(f"--num-ceps={self.num_ceps} exceeds --num-mel-bins={self.num_mel_bins}; raise that")
        if self.sample_frequency and not self.low_freq < self.top_freq <= self.rate / 2:
            raise HmmtokError(
                f"filters span {self.low_freq:g} to {self.top_freq:g} Hz, which {self.rate} Hz audio does not hold; "
                "change --low-freq or --high-freq"
            )

    @property
    def rate(self) -> int:
        return self.sample_frequency or 16000

    @property
    def dim(self) -> int:
        return self.num_mel_bins if self.feature_type == "fbank" else self.num_ceps

    def _samples(self, milliseconds: float) -> int:
        """Kaldi rounds down, and python_speech_features to the nearest."""
        return int(self.rate * milliseconds / 1000 + 0.5 * (self.feature_type == "psf"))

    @property
    def window_samples(self) -> int:
        return self._samples(self.frame_length)

    @property
    def shift_samples(self) -> int:
        return self._samples(self.frame_shift)

    @property
    def shift_seconds(self) -> float:
        """The true shift: at 22050 Hz, 10 ms is cut to 220 samples, and an hour's clock would drift by 8 s."""
        return self.shift_samples / self.rate

    def frames_in(self, samples: int) -> int:
        beyond = samples - self.window_samples
        if self.feature_type == "psf":
            return 1 + max(0, -(-beyond // self.shift_samples)) if samples else 0
        return max(0, 1 + beyond // self.shift_samples)

    @property
    def top_freq(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.rate / 2 + self.high_freq

    @cached_property
    def mel_edges(self) -> np.ndarray:
        """Filter m rises from edge m, peaks at m + 1 and ends at m + 2."""
        return np.linspace(mel(self.low_freq), mel(self.top_freq), self.num_mel_bins + 2)

    def cosines(self, positions: np.ndarray) -> np.ndarray:
        """The orthonormal DCT's basis [ceps][positions], at filter numbers that need not be whole."""
        basis = np.cos(np.pi / self.num_mel_bins * np.outer(np.arange(self.num_ceps), positions + 0.5))
        basis[0] *= np.sqrt(0.5)
        return basis * np.sqrt(2 / self.num_mel_bins)

    @property
    def lifter(self) -> np.ndarray:
        return 1 + LIFTER / 2 * np.sin(np.pi * np.arange(self.num_ceps) / LIFTER)

    @property
    def level_columns(self) -> slice:
        """Those that follow the gain: a gain of g adds 2 log g."""
        return slice(None) if self.feature_type == "fbank" else slice(1)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        bits = (self.window_samples - 1).bit_length() - 1
        half = 1 << bits
        points = np.arange(half)
        window = np.hanning(self.window_samples) ** 0.85  # Povey's
        twiddles = np.exp(-1j * np.pi * points / half).astype(np.complex64).view(np.float32).reshape(half, 2)
        reversed_order = np.sum([(points >> bit & 1) << (bits - 1 - bit) for bit in range(bits)], axis=0)
        spacing = self.mel_edges[1] - self.mel_edges[0]
        filters = np.maximum(0, 1 - abs(mel(points * self.rate / (2 * half)) - self.mel_edges[1:-1, None]) / spacing)
        used = filters > 0
        if not used.any(axis=1).all():
            raise self._empty_filter()
        bin_range = np.stack([used.argmax(axis=1), half - used[:, ::-1].argmax(axis=1)], axis=1)
        dct = (self.lifter[:, None] * self.cosines(np.arange(self.num_mel_bins))).astype(np.float32)
        return (
            window.astype(np.float32),
            twiddles,
            reversed_order.astype(np.int32),
            bin_range.astype(np.int32),
            filters.astype(np.float32),
            dct if self.feature_type == "mfcc" else None,
        )

    def _empty_filter(self) -> HmmtokError:
        return HmmtokError(f"--num-mel-bins={self.num_mel_bins} leaves a filter empty at {self.rate} Hz; use fewer")

    def check(self) -> None:
        """Faults of the settings that show only once the rate is known."""
        if self.feature_type != "psf":
            self.compute([np.empty(0, np.float32)])
        elif psf.has_empty_filter(self.rate, self.window_samples, self.num_mel_bins, self.low_freq, self.top_freq):
            raise self._empty_filter()

    def compute(self, blocks: Iterable[np.ndarray], dither_seed: int = 0) -> np.ndarray:
        """Features of a signal that comes in blocks, on the 16-bit scale. How it is cut makes no difference."""
        blocks = self._dithered(blocks, dither_seed) if self.dither else blocks
        parts = list(self._psf_frames(blocks) if self.feature_type == "psf" else self._kaldi_frames(blocks))
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, self.dim), np.float32), *parts])

    def _dithered(self, blocks: Iterable[np.ndarray], seed: int) -> Iterator[np.ndarray]:
        position = 0
        for block in blocks:
            samples = np.array(block, np.float32)
            kernels.dither(samples, seed, position % 2**32, self.dither)
            position += len(samples)
            yield samples

    def _psf_frames(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        filters: dict[str, Any] = {"nfilt": self.num_mel_bins, "lowfreq": self.low_freq, "highfreq": self.top_freq}
        framing = self.rate, self.window_samples, self.shift_samples
        return psf.psf_frames(blocks, *framing, PREEMPHASIS, numcep=self.num_ceps, ceplifter=LIFTER, **filters)

    def _kaldi_frames(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        pending = np.empty(0, np.float32)  # samples from the next frame's start on
        overshoot = 0  # with a shift longer than the window, samples to drop before the next frame
        for block in blocks:
            samples = np.concatenate([pending, block], dtype=np.float32)
            frames = kernels.front_end(samples[overshoot:], self.shift_samples, PREEMPHASIS, *self._tables)
            used = overshoot + len(frames) * self.shift_samples
            pending, overshoot = samples[used:], max(0, used - len(samples))
            yield frames
