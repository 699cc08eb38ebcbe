"""Transcribed sets of utterances, and new recordings made by joining one speaker's utterances with pauses."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from hmmtok.cli.preparation import required, write_pairs
from hmmtok.io.audio.reader import audio_info, read_audio
from hmmtok.io.kaldi.datadir import Utterance, read_data_dir, write_data_dir
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.matching import shared_ids
from hmmtok.io.streams import open_output
from hmmtok.jobs.runner import seeded

Part = dict[Utterance, list[str]]  # each utterance's words
Recording = tuple[str, str, np.ndarray, list[str]]  # key, speaker, samples, words

SEED = 0
STRING_WORDS = (3, 7)
SHORT_PAUSES = (0.1, 0.8)  # seconds
WINDOW = 0.016  # seconds
QUIET_SHARE = 0.05  # of the windows, which stand for the background


def read_part(folder: Path) -> Part:
    utterances = {one.key: one for one in read_data_dir(folder)}
    text = read_tokens(required(folder, "text"))
    keys = shared_ids(utterances, text, str(folder), str(folder / "text"), "they are left out")
    return {utterances[key]: list(text[key]) for key in keys}


def write_part(folder: Path, part: Part) -> None:
    (folder / "feats.scp").unlink(missing_ok=True)
    write_data_dir(folder, part)
    write_pairs(folder / "text", ((one.key, " ".join(words)) for one, words in part.items()))
    logging.info("%s: %d utterances of %d speakers", folder.name, len(part), len({one.speaker for one in part}))


def rate_of(part: Part) -> int:
    return audio_info(next(iter(part)).source).rate


def samples_of(one: Utterance, rate: int) -> np.ndarray:
    return read_audio(one.source, one.start, one.end, one.channel, rate)[0]


def background(takes: Sequence[np.ndarray], length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Noise with the spectrum of the takes' quietest moments. Digital silence would be too easy to tell from speech."""
    size, samples = round(WINDOW * rate), np.concatenate(takes)
    windows = np.pad(samples, (0, max(0, size - len(samples))))[: max(1, len(samples) // size) * size].reshape(-1, size)
    quiet = windows[np.argsort(windows.var(axis=1))[: 1 + int(QUIET_SHARE * len(windows))]]
    taper = np.hanning(size)
    power = (abs(np.fft.rfft((quiet - quiet.mean(axis=1, keepdims=True)) * taper)) ** 2).mean(axis=0) / (taper @ taper)
    gains = np.interp(np.fft.rfftfreq(length), np.fft.rfftfreq(size), np.sqrt(power + 1))
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gains, length) + quiet.mean()


def with_pauses(
    takes: Sequence[np.ndarray], seconds: tuple[float, float], rate: int, rng: np.random.Generator
) -> np.ndarray:
    """The takes in order, with a pause before each and after the last."""
    ends = np.cumsum((rng.uniform(*seconds, len(takes) + 1) * rate).astype(int))
    pauses = np.split(background(takes, ends[-1], rate, rng), ends[:-1])
    return np.concatenate([*(piece for pair in zip(pauses, takes, strict=False) for piece in pair), pauses[-1]])


def write_recordings(folder: Path, recordings: Iterable[Recording], rate: int) -> None:
    """A data directory that holds its own audio."""
    part: Part = {}
    for number, (key, speaker, samples, words) in enumerate(recordings):
        path = (folder / "audio" / f"{number:05d}.wav").absolute()
        samples = samples / max(1, abs(samples).max() / 32767)
        with open_output(path) as stream:
            soundfile.write(stream, samples.round().astype(np.int16), rate, format="WAV")
        part[Utterance(key, key, str(path), 0.0, None, None, speaker)] = words
    write_part(folder, part)


def grouped(part: Part, rounds: int, words: tuple[int, int]) -> Iterator[list[Utterance]]:
    """Groups of one speaker's utterances with about that many words. A round uses each utterance once."""
    speakers: dict[str, list[Utterance]] = {}
    for one in sorted(part, key=lambda one: one.key):
        speakers.setdefault(one.speaker, []).append(one)
    for speaker, own in speakers.items():
        for number in range(rounds):
            rng = seeded(SEED, speaker, number)
            waiting = [own[index] for index in rng.permutation(len(own))]
            while waiting:
                group, wanted = [waiting.pop()], rng.integers(*words, endpoint=True)
                while waiting and sum(len(part[one]) for one in group) < wanted:
                    group.append(waiting.pop())
                yield group


def write_strings(
    folder: Path,
    part: Part,
    rounds: int,
    words: tuple[int, int] = STRING_WORDS,
    pauses: tuple[float, float] = SHORT_PAUSES,
) -> None:
    """`takes` lists the utterances in each string."""
    rate = rate_of(part)
    groups = {f"{group[0].speaker}_s{number:05d}": group for number, group in enumerate(grouped(part, rounds, words))}

    def joined(key: str, group: list[Utterance]) -> Recording:
        samples = with_pauses([samples_of(one, rate) for one in group], pauses, rate, seeded(SEED, folder.name, key))
        return key, group[0].speaker, samples, [word for one in group for word in part[one]]

    write_recordings(folder, (joined(key, group) for key, group in groups.items()), rate)
    write_pairs(folder / "takes", ((key, " ".join(one.key for one in group)) for key, group in groups.items()))
