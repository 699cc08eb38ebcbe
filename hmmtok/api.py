"""The Python API: `discover`, `load` and `Tokenizer`. Nothing outside this module is a promise."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.chain import ChainOptions
from hmmtok.features.corpus import Corpus
from hmmtok.features.extract import features_of
from hmmtok.features.faults import warn_of_faults
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import corpus_from_audio, list_audio
from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.ctm import Span
from hmmtok.io.signal import MAX_CHANNELS, Findings, blocks_of, condition, mix_down
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.tasks.recognise import DecodeOptions, Language, decode_corpus, prepare_decoding
from hmmtok.tasks.results import front_end_for, spans_of, with_single_pauses
from hmmtok.train.discover import METHOD_OPTIONS, DiscoverOptions, discover_units
from hmmtok.train.segment import SegmentOptions


class Tokenizer:
    """A trained model. Get one from `discover` or `load`."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def units(self) -> list[str]:
        return list(self._model.units)

    def save(self, path: str | os.PathLike[str]) -> None:
        save_model(Path(path), self._model)

    def tokenize(self, audio: str | os.PathLike[str] | np.ndarray, sample_rate: int | None = None) -> list[Span]:
        """(start, end, label) of each token of one recording, in seconds.

        `audio` is a file, or samples with their rate: floats from -1 to 1 or int16, and a column for each channel.
        """
        if not isinstance(audio, np.ndarray):
            if os.path.isdir(audio):
                raise HmmtokError(f"{audio}: is a folder; use tokenize_all")
            return next(iter(self.tokenize_all(audio, nj=1).values()))
        if not sample_rate or audio.ndim not in (1, 2) or not (audio.dtype.kind == "f" or audio.dtype == np.int16):
            raise HmmtokError("samples must be floats or int16, with a row for each sample, and need their sample_rate")
        if audio.ndim == 2 and not 0 < audio.shape[1] <= MAX_CHANNELS:
            raise HmmtokError(f"samples of shape {audio.shape} have too many channels, or none; transpose them")
        front_end = front_end_for(self._model, "the model")
        found = Findings()
        mono = mix_down(blocks_of(audio), None, "samples", found)
        samples = condition(mono, sample_rate, front_end.rate, bool(front_end.norm_level), found)
        features = [("samples", features_of(samples, found, front_end, front_end.dither_seed))]
        warn_of_faults({"samples": found.faults})
        with start_runner(JobOptions(nj=1)) as runner:
            corpus = spool_corpus(features, runner.workspace.path / "features", "samples", front_end=front_end)
            return dict(self._decode(corpus, runner))["samples"]

    def tokenize_all(self, audio: str | os.PathLike[str], nj: int | None = None) -> dict[str, list[Span]]:
        """The tokens of each utterance of a folder or a data directory, timed from the utterance's start."""
        front_end = front_end_for(self._model, "the model")
        with start_runner(JobOptions(nj=nj)) as runner:
            return dict(self._decode(corpus_from_audio(list_audio(Path(audio)), front_end, runner, audio), runner))

    def _decode(self, corpus: Corpus, runner: Runner) -> Iterator[tuple[str, list[Span]]]:
        decoder, corpus = prepare_decoding(self._model, corpus, Language(), DecodeOptions(), runner)
        for result in decode_corpus(decoder, corpus, runner):
            tokens = with_single_pauses(result.words, decoder.words, self._model)
            yield result.key, spans_of(tokens, decoder.words, self._model.chain.frame_shift)


def load(path: str | os.PathLike[str]) -> Tokenizer:
    """A model that any hmmtok command wrote."""
    return Tokenizer(load_model(Path(path)))


def discover(audio: str | os.PathLike[str], *, seed: int = 0, **options: Any) -> Tokenizer:
    """Train a tokenizer on a folder of recordings or a data directory.

    `options` are those of `hmmtok discover`, with `_` for `-`: num_units=50, method="dphmm", nj=4.
    """
    chosen = DiscoverOptions.pick(options)
    sets = (DiscoverOptions, METHOD_OPTIONS[chosen.method], SegmentOptions, ChainOptions, FrontEnd, JobOptions)
    known = {field.name for option_set in sets for field in dataclasses.fields(option_set) if field.metadata}
    if unknown := sorted(set(options) - known):
        raise HmmtokError(f"{unknown[0]} is not an option of the method {chosen.method}; see `hmmtok discover --help`")
    front_end = FrontEnd.from_options(options, seed, norm_level=True)
    with start_runner(JobOptions.pick(options)) as runner:
        corpus = corpus_from_audio(list_audio(Path(audio)), front_end, runner, audio)
        runner.workspace.resume(corpus.digest, corpus.front_end, chosen, seed)
        return Tokenizer(discover_units(corpus, chosen, seed, runner))
