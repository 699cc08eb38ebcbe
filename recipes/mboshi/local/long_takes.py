#!/usr/bin/env python3
"""Join a data directory's clips into long takes, as from a day in the field, and move its phones.ctm to match.

Speakers come in random order, each clip has its own gain, and one in ten is followed by a long pause. No phone covers
the pauses, so scores compare with those of the clips.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from hmmtok.cli.preparation import argument_parser, run, write_spans
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.datadir import Utterance, read_data_dir, scan_audio
from hmmtok.io.labels.ctm import Span, read_ctm

RATE, FRAME = 16000, 160
TAKE_SECONDS = 600
GAIN_RANGE, HEADROOM = 9.0, 12.0  # dB
PAUSE_SHARE, PAUSE_SECONDS = 0.1, (5, 40)
NOISE_BELOW = 10.0  # dB
QUIET_SAMPLES = RATE // 10
LEFT_OUT_SHARE, WRONG_SHARE = 0.1, 0.03  # of the sentences, and of the words


class Place(NamedTuple):
    take: str
    start: float
    seconds: float


def amplitude(decibels: float) -> float:
    return float(10 ** (decibels / 20))


def background(clip: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Noise with the spectrum and the level of the clip's quietest moment."""
    moments = np.resize(clip, (max(1, len(clip) // QUIET_SAMPLES), QUIET_SAMPLES))
    levels = moments.std(axis=1)
    quietest = int(np.where(levels > 0, levels, np.inf).argmin())
    colour = np.fft.rfft((moments[quietest] - moments[quietest].mean()) * np.hanning(QUIET_SAMPLES), length)
    noise = np.fft.irfft(colour * np.fft.rfft(rng.standard_normal(length)), length)
    return noise * levels[quietest] / max(noise.std(), 1e-9)


def sounds(clips: list[Utterance], noises: list[np.ndarray], seed: int) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each clip's id, its length, and its samples with any pause after them."""
    rng, noise_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])  # noise leaves the layout alone
    for index in rng.permutation(len(clips)):
        one = clips[index]
        clip = read_audio(one.source, one.start, one.end, one.channel, RATE)[0].astype(float)
        clip = clip[: len(clip) - len(clip) % FRAME] * amplitude(rng.uniform(-GAIN_RANGE, GAIN_RANGE) - HEADROOM)
        if noises:
            noise = np.resize(noises[noise_rng.integers(len(noises))], len(clip))
            clip += noise * amplitude(-NOISE_BELOW) * clip.std() / max(noise.std(), 1e-9)
        seconds = rng.integers(*PAUSE_SECONDS, endpoint=True) if rng.random() < PAUSE_SHARE else 0
        yield one.key, len(clip), np.append(clip, background(clip, RATE * seconds, rng) if seconds else [])


def write_takes(clips: list[Utterance], noises: list[np.ndarray], seed: int, folder: Path) -> dict[str, Place]:
    places, pending = {}, sounds(clips, noises, seed)
    folder.mkdir(parents=True, exist_ok=True)
    for number, first in enumerate(pending, 1):
        name, upcoming = f"take{number}", first
        with soundfile.SoundFile(folder / f"{name}.flac", "w", RATE, 1, "PCM_24") as take:
            while upcoming:
                key, length, samples = upcoming
                places[key] = Place(name, take.frames / RATE, length / RATE)
                take.write((samples / 32768).clip(-1, 1))
                upcoming = next(pending, None) if take.frames < TAKE_SECONDS * RATE else None
    return places


def move(spans: list[Span], place: Place) -> list[Span]:
    inside = (span for span in spans if span.start < place.seconds)
    return [Span(place.start + start, place.start + min(end, place.seconds), label) for start, end, label in inside]


def write_faulty_texts(words: dict[str, list[Span]], places: dict[str, Place], seed: int, data: Path) -> None:
    """A text for each take; words.ctm has its right words, and faults.ctm the others."""
    rng, vocabulary = np.random.default_rng([seed, 2]), [span.label for own in words.values() for span in own]
    texts, right, faults = defaultdict(list), defaultdict(list), defaultdict(list)
    for key, place in places.items():
        is_left_out = rng.random() < LEFT_OUT_SHARE
        for span in move(words[key], place):
            typed = vocabulary[rng.integers(len(vocabulary))] if rng.random() < WRONG_SHARE else span.label
            texts[place.take] += [] if is_left_out else [typed]
            if is_left_out or typed != span.label:
                faults[place.take].append(span._replace(label="left_out" if is_left_out else "wrong"))
            else:
                right[place.take].append(span)
    for take, text in texts.items():
        (data / "audio" / f"{take}.txt").write_text(" ".join(text) + "\n", encoding="utf-8")
    write_spans(data / "words.ctm", right)
    write_spans(data / "faults.ctm", faults)


def join(corpus: Path, data: Path, noise: Path | None, transcripts: bool, seed: int) -> None:
    noises = [read_audio(one.source, rate=RATE)[0] for one in scan_audio(noise)] if noise else []
    spans = read_ctm(corpus / ("words.ctm" if transcripts else "phones.ctm"))
    clips = [one for one in read_data_dir(corpus) if one.key in spans or not transcripts]
    places, moved = write_takes(clips, noises, seed, data / "audio"), defaultdict(list)
    if transcripts:
        write_faulty_texts(spans, places, seed, data)
        return
    for key, place in places.items():
        moved[place.take] += move(spans.get(key, []), place)
    write_spans(data / "phones.ctm", moved)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--noise", type=Path, help="a folder of sounds, one of which is added to each clip")
    parser.add_argument("--transcripts", action="store_true", help="join the clips that have words, with faulty texts")
    parser.add_argument("--seed", type=int, default=0)
    run(join, parser)
