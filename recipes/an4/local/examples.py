#!/usr/bin/env python3
"""Set up term search: examples.ctm has the terms as ten speakers say them, and documents/ all other speakers' audio."""

import logging
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, run, write_pairs, write_spans
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import read_data_dir, write_data_dir
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.ctm import read_ctm

NUM_SPEAKERS = 10


def prepare(corpus: Path, data: Path, terms: str, alignment: Path) -> None:
    utterances, text, words = read_data_dir(corpus / "all"), read_tokens(corpus / "all/text"), read_ctm(alignment)
    aligned = sorted({one.speaker for one in utterances if one.key in words})
    speakers = aligned[:: max(1, len(aligned) // NUM_SPEAKERS)][:NUM_SPEAKERS]
    examples = {
        one.key: [span for span in words.get(one.key, []) if span.label in terms.split()]
        for one in utterances
        if one.speaker in speakers
    }
    found = [span.label for spans in examples.values() for span in spans]
    if unspoken := [term for term in terms.split() if term not in found]:
        raise HmmtokError(f"--terms: the ten speakers never say {', '.join(unspoken)}; choose other words")
    documents = [one for one in utterances if one.speaker not in speakers]
    write_spans(data / "examples.ctm", examples)
    write_data_dir(data / "documents", documents)
    write_pairs(data / "documents/text", ((one.key, " ".join(text[one.key])) for one in documents))
    logging.info("%d examples of %d terms, and %d documents", len(found), len(set(found)), len(documents))


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--terms", required=True, help="with spaces between them")
    parser.add_argument("--alignment", required=True, type=Path, metavar="CTM", help="the training set's words")
    run(prepare, parser)
