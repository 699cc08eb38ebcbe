#!/usr/bin/env python3
"""Prepare TIMIT (LDC93S1), without the SA sentences that every speaker reads.

train, train300 (300 of train, at random) and test are data directories with text, words.ctm, phones.ctm (48 phones),
phones39.ctm and phones61.ctm. examples.ctm holds each occurrence in train of ten keywords.
"""

import logging
import random
import re
from pathlib import Path
from typing import NamedTuple

from hmmtok.cli.preparation import argument_parser, run, write_pairs, write_spans
from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.io.folders import find_files
from hmmtok.io.kaldi.datadir import Utterance, write_data_dir
from hmmtok.io.keys import AUDIO_SUFFIXES
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.references import TIMIT_RATE
from hmmtok.io.text import read_lines

KEYWORDS = ("age", "artists", "children", "development", "money", "organizations", "problem", "surface", "warm", "year")
SMALL_SET = 300
FULL_SIZES = {"train": 3696, "test": 1344}
FILE_NAME = re.compile(r"(?:.*/)?(train|test)/dr\d/(\w+)/(s[ix]\d+)(?:\.wav)?(\.\w+)")

# Lee and Hon's classes. Phones that are not named keep their names, and the glottal stop is left unlabelled.
GLOTTAL_STOP = "q"
TO_48 = {
    "ax-h": "ax",
    "axr": "er",
    "em": "m",
    "eng": "ng",
    "hv": "hh",
    "nx": "n",
    "ux": "uw",
    "h#": "sil",
    "pau": "sil",
}
TO_48 |= {"bcl": "vcl", "dcl": "vcl", "gcl": "vcl", "pcl": "cl", "tcl": "cl", "kcl": "cl"}
TO_39 = {"ao": "aa", "ax": "ah", "ix": "ih", "el": "l", "en": "n", "zh": "sh", "cl": "sil", "vcl": "sil", "epi": "sil"}


class Sentence(NamedTuple):
    utterance: Utterance
    phones: list[Span]
    words: list[Span]


def read_labels(path: Path) -> list[Span]:
    spans = []
    for number, line in read_lines(path):
        found = re.fullmatch(r"(\d+)\s+(\d+)\s+(\S+)", line)
        if not found or int(found[1]) > int(found[2]):
            raise HmmtokError(f"{path}:{number}: found {line[:60]!r}; expected `start end label`, in samples")
        spans.append(Span(int(found[1]) / TIMIT_RATE, int(found[2]) / TIMIT_RATE, found[3]))
    return spans


def read_sentences(corpus: Path) -> dict[str, list[Sentence]]:
    files: dict[tuple[str, ...], dict[str, Path]] = {}
    for path in find_files(corpus.resolve()):
        if found := FILE_NAME.fullmatch(path.as_posix().lower()):
            # SI1.WAV comes before the converted twin SI1.WAV.wav that some copies have.
            files.setdefault(found.group(1, 2, 3), {}).setdefault(found[4], path)
    parts: dict[str, list[Sentence]] = {part: [] for part in FULL_SIZES}
    tally = Tally("listed")
    for (part, speaker, name), own in sorted(files.items()):
        key = f"{speaker}-{name}"
        audio = next((path for suffix, path in own.items() if suffix in AUDIO_SUFFIXES), None)
        if audio and ".phn" in own and ".wrd" in own:
            utterance = Utterance(key, key, str(audio), 0.0, None, None, speaker)
            parts[part].append(Sentence(utterance, read_labels(own[".phn"]), read_labels(own[".wrd"])))
            tally.done += 1
        else:
            tally.skip(key, "it lacks its audio, .PHN or .WRD file")
    for part, sentences in parts.items():
        if not sentences:
            raise HmmtokError(f"{corpus}: has no {part.upper()}/DRn/SPEAKER/SENTENCE files; give TIMIT's top folder")
        if len(sentences) != FULL_SIZES[part]:
            logging.warning("%s has %d utterances; the whole corpus has %d", part, len(sentences), FULL_SIZES[part])
    tally.finish(corpus)
    return parts


def mapped(spans: list[Span], table: dict[str, str]) -> list[Span]:
    return [span._replace(label=table.get(span.label, span.label)) for span in spans if span.label != GLOTTAL_STOP]


def write_part(folder: Path, sentences: list[Sentence]) -> None:
    write_data_dir(folder, [one.utterance for one in sentences])
    words = {one.utterance.key: one.words for one in sentences}
    write_pairs(folder / "text", ((key, " ".join(span.label for span in spans)) for key, spans in words.items()))
    write_spans(folder / "words.ctm", words)
    phones = {one.utterance.key: one.phones for one in sentences}
    write_spans(folder / "phones61.ctm", phones)
    for name, table in (("phones.ctm", TO_48), ("phones39.ctm", TO_39)):
        phones = {key: mapped(spans, table) for key, spans in phones.items()}
        write_spans(folder / name, phones)


def find_examples(corpus: Path, sentences: list[Sentence]) -> dict[str, list[Span]]:
    examples = {one.utterance.key: [span for span in one.words if span.label in KEYWORDS] for one in sentences}
    spoken = [span.label for spans in examples.values() for span in spans]
    if not spoken:
        raise HmmtokError(f"{corpus}: no training sentence holds a keyword ({some(KEYWORDS)}); give the whole corpus")
    if unspoken := [word for word in KEYWORDS if word not in spoken]:
        logging.warning("no training sentence holds %s", ", ".join(unspoken))
    logging.info("%d examples of %d keywords", len(spoken), len(set(spoken)))
    return examples


def prepare(corpus: Path, data: Path, seed: int) -> None:
    parts = read_sentences(corpus)
    train = parts["train"]
    examples = find_examples(corpus, train)
    parts["train300"] = random.Random(seed).sample(train, min(SMALL_SET, len(train)))
    for name, sentences in parts.items():
        write_part(data / name, sentences)
    write_spans(data / "examples.ctm", examples)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for choosing train300")
    run(prepare, parser)
