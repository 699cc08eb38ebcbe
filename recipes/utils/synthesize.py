#!/usr/bin/env python3
"""Generate speech whose phones, words and speakers are known. It is for tests: it says nothing about quality."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from hmmtok.io.labels.ctm import SILENCE, Span

FRAME = 0.01  # every boundary falls on a frame's edge
FADE = 0.004  # neighbouring phones overlap by this much on either side
NOISE_LEVEL = 12.0
PAUSE_PROBABILITY = 0.5


class Phone(NamedTuple):
    voiced: bool
    resonances: tuple[tuple[float, float], ...]  # (frequency, bandwidth) in Hz, all within a telephone's band
    level: float  # root mean square, on the int16 scale
    frames: int  # mean duration


PHONES = {
    "aa": Phone(True, ((750, 90), (1150, 110), (2500, 160)), 3600, 13),
    "eh": Phone(True, ((540, 80), (1800, 110), (2550, 160)), 3300, 11),
    "iy": Phone(True, ((280, 70), (2300, 100), (3000, 160)), 2700, 12),
    "uw": Phone(True, ((320, 70), (780, 90), (2300, 180)), 2700, 12),
    "er": Phone(True, ((470, 80), (1300, 100), (1650, 110)), 3000, 12),
    "m": Phone(True, ((230, 70), (1050, 350), (2100, 400)), 1000, 8),
    "n": Phone(True, ((250, 80), (1650, 220), (2800, 220)), 1200, 8),
    "s": Phone(False, ((3200, 450), (3450, 350)), 800, 10),
    "sh": Phone(False, ((1900, 300), (2500, 450)), 1200, 10),
    "f": Phone(False, ((1000, 2200),), 300, 9),
}

# Words open with a consonant and close with a vowel, so that every boundary is a change of phone.
WORDS = {
    "masi": ["m", "aa", "s", "iy"],
    "shunu": ["sh", "uw", "n", "uw"],
    "fema": ["f", "eh", "m", "aa"],
    "nisher": ["n", "iy", "sh", "er"],
    "sufe": ["s", "uw", "f", "eh"],
    "merna": ["m", "er", "n", "aa"],
    "shafi": ["sh", "aa", "f", "iy"],
    "nesu": ["n", "eh", "s", "uw"],
    "fimer": ["f", "iy", "m", "er"],
    "sershe": ["s", "er", "sh", "eh"],
}


def voice(speaker: int) -> tuple[float, float]:
    """The factor on all resonances, and the pitch in Hz. Irrational steps keep any two speakers apart."""
    return 0.92 + 0.16 * ((0.5 + speaker * 0.618034) % 1), 100 + 90 * ((0.3 + speaker * 0.414214) % 1)


def _filtered(source: np.ndarray, phone: Phone, scale: float, rate: int) -> np.ndarray:
    """The source through a cascade of two-pole resonators, at the phone's level."""
    size = 1 << len(source).bit_length()  # leaves room for the ringing
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    spectrum = np.fft.rfft(source, size)
    for centre, bandwidth in phone.resonances:
        pole = complex(-bandwidth / 2, centre * scale)
        spectrum *= abs(pole) ** 2 / ((1j * frequencies - pole) * (1j * frequencies - pole.conjugate()))
    sound = np.fft.irfft(spectrum, size)[: len(source)]
    return sound * phone.level / sound.std()


def _plan(words: Sequence[str], rng: np.random.Generator) -> tuple[list[Span], list[Span]]:
    phone_spans: list[Span] = []
    word_spans: list[Span] = []

    def now() -> float:
        return phone_spans[-1].end if phone_spans else 0.0

    def add(label: str, frames: float) -> None:
        phone_spans.append(Span(now(), round(now() + round(frames) * FRAME, 2), label))

    for position, word in enumerate(words):
        if position == 0 or rng.random() < PAUSE_PROBABILITY:
            add(SILENCE, rng.uniform(10, 22))
        start = now()
        for name in WORDS[word]:
            add(name, PHONES[name].frames * rng.uniform(0.75, 1.25))
        word_spans.append(Span(start, now(), word))
    add(SILENCE, rng.uniform(10, 22))
    return phone_spans, word_spans


