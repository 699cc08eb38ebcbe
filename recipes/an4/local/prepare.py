#!/usr/bin/env python3
"""Prepare CMU's AN4: lexicons, lm.arpa, and the data directories all, train, test, train_sub and dev, each with `text`.

dev is every fifth speaker of train, for tuning, and train_sub is the rest. lexicon_positions.txt is lexicon.txt with
each phone marked as beginning, inside, ending or the whole of its word.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, required, run, write_pairs
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import Utterance, scan_audio, write_data_dir
from hmmtok.io.matching import shared_ids
from hmmtok.io.streams import open_output
from hmmtok.io.text import read_lines

DEV_STRIDE = 5


def read_transcription(path: Path) -> dict[str, str]:
    transcripts = {}
    for number, line in read_lines(path):
        found = re.fullmatch(r"(.*)\((\w+-\w+-\w+)\)", line)
        if not found:
            raise HmmtokError(f"{path}:{number}: found {line[:60]!r}; expected `WORD WORD (sentence-speaker-b)`")
        transcripts[found[2]] = " ".join(word for word in found[1].split() if word not in ("<s>", "</s>", "<sil>"))
    return transcripts


def read_part(corpus: Path, part: str, audio: dict[str, Utterance]) -> dict[Utterance, str]:
    """Each utterance and its words. The speaker moves to the front of the id, as Kaldi's sort order needs."""
    path = required(corpus, f"etc/an4_{part}.transcription")
    transcripts = read_transcription(path)
    utterances = {}
    for name in shared_ids(transcripts, audio, str(path), "the audio", "they are left out"):
        sentence, speaker, microphone = name.split("-")
        key = f"{speaker}-{sentence}-{microphone}"
        utterances[replace(audio[name], key=key, recording=key, speaker=speaker)] = transcripts[name]
    return utterances


def read_dictionary(path: Path) -> set[tuple[str, str]]:
    """Sphinx numbers a word's further pronunciations: A, A(2)."""
    entries = (line.split() for _, line in read_lines(path))
    return {(re.sub(r"\(\d+\)$", "", word), " ".join(phones)) for word, *phones in entries}


def with_positions(spelling: str) -> str:
    phones = spelling.split()
    marks = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
    return " ".join(f"{phone}_{mark}" for phone, mark in zip(phones, marks, strict=True))


def prepare(corpus: Path, data: Path) -> None:
    audio = {one.key: one for one in scan_audio(required(corpus, "wav"))}
    parts = {part: read_part(corpus, part, audio) for part in ("train", "test")}
    lexicon = read_dictionary(required(corpus, "etc/an4.dic"))
    language_model = required(corpus, "etc/an4.lm").read_bytes()
    held_out = sorted({one.speaker for one in parts["train"]})[::DEV_STRIDE]
    parts["dev"] = {one: words for one, words in parts["train"].items() if one.speaker in held_out}
    parts["train_sub"] = {one: words for one, words in parts["train"].items() if one.speaker not in held_out}
    parts["all"] = parts["train"] | parts["test"]
    for name, part in parts.items():
        write_data_dir(data / name, part)
        write_pairs(data / name / "text", ((one.key, words) for one, words in part.items()))
        logging.info("%s: %d utterances of %d speakers", name, len(part), len({one.speaker for one in part}))
    write_pairs(data / "lexicon.txt", lexicon)
    write_pairs(data / "lexicon_positions.txt", ((word, with_positions(phones)) for word, phones in lexicon))
    with open_output(data / "lm.arpa") as stream:
        stream.write(language_model)


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
