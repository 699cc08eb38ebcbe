#!/usr/bin/env python3
"""Generate a miniature of TIMIT in the LDC's layout, with SPHERE audio, to test the recipe without the corpus."""

import argparse
from pathlib import Path

import numpy as np
import soundfile
from prepare import KEYWORDS
from synthesize import WORDS, random_words, synthesize

from hmmtok.io.labels.ctm import SILENCE, Span
from hmmtok.io.labels.references import TIMIT_RATE

SPEAKERS = {"TRAIN": ("FAKE0", "MOCK0", "FAUX0", "MIME0", "MOCK1", "FAKE1"), "TEST": ("FIBS0", "MYTH0", "FIBS1")}
SENTENCES = ("SA1", "SA2", "SI1", "SI2", "SI3", "SX1", "SX2", "SX3", "SX4", "SX5")
SPELLING = dict(zip(WORDS, KEYWORDS, strict=True))


def label_lines(spans: list[Span]) -> str:
    return "".join(f"{round(start * TIMIT_RATE)} {round(end * TIMIT_RATE)} {label}\n" for start, end, label in spans)


def write_sentence(stem: Path, voice: int, rng: np.random.Generator, lower_case: bool, twins: bool) -> None:
    samples, phones, words = synthesize(random_words(rng, 2, 4), voice, rng, TIMIT_RATE)
    phones = [span._replace(label="pau") if span.label == SILENCE else span for span in phones]
    for edge in (0, -1):
        phones[edge] = phones[edge]._replace(label="h#")
    words = [span._replace(label=SPELLING[span.label]) for span in words]
    prompt = Span(0, phones[-1].end, " ".join(span.label for span in words).capitalize() + ".")
    paths = {
        kind: stem.with_suffix(f".{kind.lower() if lower_case else kind}") for kind in ("WAV", "PHN", "WRD", "TXT")
    }
    soundfile.write(paths["WAV"], samples, TIMIT_RATE, format="NIST")
    if twins:
        soundfile.write(f"{paths['WAV']}.wav", samples, TIMIT_RATE)
    for kind, spans in (("PHN", phones), ("WRD", words), ("TXT", [prompt])):
        paths[kind].write_text(label_lines(spans))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", metavar="CORPUS-DIR", type=Path)
    parser.add_argument("--lower-case", action="store_true", help="name the files in lower case")
    parser.add_argument("--twins", action="store_true", help="add a data/ level, and SA1.WAV.wav beside each SA1.WAV")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    root = args.corpus / "data" if args.twins else args.corpus
    speakers = [(part, speaker) for part, names in SPEAKERS.items() for speaker in names]
    for voice, (part, speaker) in enumerate(speakers):
        for sentence in SENTENCES:
            name = f"{part}/DR{voice % 8 + 1}/{speaker}/{sentence}"
            stem = root / (name.lower() if args.lower_case else name)
            stem.parent.mkdir(parents=True, exist_ok=True)
            write_sentence(stem, voice, rng, args.lower_case, args.twins)


if __name__ == "__main__":
    main()
