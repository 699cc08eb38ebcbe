#!/usr/bin/env python3
"""Make a data directory of all the Mboshi corpus's audio, and in it phones.ctm: LIMSI's phone times for the dev set."""

import logging
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, required, run, write_spans
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import scan_audio, write_data_dir
from hmmtok.io.labels.ctm import SILENCE, Span
from hmmtok.io.matching import shared_ids

ALIGNMENT = "forced_alignments_supervised_spkr/limsi-align/dev0.seg"


def read_phones(path: Path) -> dict[str, list[Span]]:
    """Lines are `utterance id:LCRn 1 start d1 d2 d3`: phone C, its first frame counted from 1, its states' frames."""
    phones: dict[str, list[Span]] = {}
    for number, line in enumerate(path.read_bytes().splitlines(), 1):
        if line.startswith(b"#") or not line.strip():
            continue
        try:
            key, triphone, _, first, *durations = (field.decode("latin-1") for field in line.split())
            phone, start = triphone.partition(":")[2][1], int(first) - 1
            end = start + sum(map(int, durations))
        except (ValueError, IndexError):
            raise HmmtokError(f"{path}:{number}: not a line of LIMSI's alignment; copy the file again") from None
        phones.setdefault(key, []).append(Span(start / 100, end / 100, SILENCE if phone == "." else phone))
    return phones


def prepare(corpus: Path, data: Path) -> None:
    # Other folders of a whole clone may repeat these recordings.
    parts = (required(corpus, f"full_corpus_newsplit/{part}") for part in ("train", "dev"))
    utterances = [utterance for part in parts for utterance in scan_audio(part, speakers="prefix")]
    phones = read_phones(required(corpus, ALIGNMENT))
    aligned = shared_ids(phones, [one.key for one in utterances], ALIGNMENT, "the audio", "they are left out")
    write_data_dir(data, utterances)
    write_spans(data / "phones.ctm", {key: phones[key] for key in aligned})
    logging.info("%d utterances, %d with phone times", len(utterances), len(aligned))


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
