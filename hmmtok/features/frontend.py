"""The settings that turn samples into raw features, and what a kind of features must provide."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.encoder.projection import Projection
from hmmtok.options import Options, flag_name, option
from hmmtok.simd import kernels

# For each --feature-type, its module and its Extractor. They are imported when first used.
EXTRACTORS = {"mfcc": ("mel", "Mfcc"), "fbank": ("mel", "FilterBank"), "psf": ("psf", "PsfMfcc")}
LOG_ZERO = float(np.log(np.finfo(np.float32).eps))  # the level of digital silence, with no dither
ENERGY_UNKNOWN, ENERGY_IS_MEAN = -1, -2
WIDEST_SPECTRAL_FEATURES = 128
ENCODED = "encoder.extractor", "Encoded"
LATER_SETTINGS = ("norm_level", "encoder", "encoder_layer", "encoder_dim")  # that version 1 of the formats lacked


@dataclass(frozen=True)
class Traits:
    """What raw features hold, and so what a model does with them by default."""

    dim: int
    energy_column: int  # of log energy; or ENERGY_UNKNOWN, or ENERGY_IS_MEAN
    delta_order: int

    @classmethod
    def guess(cls, dim: int) -> "Traits":
        """For another program's table. Wide features are a neural encoder's, with context and with no energy."""
        return cls(dim, 0, 2) if dim <= WIDEST_SPECTRAL_FEATURES else cls(dim, ENERGY_UNKNOWN, 0)


class Extractor(ABC):
    """One kind of features. Its frames come every `settings.shift_samples`."""

    defaults: tuple[tuple[str, float], ...] = ()  # settings whose default is not FrontEnd's
    rounding = 0.0  # added to a length in samples before it is rounded down

    def __init__(self, settings: "FrontEnd") -> None:
        self.settings = settings

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @abstractmethod
    def check(self) -> None:
        """Refuse bad settings, once the rate is known and before any recording is read."""

    @abstractmethod
    def extract(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """float32 frames of a signal that comes in blocks. How it is cut must make no difference."""

    def count_frames(self, samples: int) -> int:
        return max(0, 1 + (samples - self.settings.window_samples) // self.settings.shift_samples)


def find_extractor(feature_type: str, encoded: bool = False) -> type[Extractor]:
    module, name = ENCODED if encoded else EXTRACTORS[feature_type]
    found: type[Extractor] = getattr(importlib.import_module(f"hmmtok.features.{module}"), name)
    return found


@dataclass(frozen=True, kw_only=True)
class FrontEnd(Options):
    title = "Front end"

    feature_type: str = option(
        "mfcc",
        "MFCCs, with log energy first; filter banks; or the MFCCs of python_speech_features, with its defaults.",
        choices=tuple(EXTRACTORS),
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
    encoder: str | None = option(
        None,
        "Add a layer of this pretrained encoder to the MFCCs: a Hugging Face name or a folder, of the Whisper or "
        "wav2vec 2.0 family. openai/whisper-base is advised.",
    )
    encoder_layer: int | None = option(None, "Its layer, counted from 1. By default the middle one.", low=1, high=1000)
    encoder_dim: int | None = option(None, "Components of that layer to keep.  [default: 26]", low=1, high=1024)
    projection: Projection | None = None  # of the encoder's layer; learnt from the first corpus

    @classmethod
    def from_options(cls, values: dict[str, Any], seed: int, norm_level: bool) -> "FrontEnd":
        """`norm_level` is the command's default. A fixed dither would mark the level, so that turns it off."""
        given = {name: value for name, value in values.items() if value is not None}
        norm_level = given.get("norm_level", norm_level)
        kind = cls.pick({"feature_type": given.get("feature_type")}).feature_type
        defaults = {**dict(find_extractor(kind).defaults), **({"dither": 0.0} if norm_level else {})}
        return cls.pick({**defaults, **given, "norm_level": norm_level or None, "dither_seed": seed})

    def settings(self) -> dict[str, Any]:
        """As they are stored. Identities are hashes of these, so a field that version 1 lacked appears only if set."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "projection"}
        return {name: value for name, value in values.items() if value or name not in LATER_SETTINGS}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.feature_type != "fbank" and self.num_ceps > self.num_mel_bins:
            raise HmmtokError(f"--num-ceps={self.num_ceps} exceeds --num-mel-bins={self.num_mel_bins}; raise that")
        if self.encoder is not None and not self.encoder.strip():
            raise HmmtokError("--encoder is empty; give a name, such as openai/whisper-base, or remove it")
        if self.encoder and self.feature_type != "mfcc":
            raise HmmtokError(f"--encoder adds to MFCCs, not to --feature-type={self.feature_type}; remove one of them")
        for name in ("encoder_layer", "encoder_dim"):
            if getattr(self, name) and not self.encoder:
                raise HmmtokError(f"{flag_name(name)} has no effect without --encoder; give that too")
        if self.sample_frequency and not self.low_freq < self.top_freq <= self.rate / 2:
            raise HmmtokError(
                f"filters span {self.low_freq:g} to {self.top_freq:g} Hz, which {self.rate} Hz audio does not hold; "
                "change --low-freq or --high-freq"
            )

    @property
    def rate(self) -> int:
        return self.sample_frequency or 16000

    @cached_property
    def extractor(self) -> Extractor:
        return find_extractor(self.feature_type, bool(self.encoder))(self)

    @property
    def dim(self) -> int:
        return self.extractor.traits.dim

    @property
    def spectral_dim(self) -> int:
        """The columns before an encoder's."""
        return self.num_ceps if self.encoder else self.dim

    @property
    def window_samples(self) -> int:
        return int(self.rate * self.frame_length / 1000 + self.extractor.rounding)

    @property
    def shift_samples(self) -> int:
        return int(self.rate * self.frame_shift / 1000 + self.extractor.rounding)

    @property
    def shift_seconds(self) -> float:
        """The true shift: at 22050 Hz, 10 ms is cut to 220 samples, and an hour's clock would drift by 8 s."""
        return self.shift_samples / self.rate

    @property
    def centring_delay(self) -> int:
        """Frames between the middle of a frame's own shift and the middle of its window."""
        return max(0, round((self.window_samples / self.shift_samples - 1) / 2))

    @property
    def top_freq(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.rate / 2 + self.high_freq

    @property
    def level_columns(self) -> slice:
        """Those that follow the gain: a gain of g adds 2 log g."""
        column = self.extractor.traits.energy_column
        return slice(None) if column == ENERGY_IS_MEAN else slice(column, column + 1)

    def compute(self, blocks: Iterable[np.ndarray], dither_seed: int = 0) -> np.ndarray:
        """Features of a signal that comes in blocks, on the 16-bit scale."""
        parts = list(self.extractor.extract(self._add_dither(blocks, dither_seed) if self.dither else blocks))
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, self.dim), np.float32), *parts])

    def _add_dither(self, blocks: Iterable[np.ndarray], seed: int) -> Iterator[np.ndarray]:
        position = 0
        for block in blocks:
            samples = np.array(block, np.float32)
            kernels.dither(samples, seed, position % 2**32, self.dither)
            position += len(samples)
            yield samples
