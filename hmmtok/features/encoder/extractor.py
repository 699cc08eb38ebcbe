"""MFCCs, and beside them the projected layer of an encoder, which hears a recording in overlapping windows."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from hmmtok.features.encoder.loading import load_encoder
from hmmtok.features.frontend import Traits
from hmmtok.features.mel import Mfcc
from hmmtok.io.audio.signal import resample

if TYPE_CHECKING:
    from hmmtok.features.encoder.networks import Network

ENCODER_RATE = 16000
OVERLAP_SHARE = 0.2  # of a window


def cut_windows(blocks: Iterable[np.ndarray], size: int, hop: int) -> Iterator[np.ndarray]:
    """The last may be shorter, but reaches past the one before."""
    pending, needed = np.empty(0, np.float32), 0
    for block in blocks:
        pending = np.concatenate([pending, block], dtype=np.float32)
        while len(pending) >= size:
            yield pending[:size]
            pending, needed = pending[hop:], size - hop
    if len(pending) > needed:
        yield pending


def cross_fade(windows: Iterable[np.ndarray], hop: int) -> Iterator[np.ndarray]:
    """Their frames, once each. A frame counts for least at a window's edge, where it has the least context."""
    tail = np.empty(0)
    for frames in windows:
        if shared := min(len(tail), len(frames)):
            rise = np.sin(np.pi / 2 * (np.arange(shared, dtype=np.float32)[:, None] + 0.5) / shared) ** 2
            frames = np.concatenate([tail[:shared] + rise * (frames[:shared] - tail[:shared]), frames[shared:]])
        yield frames[:hop]
        tail = frames[hop:]
    if len(tail):
        yield tail


def window_samples(network: "Network", frames: int) -> int:
    return (frames - 1) * network.stride + network.reach


class Encoded(Mfcc):
    @property
    def traits(self) -> Traits:
        """The layer has context of its own, and second deltas add little."""
        assert self.settings.encoder_dim
        return Traits(self.settings.num_ceps + self.settings.encoder_dim, energy_column=0, delta_order=1)

    @cached_property
    def network(self) -> "Network":
        return load_encoder(self.settings).network

    def check(self) -> None:
        super().check()
        _ = self.network

    def extract(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        unread, cepstra = deque[np.ndarray](), deque[np.ndarray]()
        spectral = super().extract(unread.popleft() for _ in count())

        def heard() -> Iterator[np.ndarray]:
            for block in blocks:
                unread.append(block)
                cepstra.append(next(spectral))
                yield np.asarray(block, np.float32)

        parts = list(self._components(resample(heard(), self.settings.rate, ENCODER_RATE)))
        components, done = np.concatenate([np.empty((0, self.settings.encoder_dim or 0), np.float32), *parts]), 0
        del parts
        while cepstra:
            own = cepstra.popleft()
            yield np.hstack([own, self._interpolate(components, np.arange(done, done + len(own)))])
            done += len(own)

    def _components(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        network, projection = self.network, self.settings.projection
        assert projection
        frames = len(projection.offsets)
        hop = frames - round(OVERLAP_SHARE * frames)
        windows = cut_windows(blocks, window_samples(network, frames), hop * network.stride)
        return cross_fade((projection.apply(network.hidden(window)) for window in windows), hop)

    def _interpolate(self, components: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """At the centres of these frames of the MFCCs."""
        settings, network, last = self.settings, self.network, len(components) - 1
        centres = (frames * settings.shift_samples + settings.window_samples / 2) * (ENCODER_RATE / settings.rate)
        places = ((centres - network.reach / 2) / network.stride).clip(0, last)
        before = places.astype(int)
        share = (places - before).astype(np.float32)[:, None]
        return (1 - share) * components[before] + share * components[np.minimum(before + 1, last)]
