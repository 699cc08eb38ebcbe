from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.io.matching import shared_ids
from hmmtok.io.streams import check_outputs
from hmmtok.io.text import read_map
from hmmtok.topics.count_ngrams import NgramOptions, extract_ngrams
from hmmtok.topics.labels import warn_of_lookalikes
from hmmtok.topics.ngrams import check_replaceable, write_libsvm, write_libsvm_key, write_ngrams


@click.command("extract-ngrams", cls=Command)
@click.argument("tokens", nargs=-1, required=True)
@click.argument("output", metavar="NGRAMS")
@options_from(NgramOptions)
@click.option("--utt2doc", metavar="FILE", help="Pool utterances into documents, by `utterance document` lines.")
@click.option("--libsvm", metavar="FILE", help="Also write the counts in LIBSVM's text format.")
@click.option("--libsvm-key", metavar="FILE", help="Write what the lines, classes and features of --libsvm stand for.")
@click.option("--labels", metavar="FILE", help="`document topic` lines, for the classes of --libsvm.")
def command(
    tokens: tuple[str, ...],
    output: str,
    utt2doc: str | None,
    libsvm: str | None,
    libsvm_key: str | None,
    labels: str | None,
    **values: Any,
) -> None:
    """Count the n-grams of each document, for `hmmtok classify`.

    Each TOKENS is a token table or a lattice file. Several are the output of different tokenizers for the same audio,
    and their n-grams are joined. Lattices give expected counts.

    \b
    Example:
      hmmtok extract-ngrams --order=4 units.txt units.ngrams
    """
    if labels and not libsvm:
        raise click.UsageError("--labels only sets the classes of --libsvm; give both or neither.")
    options = NgramOptions.pick(values)
    check_outputs([*tokens, utt2doc, labels], [output, libsvm, libsvm_key])
    check_replaceable(output)
    ngrams = extract_ngrams(tokens, options, read_map(utt2doc) if utt2doc else None)
    topics = read_map(labels, ngrams.documents) if labels else {}
    if labels:
        shared_ids(topics, ngrams.documents, labels, "the n-grams", "they are not used")
        warn_of_lookalikes(topics.values())
    if libsvm:
        write_libsvm(libsvm, ngrams, topics)
    if libsvm_key:
        write_libsvm_key(libsvm_key, ngrams, topics)
    write_ngrams(output, ngrams)
