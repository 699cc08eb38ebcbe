#!/usr/bin/env python3
"""Generate a miniature of Switchboard in the LDC's layout, to test the recipe without the corpus.

Calls are two-channel mu-law SPHERE, with an echo of each side on the other. Each target topic has a favourite word.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile
from protocol import TARGETS
from synthesize import NOISE_LEVEL, WORDS, random_words, synthesize

RATE = 8000
NUM_TURNS = 4
NUM_VOICES = 12
ECHO = 0.04
OTHER_TOPICS = (302, 303, 304, 305)
FAVOURITES: dict[int | str, str] = dict(zip(TARGETS, WORDS, strict=True))


def make_call(topic: int | str, voices: list[int], rng: np.random.Generator) -> np.ndarray:
    turns = []
    for turn in range(NUM_TURNS):
        words = random_words(rng, 4, 4)
        if topic in FAVOURITES:
            for position in rng.choice(len(words), 2, replace=False):
                words[position] = FAVOURITES[topic]
        speech, _, _ = synthesize(words, voices[turn % 2], rng, RATE)
        turns.append(np.outer(speech, np.roll([1, ECHO], turn)))
    call = np.vstack(turns)
    return (call + NOISE_LEVEL * rng.standard_normal(call.shape)).astype(np.int16)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", metavar="CORPUS-DIR", type=Path)
    parser.add_argument("--calls-per-topic", type=int, default=3, help="for each of 10 target and 4 other topics")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    topics: list[int | str] = [*TARGETS, *OTHER_TOPICS]
    rows = []
    for number, topic in enumerate([*topics * args.calls_per_topic, "UNK"], 2001):
        voices = rng.choice(NUM_VOICES, 2, replace=False).tolist()
        folder = args.corpus / f"swb1_d{number % 4 + 1}" / "data"
        folder.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"sw{number:05d}.sph", make_call(topic, voices, rng), RATE, "ULAW", format="NIST")
        rows.append(
            f'{number}, "Y", {1000 + voices[0]}, {1000 + voices[1]}, {topic}, 0, "910304", 1200, 1205, , , ""\n'
        )
    (args.corpus / "docs").mkdir(exist_ok=True)
    (args.corpus / "docs/conv_tab.csv").write_text("".join(rows))


if __name__ == "__main__":
    main()
