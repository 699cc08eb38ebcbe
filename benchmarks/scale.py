"""How time and memory grow with the corpus, with the dimension, and with the length of one recording.

usage: scale.py AUDIO WORK-DIR [hours] [wide] [long]

hours: `discover` on 1, 10 and 30 hours. wide: training on 768 dimensions. long: the commands on one recording of three
hours, and a search of stored posteriorgrams. The audio is AUDIO again and again, at other speeds and levels: it serves
to measure cost, not quality. It needs 5 GB in WORK-DIR, which it leaves empty.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
import soundfile
import soxr
from common import Cost, cost_of

from hmmtok.features.sources import list_audio
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.tables import read_matrices, write_matrices
from hmmtok.io.labels.ctm import read_ctm

RATE = 16000
HOURS = (1, 10, 30)


def measure(title: str, *args: object) -> Cost:
    cost = cost_of([sys.executable, "-m", "hmmtok", *args])
    print(f"{title:<44} {cost.cpu:8.1f} CPU s {cost.wall:8.1f} s {cost.megabytes:6.0f} MB", flush=True)
    return cost


def perturbed(audio: str, hours: float) -> Iterator[np.ndarray]:
    clips, rng, left = list_audio(audio), np.random.default_rng(0), hours * 3600 * RATE
    for number in count():
        samples = read_audio(clips[number % len(clips)].source, rate=RATE)[0]
        samples = soxr.resample(samples, RATE * rng.uniform(0.9, 1.1), RATE, "LQ") * rng.uniform(0.3, 0.9)
        yield samples.clip(-32768, 32767).astype(np.int16)
        if (left := left - len(samples)) <= 0:
            return


def write_folder(audio: str, hours: float, folder: Path) -> None:
    """A smaller corpus in the same folder is the start of a larger one."""
    folder.mkdir(exist_ok=True)
    for number, samples in enumerate(perturbed(audio, hours)):
        soundfile.write(folder / f"{number:06d}.wav", samples, RATE)


def growth(audio: str) -> None:
    costs = []
    for hours in HOURS:
        write_folder(audio, hours, Path("audio"))
        costs.append(measure(f"discover, {hours} h", "discover", "audio", f"exp{hours}"))
    for hours, cost in zip(HOURS, costs, strict=True):
        print(
            f"{hours} h: {cost.cpu / hours:.1f} CPU s per hour, {cost.cpu / hours / costs[0].cpu:.2f} times the first"
        )


def wide(audio: str) -> None:
    write_folder(audio, 1, Path("audio"))
    measure("make-data, 1 h", "make-data", "audio", "data")
    measure("compute-feats", "compute-feats", "data")
    mixing = np.random.default_rng(0).standard_normal((13, 768), np.float32) / 20
    with write_matrices("ark:wide.ark") as write:
        for key, matrix in read_matrices("data"):
            write(key, np.tanh(matrix[::2] @ mixing))
    feats = "--frame-shift=20", "ark:wide.ark"
    measure("segment, 768 dimensions every 20 ms", "segment", *feats, "bounds")
    measure("cluster-sgmm", "cluster-sgmm", *feats, "bounds", "sgmm.mdl", "sgmm.txt")
    measure("train-hmm", "train-hmm", *feats, "sgmm.txt", "wide.mdl")
    measure("decode", "decode", "wide.mdl", *feats, "wide.txt")


def long(audio: str) -> None:
    with soundfile.SoundFile("long.wav", "w", RATE, 1) as recording:
        for samples in perturbed(audio, 3):
            recording.write(samples)
    soundfile.write("query.wav", soundfile.read("long.wav", RATE, RATE)[0], RATE)
    model, rounds = "exp/final.mdl", "--num-rounds=3"
    measure("discover, one recording of 3 h", "discover", "long.wav", "exp")
    end, duration = read_ctm("exp/units.ctm")["long"][-1].end, soundfile.info("long.wav").duration
    print(f"its last unit ends at {end:.2f} s of {duration:.2f}")
    for command in (
        ("tokenize", model, "long.wav", "new"),
        ("make-data", "long.wav", "data"),
        ("compute-feats", "data"),
        ("align", model, "data", "exp/units.txt", "aligned.ctm"),
        ("acc-stats", model, "data", "exp/units.txt", "stats"),
        ("decode", "--lattices=lattices", "--nbest=3", model, "data", "nbest.txt"),
        ("extract-ngrams", "lattices", "ngrams"),
        ("train-hmm", rounds, "data", "exp/units.txt", "hmm.mdl"),
        ("train-dphmm", rounds, "data", "dphmm.mdl"),
        ("train-som", rounds, "data", "som.mdl"),
        ("adapt-silence", model, "data", "adapted.txt"),
        ("export", "--format=textgrid", "exp/units.ctm", "textgrids"),
        ("search", model, "query.wav", "data", "hits"),
        ("decode", "--posteriors=ark:posteriors.ark", model, "data", "tokens.txt"),
    ):
        measure(" ".join(word for word in command if word == command[0] or word.startswith("--")), *command)
    measure("search --from-posteriors", "search", "--from-posteriors", model, "query.wav", "ark:posteriors.ark", "hits")


def main(audio: str, work: str, *parts: str) -> None:
    known, audio = {"hours": growth, "wide": wide, "long": long}, os.path.abspath(audio)
    for part in parts or known:
        folder = Path(work, part).absolute()
        folder.mkdir(parents=True)
        os.chdir(folder)
        known[part](audio)
        os.chdir(folder.parent)
        shutil.rmtree(folder)


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= {"hours", "wide", "long"}:
        sys.exit(__doc__)
    main(sys.argv[1], os.path.abspath(sys.argv[2]), *sys.argv[3:])
