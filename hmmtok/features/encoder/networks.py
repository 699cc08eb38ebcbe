"""Running an encoder as far as one layer. The only module that imports torch and transformers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from hmmtok.errors import HmmtokError, some
from hmmtok.features.encoder.files import FAMILIES, read_config

UNUSED_WEIGHTS = ("masked_spec_embed", "decoder.", "adapter.")
LOUD_FRAMES, LOUD_SHARE = 20, 0.05  # a window's level is that of its loudest frames, less the very loudest
WHISPER_LEVEL = 10.0  # their summed mel power, about that of well-set speech


class Network(ABC):
    """Takes samples at 16 kHz. Frame j is centred on sample j * stride + reach / 2."""

    stride: int
    reach: int
    width: int
    module: Any

    def __init__(self, layer: int) -> None:
        self.layer = layer

    @abstractmethod
    def forward(self, samples: torch.Tensor) -> torch.Tensor: ...

    def hidden(self, samples: np.ndarray) -> np.ndarray:
        """[frame][width]. Gain, offset and polarity make no difference."""
        centred = np.pad(samples - samples.mean(dtype=float), (0, max(0, self.reach - len(samples))))
        scale = np.copysign(1 / (centred.std() + 1e-30), np.dot(centred * centred, centred))
        # With more threads, sums would be taken in an order that depends on their number.
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with torch.inference_mode():
                frames: np.ndarray = self.forward(torch.from_numpy((centred * scale).astype(np.float32))).numpy()
        finally:
            torch.set_num_threads(threads)
        return frames

    def weights_hash(self) -> str:
        """Of the values that are used, whatever their names and their files."""
        used = (value for name, value in self.module.named_parameters() if not _is_unused(name))
        digests = sorted(hashlib.sha256(value.detach().contiguous().numpy()).digest() for value in used)
        return hashlib.sha256(b"".join(digests)).hexdigest()


class Whisper(Network):
    """Its own forward pass takes 30 s, no more and no less. Padding a clip to that would cost ten times as much."""

    stride, reach = 320, 400

    def __init__(self, model: Any, layer: int) -> None:
        super().__init__(layer)
        self.module, self.width = model.encoder, model.config.d_model
        filters = transformers.WhisperFeatureExtractor(feature_size=model.config.num_mel_bins).mel_filters
        self.filters, self.window = torch.tensor(filters.T, dtype=torch.float32), torch.hann_window(self.reach)

    def log_mels(self, samples: torch.Tensor) -> torch.Tensor:
        spectrum = torch.stft(
            samples, self.reach, self.stride // 2, window=self.window, center=False, return_complex=True
        )
        power = self.filters @ spectrum.abs().square()
        loud = power.sum(0).topk(1 + min(LOUD_FRAMES, int(LOUD_SHARE * power.shape[1]))).values
        level = torch.maximum(loud[-1], 1e-4 * loud[0])  # a click in digital silence
        levels = (power * (WHISPER_LEVEL / (level + 1e-20))).clamp(min=1e-10).log10()
        return (torch.maximum(levels, levels.max() - 8) + 4) / 4

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        return self.encode(self.log_mels(samples))

    def encode(self, log_mels: torch.Tensor) -> torch.Tensor:
        encoder, gelu = self.module, torch.nn.functional.gelu
        hidden = gelu(encoder.conv2(gelu(encoder.conv1(log_mels[None])))).permute(0, 2, 1)
        hidden = hidden + encoder.embed_positions.weight[: hidden.shape[1]]
        for layer in encoder.layers:
            hidden = layer(hidden, None)
        return hidden[0]


class Wav2Vec2(Network):
    def __init__(self, model: Any, layer: int) -> None:
        super().__init__(layer)
        config = model.config
        self.module, self.width, self.stride, self.reach = model, config.hidden_size, 1, 1
        for kernel, stride in zip(config.conv_kernel, config.conv_stride, strict=True):
            self.reach += (kernel - 1) * self.stride
            self.stride *= stride
        model.adapter = None
        if config.do_stable_layer_norm:  # this one belongs after the last layer of all
            model.encoder.layer_norm = torch.nn.Identity()

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        return self.module(samples[None]).last_hidden_state[0]


def _is_unused(name: str) -> bool:
    return any(part in name for part in UNUSED_WEIGHTS)


@contextmanager
def _quietly() -> Iterator[None]:
    """transformers would list the weights of the layers that are left out."""
    logs = transformers.utils.logging
    verbosity, had_bars = logs.get_verbosity(), logs.is_progress_bar_enabled()
    logs.set_verbosity(logs.CRITICAL)
    logs.disable_progress_bar()
    try:
        yield
    finally:
        logs.set_verbosity(verbosity)
        if had_bars:
            logs.enable_progress_bar()


def load_network(folder: Path, name: str, layer: int) -> Network:
    """transformers' own classes and safetensors alone, so that nothing in the folder is run."""
    settings = read_config(folder, name)
    family, is_whisper = FAMILIES[settings["model_type"]], settings["model_type"] == "whisper"
    try:
        with _quietly():
            config = getattr(transformers, f"{family}Config").from_dict(settings)
            config.update(
                {"encoder_layers": layer, "decoder_layers": 0} if is_whisper else {"num_hidden_layers": layer}
            )
            model, loaded = getattr(transformers, f"{family}Model").from_pretrained(
                folder,
                config=config,
                dtype=torch.float32,
                use_safetensors=True,
                local_files_only=True,
                output_loading_info=True,
            )
    except Exception as error:  # each of the libraries has errors of its own
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise HmmtokError(f"{folder}: the encoder is damaged ({cause}); delete it, and get it again") from error
    if missing := sorted(key for key in loaded["missing_keys"] if not _is_unused(key)):  # they would be random
        raise HmmtokError(f"{folder}: lacks the weights {some(missing)}; delete it, and get it again")
    return (Whisper if is_whisper else Wav2Vec2)(model.eval(), layer)
