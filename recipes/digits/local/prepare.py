#!/usr/bin/env python3
"""Prepare spoken digits: the data directories all, train, test, train_sub and dev, each with `text`.

CORPUS-DIR is the Free Spoken Digit Dataset, whose takes 0 to 4 are the official test set and whose ids become
`speaker_digit_take`; or it holds Kaldi data directories train/ and test/. dev is every fifth utterance of train, for
tuning, and train_sub is the rest. strings_train, strings_dev and strings_test join the utterances of train_sub, dev
and test into connected strings, and pauses_test puts each test utterance between long pauses. grammar.txt allows one
word if every utterance has one, and otherwise any number.
"""

import logging
import re
from dataclasses import replace
from pathlib import Path

from joining import Part, read_part, write_part, write_strings

from hmmtok.cli.preparation import argument_parser, run
from hmmtok.errors import HmmtokError, some
from hmmtok.io.kaldi.datadir import scan_audio
from hmmtok.io.streams import open_text_output

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
TEST_TAKES = 5
DEV_STRIDE = 5
ENOUGH_WORDS, MOST_ROUNDS = 1200, 4  # a small set is joined several times, each in a new order
LONG_PAUSES = (1.0, 2.0)  # seconds


def read_fsdd(corpus: Path) -> dict[str, Part]:
    parts: dict[str, Part] = {"train": {}, "test": {}}
    for one in scan_audio(corpus / "recordings" if (corpus / "recordings").is_dir() else corpus):
        if not (found := re.fullmatch(r"([0-9])_(\S+)_([0-9]+)", Path(one.source).stem)):
            logging.warning("skipping %s: its name is not digit_speaker_take", one.source)
            continue
        digit, speaker, take = int(found[1]), found[2], int(found[3])
        key = f"{speaker}_{digit}_{take:02d}"
        part = parts["test" if take < TEST_TAKES else "train"]
        part[replace(one, key=key, recording=key, speaker=speaker)] = [DIGITS[digit]]
    if not all(parts.values()):
        raise HmmtokError(
            f"{corpus}: has neither recordings like 7_theo_12.wav, with takes below and from {TEST_TAKES}, nor data "
            "directories train/ and test/; give the corpus's top folder"
        )
    return parts


def write_grammar(path: Path, parts: dict[str, Part]) -> None:
    isolated = all(len(words) == 1 for part in parts.values() for words in part.values())
    with open_text_output(path) as stream:
        for word in sorted({word for words in parts["train"].values() for word in words}):
            stream.write(f"0 {int(isolated)} {word} {word}\n")
        stream.write(f"{int(isolated)}\n")


def prepare(corpus: Path, data: Path) -> None:
    if (corpus / "train" / "wav.scp").exists():
        parts = {name: read_part(corpus / name) for name in ("train", "test")}
    else:
        parts = read_fsdd(corpus)
    if both := {one.key for one in parts["train"]} & {one.key for one in parts["test"]}:
        raise HmmtokError(f"{corpus}: train and test share ids ({some(sorted(both))}); make them differ")
    ordered = sorted(parts["train"], key=lambda one: one.key)
    parts["dev"] = {one: parts["train"][one] for one in ordered[::DEV_STRIDE]}
    parts["train_sub"] = {one: parts["train"][one] for one in ordered if one not in parts["dev"]}
    for name, part in parts.items():
        if not any(part.values()):
            raise HmmtokError(f"{corpus}: gives no transcribed words for {name}; add utterances")
    parts["all"] = parts["train"] | parts["test"]
    for name, part in parts.items():
        write_part(data / name, part)
    write_grammar(data / "grammar.txt", parts)
    for name, part in (("train", parts["train_sub"]), ("dev", parts["dev"]), ("test", parts["test"])):
        rounds = max(1, min(MOST_ROUNDS, ENOUGH_WORDS // sum(map(len, part.values()))))
        write_strings(data / f"strings_{name}", part, rounds)
    write_strings(data / "pauses_test", parts["test"], 1, (0, 0), LONG_PAUSES)


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
