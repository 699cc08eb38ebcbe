#!/usr/bin/env python3
"""Prepare Switchboard-1 Release 2 (LDC97S62) for topic detection. No transcript is read.

units (non-target sides), train and test are data directories in which a conversation side is both the speaker and, in
utt2doc, the document. train and test have `labels`, and test has `trials`: each topic's own sides and its impostors.
"""

import csv
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from protocol import TARGETS, Side, design
from tqdm import tqdm
from turns import find_turns, frame_levels

from hmmtok.cli.preparation import argument_parser, run, write_pairs
from hmmtok.errors import HmmtokError, some
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.folders import find_files, with_suffix_in
from hmmtok.io.kaldi.datadir import Utterance, write_data_dir
from hmmtok.io.keys import AUDIO_SUFFIXES
from hmmtok.io.text import read_lines


def read_rows(path: Path) -> Iterator[list[str]]:
    return csv.reader((line for _, line in read_lines(path)), skipinitialspace=True)


def read_topics(path: Path) -> dict[int, int]:
    """Each conversation's topic. A header row, and conversations whose topic is UNK, are left out."""
    return {
        int(row[0]): int(row[4]) for row in read_rows(path) if len(row) > 4 and row[0].isdigit() and row[4].isdigit()
    }


def check_descriptions(path: Path) -> None:
    for row in read_rows(path):
        topic = TARGETS.get(int(row[1])) if len(row) > 1 and row[1].isdigit() else None
        if topic and topic.hint not in row[0].lower():
            logging.warning("%s: topic %s is %r there, but is labelled %s here", path, row[1], row[0], topic.name)


def cut_call(path: Path, conversation: int) -> dict[Side, list[Utterance]]:
    levels = [frame_levels(*read_audio(str(path), channel=channel)) for channel in (0, 1)]
    sides = {}
    for channel in (0, 1):
        side = Side(conversation, channel)
        sides[side] = [
            Utterance(
                f"{side.key}_{start * 100:06.0f}-{end * 100:06.0f}",
                side.recording,
                str(path),
                start,
                end,
                channel,
                side.key,
            )
            for start, end in find_turns(levels[channel], levels[1 - channel])
        ]
    return sides


def prepare(corpus: Path, data: Path, conv_tab: Path | None, seed: int) -> None:
    files = find_files(corpus.resolve())
    by_name = {path.name.lower(): path for path in files}
    conv_tab = conv_tab or by_name.get("conv_tab.csv") or by_name.get("conv.tab")
    if not conv_tab:
        raise HmmtokError(f"{corpus}: has no conv_tab.csv; get it from the LDC's documentation, and give --conv-tab")
    if descriptions := by_name.get("topic_tab.csv") or by_name.get("topic.tab"):
        check_descriptions(descriptions)
    calls = with_suffix_in(files, AUDIO_SUFFIXES)
    audio = {int(path.stem[2:]): path for path in calls if re.fullmatch(r"sw0?\d{4}", path.stem.lower())}
    if not audio:
        raise HmmtokError(f"{corpus}: has no audio named like sw02001.sph; give the folder that holds the discs")
    protocol = design({number: topic for number, topic in read_topics(conv_tab).items() if number in audio}, seed)

    wanted = sorted(side for part in protocol.parts.values() for side in part)
    utterances: dict[Side, list[Utterance]] = {}
    for conversation in tqdm(sorted({side.conversation for side in wanted}), "cutting calls", disable=None):
        utterances |= cut_call(audio[conversation], conversation)
    if silent := [side.key for side in wanted if not utterances[side]]:
        logging.warning("leaving out %d sides with no speech: %s", len(silent), some(silent))
    parts = {name: [one for side in sides for one in utterances[side]] for name, sides in protocol.parts.items()}
    if empty := [name for name, part in parts.items() if not part]:
        raise HmmtokError(f"{corpus}: found no speech in the sides for {some(empty)}; check the audio")

    for name, part in parts.items():
        write_data_dir(data / name, part)
        write_pairs(data / name / "utt2doc", ((one.key, one.speaker) for one in part))
        labels = [(side.key, label) for side, label in protocol.parts[name].items() if utterances[side]]
        if name != "units":
            write_pairs(data / name / "labels", labels)
        logging.info("%s: %d utterances of %d sides", name, len(part), len(labels))
    write_pairs(data / "test/trials", ((topic, side.key) for topic, side in protocol.trials if utterances[side]))


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--conv-tab", type=Path, metavar="FILE", help="conv_tab.csv, if it is not in CORPUS-DIR")
    parser.add_argument("--seed", type=int, default=0, help="for choosing the sides and the impostors")
    run(prepare, parser)
