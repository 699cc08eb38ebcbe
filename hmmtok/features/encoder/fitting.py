"""Learning an encoder's projection from a sample of a corpus."""

import dataclasses
import heapq
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.block_order import AudioBlock, audio_blocks
from hmmtok.features.encoder.extractor import ENCODER_RATE, cut_windows, window_samples
from hmmtok.features.encoder.files import stored_name
from hmmtok.features.encoder.loading import load_encoder
from hmmtok.features.encoder.projection import Projection
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.speech import DECIBEL, find_cores
from hmmtok.io.audio.reader import stream_audio
from hmmtok.io.audio.signal import Findings, resample
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats

log = logging.getLogger(__name__)

DEFAULT_DIM = 26
WINDOW_SECONDS, EXCERPT_SECONDS = 10.0, 3.0
MOST_WINDOWS, FEWEST_WINDOWS = 40, 12  # the mean at a position is over so many frames
MOST_RECORDINGS, MOST_EXCERPTS = 240, 130
SPEECH_SHARE = 0.1  # of an excerpt's frames that are cores of syllables
SPEECH_DEPTH = 24 * DECIBEL  # below an excerpt's loud frames
LEVEL_SAMPLES = 320
CHANGE_RIDGE = 8.0  # times the mean change of a column. Less gives smoother features, which miss boundaries
FAINTEST_COMPONENT = 1e-9  # of the strongest one's variance


@dataclass
class Window:
    """Excerpts end to end, so that every position hears speech even if all recordings are short."""

    samples: np.ndarray
    starts: np.ndarray  # of its excerpts
    size: int = 1


