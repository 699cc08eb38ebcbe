#!/usr/bin/env python3
"""Add real noise to the connected strings.

CORPUS-DIR holds noise: a folder of recordings for each kind, as ESC-10 has. Of each kind, the first half of the clips
goes under strings_dev to give noise_dev, and the second half under strings_test to give noise_test. Their
utt2noise says which clip lies under each string.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from joining import SEED, Part, Recording, rate_of, read_part, samples_of, write_recordings

from hmmtok.cli.preparation import argument_parser, run, write_pairs
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import Utterance, scan_audio
from hmmtok.jobs.runner import seeded

DRAWS = {"dev": 1, "test": 3}  # copies of each string; one copy has too few insertions to count
LEVELS = (10, 15, 20)  # dB from the clean string's mean power down to the clip's


def split_clips(folder: Path) -> dict[str, list[Utterance]]:
    kinds: dict[str, list[Utterance]] = {}
    for clip in scan_audio(folder, speakers="folder"):
        kinds.setdefault(clip.speaker, []).append(clip)
    halves = {
        "dev": [clip for clips in kinds.values() for clip in clips[: len(clips) // 2]],
        "test": [clip for clips in kinds.values() for clip in clips[len(clips) // 2 :]],
    }
    if not halves["dev"]:
        raise HmmtokError(f"{folder}: no folder in it has two clips, one to tune on and one to test; add more")
    return halves


def in_noise(
    part: Part, clips: list[Utterance], rate: int, draws: int, used: dict[str, str] | None = None
) -> Iterator[Recording]:
    """Each copy of a string gets one clip from a random point on, at one of the levels. `used` is told which."""
    noises = [samples_of(clip, rate) for clip in clips]
    for clip, noise in zip(clips, noises, strict=True):
        if not len(noise) or not noise.std():
            raise HmmtokError(f"{clip.source}: is silent; leave it out")
    for draw, (one, words) in product(range(draws), part.items()):
        key = f"{one.speaker}_n{draw}_{one.key.removeprefix(one.speaker + '_')}" if draw else one.key
        rng, speech = seeded(SEED, "noise", key), samples_of(one, rate)
        chosen = rng.integers(len(noises))
        if used is not None:
            used[key] = clips[chosen].key
        noise = noises[chosen]
        gain = speech.std() / noise.std() * 10 ** (-rng.choice(LEVELS) / 20)
        noise = np.resize(np.roll(noise, rng.integers(len(noise))), len(speech))
        yield key, one.speaker, speech + gain * noise, words


def prepare(corpus: Path, data: Path) -> None:
    for name, clips in split_clips(corpus).items():
        part = read_part(data / f"strings_{name}")
        rate = rate_of(part)
        used: dict[str, str] = {}
        write_recordings(data / f"noise_{name}", in_noise(part, clips, rate, DRAWS[name], used), rate)
        write_pairs(data / f"noise_{name}" / "utt2noise", used.items())


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
