#!/usr/bin/env python3
"""Make a data directory of all the Mboshi corpus's audio, with LIMSI's times for the dev set: phones.ctm, words.ctm."""

import logging
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, required, run, write_spans
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import scan_audio, write_data_dir
from hmmtok.io.labels.ctm import SILENCE, Span
from hmmtok.io.matching import shared_ids

ALIGNMENT = "forced_alignments_supervised_spkr/limsi-align/dev0.seg"
WORD_MARK, PAUSES = b"#@ word=", ("[silence]", "<s>", "</s>")


def read_alignment(path: Path) -> tuple[dict[str, list[Span]], dict[str, list[Span]]]:
    """Phones and words. A word's line `#@ word=...` comes before its phones' lines.

    Those are `utterance id:LCRn 1 start d1 d2 d3`: phone C, its first frame counted from 1, and its states' frames.
    """
    phones: dict[str, list[Span]] = {}
    words: dict[str, list[Span]] = {}
    word, is_new = "", False
    for number, line in enumerate(path.read_bytes().splitlines(), 1):
        if line.startswith(WORD_MARK):
            word, is_new = line.removeprefix(WORD_MARK).split()[0].decode("utf-8", "replace"), True
        if line.startswith(b"#") or not line.strip():
            continue
        try:
            key, triphone, _, first, *durations = (field.decode("latin-1") for field in line.split())
            phone, start = triphone.partition(":")[2][1], int(first) - 1
            end = start + sum(map(int, durations))
        except (ValueError, IndexError):
            raise HmmtokError(f"{path}:{number}: not a line of LIMSI's alignment; copy the file again") from None
        phones.setdefault(key, []).append(Span(start / 100, end / 100, SILENCE if phone == "." else phone))
        if word and word not in PAUSES:
            own = words.setdefault(key, [])
            own.append(Span(start / 100 if is_new or not own else own.pop().start, end / 100, word))
        is_new = False
    return phones, words


def prepare(corpus: Path, data: Path) -> None:
    # Other folders of a whole clone may repeat these recordings.
    parts = (required(corpus, f"full_corpus_newsplit/{part}") for part in ("train", "dev"))
    utterances = [utterance for part in parts for utterance in scan_audio(part, speakers="prefix")]
    phones, words = read_alignment(required(corpus, ALIGNMENT))
    aligned = shared_ids(phones, [one.key for one in utterances], ALIGNMENT, "the audio", "they are left out")
    write_data_dir(data, utterances)
    write_spans(data / "phones.ctm", {key: phones[key] for key in aligned})
    write_spans(data / "words.ctm", {key: words[key] for key in aligned if key in words})
    logging.info("%d utterances, %d with phone times", len(utterances), len(aligned))


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
