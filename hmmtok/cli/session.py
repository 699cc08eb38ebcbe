"""Options and set-up shared by the commands that make passes over a corpus."""

import ctypes
import dataclasses
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import F, frame_shift_option, options_from, switch
from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.sources import corpus_from_features
from hmmtok.hmm.model_file import load_model
from hmmtok.io.streams import Target, check_outputs
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.start import JobOptions, start_runner, work_dir_beside
from hmmtok.options import Options, flag_name

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h

seed_option = click.option("--seed", type=click.IntRange(0, 2**31), default=0, help="Random seed.  [default: 0]")
utt2spk_option = click.option("--utt2spk", metavar="FILE", help="Speakers. By default a data directory's own.")
confidence_option = switch("--confidence", "Add each word's confidence, from 0 to 1, as the CTM's sixth column.")
job_options = options_from(JobOptions)


def _all_of(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


corpus_options = _all_of(
    utt2spk_option,
    frame_shift_option(
        "Frame shift in ms, of features that hmmtok did not compute. By default the model's, or 10.", None
    ),
    job_options,
)
training_options = _all_of(
    options_from(PipelineOptions),
    click.option("--features-from", metavar="MODEL", help="Process features as this model does, with what it learnt."),
    seed_option,
    corpus_options,
)
lexicon_option = click.option("--lexicon", metavar="FILE", help="Pronunciations. By default a word recogniser's own.")
language_options = _all_of(
    lexicon_option,
    click.option("--lm", metavar="FILE", help="ARPA language model. By default the model's own, or a loop."),
    click.option("--grammar", metavar="FILE", help="Finite-state grammar, in OpenFst's text form."),
)
INPUT_OPTIONS = ("utt2spk", "features_from", "lexicon", "lm", "grammar")


def refuse_unused(
    values: dict[str, Any], unused: Iterable[type[Options]], used: Iterable[type[Options]], why: str
) -> None:
    """An option that would have no effect is a mistake worth knowing of."""
    needed = {field.name for options in used for field in dataclasses.fields(options)}
    for field in (field for options in unused for field in dataclasses.fields(options)):
        if field.name not in needed and values.get(field.name) is not None:
            raise HmmtokError(f"{flag_name(field.name)} has no effect {why}; remove it")


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], Any]]:
    """On a terminal, for passes that take more than a moment."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=1, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield bar.update


def keep_freed_memory() -> None:
    """glibc would hand each block's arrays back to the system, and fault them in again for the next block."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 64 << 20)


@dataclass
class Session:
    runner: Runner
    values: dict[str, Any]  # the command's options

    def corpus(self, feats: str, name: str = "features", speakers: bool = True, hashed: bool = True) -> Corpus:
        """Without `speakers`, --utt2spk is not meant for these features."""
        shift, utt2spk = self.values["frame_shift"], self.values["utt2spk"] if speakers else None
        corpus = corpus_from_features(feats, self.runner, utt2spk, shift, name, hashed)
        return self._donor.conform(corpus) if self._donor else corpus

    @cached_property
    def _donor(self) -> FeaturePipeline | None:
        return load_model(path).pipeline if (path := self.values.get("features_from")) else None

    def start_training(self, corpus: Corpus, *inputs: Any) -> FeaturePipeline:
        """The features to train on. From here on, a run with the same inputs and options resumes."""
        if self._donor:
            refuse_unused(self.values, [PipelineOptions], [], "with --features-from")
            corpus.check_has_speech()
            pipeline = self._donor
        else:
            pipeline = FeaturePipeline.for_corpus(corpus, PipelineOptions.pick(self.values))
        self.runner.workspace.resume(corpus.digest, pipeline, self.values["seed"], *inputs)
        return pipeline


@contextmanager
def session(
    values: dict[str, Any],
    inputs: Iterable[Target | None],
    outputs: Iterable[Target | None],
    work_dir: Path | None = None,
) -> Iterator[Session]:
    """Check the outputs and start a runner, whose working folder lies beside the first output that is a file."""
    outputs = list(outputs)
    check_outputs([*inputs, *(values.get(name) for name in INPUT_OPTIONS)], outputs)
    keep_freed_memory()
    with start_runner(JobOptions.pick(values), work_dir or work_dir_beside(outputs), progress_bar) as runner:
        yield Session(runner, values)
