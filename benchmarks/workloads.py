"""The inputs of the whole-command benchmarks. Each is made once, by the baseline, whose files both versions read."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hmmtok.hmm.lm import estimate_lm
from hmmtok.io.kaldi.tables import read_matrices, read_tokens, write_matrices
from hmmtok.io.language.arpa import END, START, NgramModel, read_arpa, write_arpa
from hmmtok.io.language.lexicon import Lexicon, read_lexicon, write_lexicon

CHECKOUT = Path(__file__).resolve().parent.parent
VOCABULARY, NUM_BIGRAMS = 20_000, 1_000_000
COPIES = 8  # of Mboshi: seven hours
WORKLOAD_W = (
    "--num-units=100 --num-states=3 --num-gauss=8 --silence-gauss=8 --frames-per-gauss=1 --pilot=false --report=false"
)

Program = list[str]


def hmmtok_in(folder: Path) -> Program:
    return ["env", f"PYTHONPATH={folder}", sys.executable, "-m", "hmmtok"]


def mark_positions(phones: list[str]) -> tuple[str, ...]:
    marks = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
    return tuple(f"{phone}_{mark}" for phone, mark in zip(phones, marks, strict=True))


def cmu_dictionary() -> Lexicon:
    """pocketsphinx's copy."""
    spec = find_spec("pocketsphinx")
    assert spec and spec.origin
    return read_lexicon(Path(spec.origin).parent / "model" / "en-us" / "cmudict-en-us.dict")


@dataclass
class Workloads:
    corpora: Path
    work: Path
    revision: str

    def once(self, name: str, make: Callable[[Path], object]) -> Path:
        path, done = self.work / name, self.work / f"{name}.done"
        if not done.exists():
            print(f"making {path}", file=sys.stderr, flush=True)
            make(path)
            done.touch()
        return path

    def call(self, *args: object) -> None:
        done = subprocess.run(list(map(str, args)), cwd=self.work, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)

    def _install(self, name: str, source: str) -> Program:
        pip = sys.executable, "-m", "pip", "install", "--no-deps", "--upgrade", "--target"
        return hmmtok_in(self.once(name, lambda path: self.call(*pip, path, source)))

    @cached_property
    def release(self) -> Program:
        return self._install(f"hmmtok-{self.revision}", f"git+{CHECKOUT.as_uri()}@{self.revision}")

    @cached_property
    def current(self) -> Program:
        """With its byte code compiled, as that of an installed package is."""
        self.call(sys.executable, "-m", "compileall", "-q", CHECKOUT / "hmmtok")
        return hmmtok_in(CHECKOUT)

    @cached_property
    def mboshi(self) -> Path:
        def make(path: Path) -> None:
            self.call(*self.release, "make-data", self.corpora / "mboshi", path)
            self.call(*self.release, "compute-feats", path)

        return self.once("mboshi", make)

    @cached_property
    def model_w(self) -> Path:
        audio, options = self.corpora / "mboshi", WORKLOAD_W.split()
        return self.once("w", lambda path: self.call(*self.release, "discover", *options, audio, path)) / "final.mdl"

    @cached_property
    def seven_hours(self) -> Path:
        def make(path: Path) -> None:
            with write_matrices(f"ark,scp:{path.with_suffix('.ark')},{path}") as write:
                for copy in range(COPIES):
                    for key, matrix in read_matrices(self.mboshi):
                        write(f"{copy}-{key}", matrix)

        return self.once("seven_hours.scp", make)

    @cached_property
    def an4(self) -> Path:
        def make(path: Path) -> None:
            self.call(sys.executable, CHECKOUT / "recipes/an4/local/prepare.py", self.corpora / "an4", path)
            for part in ("train", "test"):
                self.call(*self.release, "compute-feats", path / part)

        return self.once("an4", make)

    @cached_property
    def triphones(self) -> Path:
        train, lexicon = self.an4 / "train", f"--lexicon={self.an4 / 'lexicon_positions.txt'}"
        command = *self.release, "train-hmm", "--supervised", "--config=an4-triphones", lexicon, train, train / "text"
        return self.once("triphones.mdl", lambda path: self.call(*command, path))

    @cached_property
    def lexicon(self) -> Path:
        """AN4's words, and words of the CMU dictionary whose phones it has."""

        def make(path: Path) -> None:
            words = dict(read_lexicon(self.an4 / "lexicon_positions.txt"))
            known = {phone for spellings in words.values() for _, phones in spellings for phone in phones}
            others = list(cmu_dictionary().items())
            for number in np.random.default_rng(0).permutation(len(others)):
                word, spellings = others[number]
                marked = [(1.0, mark_positions(list(phones))) for _, phones in spellings]
                if len(words) < VOCABULARY and (usable := [one for one in marked if known.issuperset(one[1])]):
                    words.setdefault(word.upper(), usable)
            write_lexicon(path, words)

        return self.once("lexicon.txt", make)

    @cached_property
    def unigram(self) -> Path:
        """Half of its mass is on AN4's words, and the rest is spread evenly."""

        def make(path: Path) -> None:
            own, words = read_arpa(self.an4 / "lm.arpa"), [*read_lexicon(self.lexicon), START, END]
            known = dict(zip(own.words, own.log_probs[0].tolist(), strict=True))
            other = -np.log(len(set(words) - set(known)))
            log_probs = np.array([known.get(word, other) for word in words]) - np.log(2)
            write_arpa(path, NgramModel(words, [np.arange(len(words))[:, None]], [log_probs], [np.zeros(len(words))]))

        return self.once("unigram.arpa", make)

    @cached_property
    def bigram(self) -> Path:
        """Of AN4's training text, and of random sentences whose words follow Zipf's law. It measures cost alone."""

        def make(path: Path) -> None:
            words = list(read_lexicon(self.lexicon))
            numbers = {word: number for number, word in enumerate(words)}
            text = read_tokens(self.an4 / "train" / "text").values()
            own = [np.array([numbers[word] for word in line], np.int32) for line in text]
            write_arpa(path, estimate_lm([*own * 100, *_random_sentences(len(words))], words, 2))

        return self.once("bigram.arpa", make)

    @cached_property
    def clip(self) -> Path:
        """The recording of Mboshi that is nearest to three seconds."""
        key = min(read_matrices(self.mboshi), key=lambda entry: abs(len(entry[1]) - 300))[0]
        return Path(os.path.abspath(next((self.corpora / "mboshi").rglob(f"{key}.*[vc]"))))


def _random_sentences(size: int) -> Iterator[np.ndarray]:
    rng, pairs = np.random.default_rng(0), set()
    zipf = rng.permutation(1 / np.arange(1, size + 1))
    while len(pairs) < NUM_BIGRAMS:
        sentences = rng.choice(size, (1000, 20), p=zipf / zipf.sum()).astype(np.int32)
        pairs.update((sentences[:, :-1] * size + sentences[:, 1:]).ravel().tolist())
        yield from sentences