def synthesize(
    words: Sequence[str], speaker: int, rng: np.random.Generator, rate: int = 8000
) -> tuple[np.ndarray, list[Span], list[Span]]:
    """int16 samples, phone spans and word spans. The phones, with `sil`, tile the audio; the words leave gaps."""
    phone_spans, word_spans = _plan(words, rng)
    length = round(phone_spans[-1].end * rate)
    scale, pitch = voice(speaker)
    contour = pitch * (1 + 0.08 * np.sin(2 * np.pi * (np.arange(length) / rate * 0.9 + rng.random())))
    pulses = np.diff(np.floor(np.cumsum(contour / rate)), prepend=0.0)
    noise = rng.standard_normal(length)
    glottis = pulses - pulses.mean() + 0.02 * noise
    samples = NOISE_LEVEL * rng.standard_normal(length)
    fade = round(FADE * rate)
    for span in phone_spans:
        if span.label == SILENCE:
            continue
        phone = PHONES[span.label]
        first, last = round(span.start * rate) - fade, round(span.end * rate) + fade
        sound = _filtered((glottis if phone.voiced else noise)[first:last], phone, scale * rng.normal(1, 0.01), rate)
        ramp = np.minimum(np.arange(last - first) / (2 * fade), 1)
        samples[first:last] += sound * ramp * ramp[::-1] * rng.uniform(0.85, 1.15)
    return samples.clip(-32768, 32767).round().astype(np.int16), phone_spans, word_spans


def random_words(rng: np.random.Generator, low: int, high: int) -> list[str]:
    """From `low` to `high` words, inclusive."""
    return [str(word) for word in rng.choice(list(WORDS), rng.integers(low, high + 1))]


def _write_tables(folder: Path, tables: Mapping[str, Sequence[str]]) -> None:
    for name, lines in tables.items():
        (folder / name).write_text("".join(line + "\n" for line in lines))


def write_corpus(
    folder: str | Path,
    num_utterances: int,
    num_speakers: int,
    words_per_utterance: tuple[int, int] = (3, 6),
    seed: int = 0,
    rate: int = 8000,
) -> None:
    """Write audio/*.wav, text, utt2spk, lexicon.txt, phones.ctm and words.ctm. Ids look like `spk00-0004`."""
    folder = Path(folder)
    (folder / "audio").mkdir(parents=True, exist_ok=True)
    tables: dict[str, list[str]] = {"text": [], "utt2spk": [], "phones.ctm": [], "words.ctm": []}
    for speaker in range(num_speakers):
        for number in range(speaker, num_utterances, num_speakers):
            rng = np.random.default_rng([seed, number])
            key = f"spk{speaker:02d}-{number:04d}"
            words = random_words(rng, *words_per_utterance)
            samples, phone_spans, word_spans = synthesize(words, speaker, rng, rate)
            soundfile.write(folder / "audio" / f"{key}.wav", samples, rate)
            tables["text"].append(" ".join([key, *words]))
            tables["utt2spk"].append(f"{key} spk{speaker:02d}")
            for name, spans in (("phones.ctm", phone_spans), ("words.ctm", word_spans)):
                tables[name] += [f"{key} 1 {start:.2f} {end - start:.2f} {label}" for start, end, label in spans]
    tables["lexicon.txt"] = [" ".join([word, *phones]) for word, phones in sorted(WORDS.items())]
    _write_tables(folder, tables)


def write_digits(
    folder: str | Path, num_speakers: int = 4, num_takes: int = 10, seed: int = 0, rate: int = 8000
) -> None:
    """Isolated words in FSDD's layout, recordings/{digit}_{speaker}_{take}.wav. Digit d is word d of WORDS."""
    recordings = Path(folder) / "recordings"
    recordings.mkdir(parents=True, exist_ok=True)
    for digit, word in enumerate(WORDS):
        for speaker in range(num_speakers):
            for take in range(num_takes):
                samples, _, _ = synthesize([word], speaker, np.random.default_rng([seed, digit, speaker, take]), rate)
                soundfile.write(recordings / f"{digit}_spk{speaker:02d}_{take}.wav", samples, rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--digits", action="store_true", help="write isolated words in FSDD's layout")
    parser.add_argument("--num-takes", type=int, default=10, help="of each word by each speaker, with --digits")
    parser.add_argument("--num-utterances", type=int, default=60, help="without --digits")
    parser.add_argument("--num-speakers", type=int, default=4, help="number of voices")
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same corpus")
    parser.add_argument("--rate", type=int, default=8000, help="samples per second")
    args = parser.parse_args()
    if args.digits:
        write_digits(args.folder, args.num_speakers, args.num_takes, args.seed, args.rate)
    else:
        write_corpus(args.folder, args.num_utterances, args.num_speakers, seed=args.seed, rate=args.rate)


if __name__ == "__main__":
    main()