def _levels(samples: np.ndarray, step: int) -> np.ndarray:
    """Log power of each whole step."""
    return np.log(samples[: len(samples) // step * step].reshape(-1, step).var(axis=1) + 1e-20)


def choose_excerpts(blocks: Iterable[np.ndarray], front_end: FrontEnd, count: int) -> list[np.ndarray]:
    """Of one signal at the front end's rate: at random among those with speech, at one level and at 16 kHz."""
    plain, rng = FrontEnd(sample_frequency=ENCODER_RATE, dither=0), seeded(0, "excerpts")
    size = round(EXCERPT_SECONDS * ENCODER_RATE)

    def merit(excerpt: np.ndarray) -> tuple[bool, float]:
        return bool(find_cores(plain.compute([excerpt]), plain).mean() > SPEECH_SHARE), rng.random()

    def levelled(excerpt: np.ndarray) -> np.ndarray:
        excerpt = excerpt - excerpt.mean()
        loud = np.sqrt(np.exp(np.quantile(_levels(excerpt, LEVEL_SAMPLES), 0.95, method="higher")))
        return excerpt * np.float32(np.copysign(1 / max(loud, excerpt.std()), np.dot(excerpt**2, excerpt)))

    excerpts = cut_windows(resample(blocks, front_end.rate, ENCODER_RATE), size, size)
    usable = (own.copy() for own in excerpts if len(own) >= plain.window_samples and np.ptp(own))
    return [levelled(excerpt) for excerpt in heapq.nlargest(count, usable, key=merit)]


def sample_speech(block: AudioBlock, front_end: FrontEnd, count: int) -> tuple[Stats, list[list[np.ndarray] | str]]:
    results: list[list[np.ndarray] | str] = []
    for one in block.utterances:
        try:
            found = Findings()  # the pass over all recordings will warn of their faults
            samples = stream_audio(one.source, one.start, one.end, one.channel, front_end.rate, found=found, trim=True)
            results.append(choose_excerpts(samples, front_end, count))
        except HmmtokError as error:
            results.append(str(error))
    return {}, results


def excerpts_of(
    utterances: Sequence[Utterance], front_end: FrontEnd, runner: Runner, source: object
) -> list[np.ndarray]:
    chosen = list(utterances[:: -(-len(utterances) // MOST_RECORDINGS)])
    count = -(-MOST_EXCERPTS // len(chosen))
    found = runner.run(sample_speech, audio_blocks(chosen)[1], front_end, count)[1]
    if all(isinstance(own, str) for own in found):
        raise HmmtokError(f"{source}: none of its recordings could be read ({found[0]})")
    return [excerpt for own in found if not isinstance(own, str) for excerpt in own]


def _join(excerpts: Sequence[np.ndarray], size: int) -> list[Window]:
    """Evenly spaced round the excerpts, taken as a ring. With little sound they overlap."""
    ring, firsts = np.concatenate(excerpts), np.cumsum([0, *map(len, excerpts[:-1])])
    count, windows = int(np.clip(2 * len(ring) // size, FEWEST_WINDOWS, MOST_WINDOWS)), []
    for number in range(count):
        places = (number * len(ring) // count + np.arange(size)) % len(ring)
        windows.append(Window(ring[places], np.flatnonzero(np.isin(places, firsts))))
    return windows


def hear_window(window: Window, front_end: FrontEnd) -> tuple[Stats, list[np.ndarray]]:
    return {}, [load_encoder(front_end).network.hidden(window.samples)]


def _slowest_axes(scatter: np.ndarray, change: np.ndarray, dim: int) -> np.ndarray:
    """[width][dim], of length 1: the greatest of v'Sv / v'(C + rI)v. Without r, faint directions would lead."""
    ridge = CHANGE_RIDGE * np.trace(change) / len(change) or 1.0
    whiten = np.linalg.inv(np.linalg.cholesky(change + ridge * np.eye(len(change))))
    axes = whiten.T @ np.linalg.eigh(whiten @ scatter @ whiten.T)[1][:, : -dim - 1 : -1]
    return axes / np.linalg.norm(axes, axis=0)


def estimate_projection(
    hidden: np.ndarray, speech: np.ndarray, excerpt: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """Components and offsets, from `hidden` [window][position][width], which is overwritten.

    `speech` flags its frames, and `excerpt` numbers them. The components are those of speech, less what its position
    adds and less its excerpt's mean, which holds the speaker and the room. They vary most overall for the least change
    from frame to frame, as what lasts for a phone does. Each has a variance of 1.
    """
    centre = hidden.mean(axis=(0, 1))
    hidden -= hidden.mean(axis=1, keepdims=True)
    means = hidden.mean(axis=0)
    means[1:-1] = (means[:-2] + 2 * means[1:-1] + means[2:]) / 4
    (scatter, change), frames = np.zeros((2, hidden.shape[2], hidden.shape[2])), 0
    for window, flags, numbers in zip(hidden, speech, excerpt, strict=True):
        window -= means
        parts = [window[flags & (numbers == number)] for number in np.unique(numbers[flags])]
        if parts:
            centred = np.concatenate([part - part.mean(axis=0) for part in parts])
            steps = np.diff(window, axis=0)[flags[1:] & flags[:-1] & (numbers[1:] == numbers[:-1])]
            scatter, change, frames = scatter + centred.T @ centred, change + steps.T @ steps, frames + len(centred)
    axes = _slowest_axes(scatter, change, dim)
    variances = np.einsum("wd,wd->d", axes, scatter @ axes) / max(frames, 1)
    axes = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(dim)])
    components = (axes / np.sqrt(np.maximum(variances, FAINTEST_COMPONENT * variances.max() + 1e-12))).astype(
        np.float32
    )
    return components, (means + centre) @ components


def open_encoder(front_end: FrontEnd) -> FrontEnd:
    """With the encoder's settings filled in and checked, before any recording is read."""
    assert front_end.encoder
    front_end = dataclasses.replace(front_end, encoder=stored_name(front_end.encoder))
    dataclasses.replace(front_end, encoder=None, encoder_layer=None, encoder_dim=None).extractor.check()
    network = load_encoder(front_end).network
    dim = front_end.encoder_dim or min(DEFAULT_DIM, network.width)
    if dim > network.width:
        raise HmmtokError(f"--encoder-dim={dim} exceeds the {network.width} columns of {front_end.encoder}; lower it")
    return dataclasses.replace(front_end, encoder_layer=network.layer, encoder_dim=dim)


def fit_projection(front_end: FrontEnd, excerpts: Sequence[np.ndarray], runner: Runner, source: object) -> FrontEnd:
    """`front_end` is from open_encoder."""
    assert front_end.encoder_dim
    if not excerpts:
        raise HmmtokError(f"{source}: holds no sound to learn the encoder's projection from; check the recordings")
    network, weights_hash, folder = load_encoder(front_end)
    frames = round(WINDOW_SECONDS * ENCODER_RATE / network.stride)
    windows = _join(excerpts, window_samples(network, frames))
    hidden = np.array(runner.run(hear_window, windows, front_end)[1])
    speech = np.array([_levels(window.samples, network.stride)[:frames] > -SPEECH_DEPTH for window in windows])
    excerpt = np.array([np.searchsorted(window.starts, network.stride * np.arange(frames)) for window in windows])
    components, offsets = estimate_projection(hidden, speech, excerpt, front_end.encoder_dim)
    log.info("keeping %d components of layer %d of %s", front_end.encoder_dim, network.layer, front_end.encoder)
    revision = None if str(folder) == front_end.encoder else folder.name
    return dataclasses.replace(front_end, projection=Projection(weights_hash, revision, components, offsets))
