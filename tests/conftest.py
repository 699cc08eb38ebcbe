import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from builders import new_runner
from synthesize import write_corpus
from threadpoolctl import threadpool_limits

from hmmtok.cli.main import main
from hmmtok.features.corpus import Corpus
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.sources import corpus_from_audio, list_audio
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.simd import kernels
from hmmtok.train.discover import DiscoverOptions, discover_units
from hmmtok.train.self_training import SelfTrainOptions
from hmmtok.train.supervised import SupervisedOptions, train_supervised

CORPORA = {
    "an4": "cmusphinx/an4",
    "coffee": "Picovoice/speech-to-intent-benchmark",
    "esc10": "karolpiczak/ESC-10",
    "fsdd": "Jakobovski/free-spoken-digit-dataset",
    "mboshi": "besacier/mboshi-french-parallel-corpus",
}


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Cli:
    """Runs commands in this process, which is much quicker than starting Python for each."""

    def __init__(self, capfd):
        self.capfd = capfd

    def run(self, *args):
        self.capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return Outcome(stop.value.code, *self.capfd.readouterr())

    def __call__(self, *args):
        outcome = self.run(*args)
        assert outcome.status == 0, outcome.err
        return outcome

    def fails(self, *args):
        """The one line that a failing command ends with."""
        outcome = self.run(*args)
        assert outcome.status != 0
        last = outcome.err.splitlines()[-1]
        assert last.startswith("hmmtok: ERROR: "), outcome.err
        return last


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Cli(capfd)


def pytest_terminal_summary(terminalreporter):
    """What was skipped, counted by its reason, which says how to get it."""
    reports = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in reports)
    if reasons:
        terminalreporter.section("not tested")
        for reason, count in sorted(reasons.items()):
            terminalreporter.line(f"{count:3} skipped: {reason}")


def _folder_from(variable, name, remedy):
    root = os.environ.get(variable)
    if not root or not (Path(root) / name).is_dir():
        pytest.skip(remedy)
    return (Path(root) / name).resolve()


@pytest.fixture(scope="session")
def real_corpus():
    """real_corpus("fsdd") is that corpus's folder; the test skips without it."""

    def folder_of(name):
        remedy = f"needs real speech: set HMMTOK_CORPORA to a folder that holds {name}/ (see docs/recipes.md)"
        if name in CORPORA:
            remedy = (
                f"needs real audio: git clone https://github.com/{CORPORA[name]} DIR/{name}; set HMMTOK_CORPORA=DIR"
            )
        return _folder_from("HMMTOK_CORPORA", name, remedy)

    return folder_of


@pytest.fixture(scope="session")
def checks():
    """Tables that Kaldi wrote and reference CTMs."""
    return _folder_from(
        "HMMTOK_CHECKS", "", "needs HMMTOK_CHECKS, a folder of tables that Kaldi wrote and reference CTMs"
    )


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def runner(tmp_path_factory):
    with threadpool_limits(1):  # as in the commands: on small matrices, BLAS's threads only spin
        yield new_runner(tmp_path_factory.getbasetemp())


@pytest.fixture(params=["portable", "avx2", "avx512"])
def simd(request):
    """Runs a test on each instruction set."""
    before = kernels.simd_name()
    if not kernels.select_simd(request.param):
        pytest.skip(f"this machine has no {request.param}")
    yield request.param
    kernels.select_simd(before)


@dataclass
class Speech:
    folder: Path  # audio/, text, utt2spk, lexicon.txt, phones.ctm and words.ctm
    corpus: Corpus
    pipeline: FeaturePipeline
    transcripts: dict
    lexicon: dict


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    """48 generated utterances by 4 speakers, at 8 kHz, with their MFCCs. Tests share it, and must not change it."""
    folder = tmp_path_factory.mktemp("speech")
    write_corpus(folder, 48, 4)
    utterances = list_audio(folder / "audio", folder / "utt2spk")
    corpus = corpus_from_audio(utterances, FrontEnd(), new_runner(tmp_path_factory.getbasetemp()), "speech")
    pipeline = FeaturePipeline.for_corpus(corpus, PipelineOptions())
    return Speech(folder, corpus, pipeline, read_tokens(folder / "text"), read_lexicon(folder / "lexicon.txt"))


@pytest.fixture(scope="session")
def unit_model(speech, tmp_path_factory):
    """14 discovered units, with a bigram."""
    options = DiscoverOptions(num_units=14, pilot=False, hmm=SelfTrainOptions(num_rounds=4, num_gauss=2, lm_order=2))
    return discover_units(speech.corpus, options, 0, new_runner(tmp_path_factory.getbasetemp()))


@pytest.fixture(scope="session")
def word_model(speech, tmp_path_factory):
    """A recogniser of the generated words, from their phones."""
    options = SupervisedOptions(num_iters=8, num_gauss=2, silence_gauss=2, num_leaves=0)
    runner = new_runner(tmp_path_factory.getbasetemp())
    return train_supervised(speech.corpus, speech.transcripts, speech.lexicon, speech.pipeline, options, 0, runner)
