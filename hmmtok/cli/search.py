import logging
import math
import re
from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.cli.session import corpus_options, session
from hmmtok.cli.unused import names_in, warn_unused
from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.model_file import load_model, tokenizer_id
from hmmtok.hmm.posteriors import PosteriorOptions
from hmmtok.io.kaldi.tables import feature_specifier, read_matrices
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.hits import read_hits, write_hits
from hmmtok.io.provenance import check_posteriors
from hmmtok.io.specifiers import is_specifier
from hmmtok.io.text import read_map
from hmmtok.search.by_example import TermSearchOptions
from hmmtok.search.index_file import files_of_index, is_index
from hmmtok.search.request import Request

log = logging.getLogger(__name__)

SPAN = re.compile(r"(?:(.+):)?(\d+\.?\d*|\.\d+)-(\d+\.?\d*|\.\d+)")


def example_spans(query: str, keys: list[str], values: dict[str, Any]) -> dict[str, list[Span]]:
    if values["span"]:
        found = SPAN.fullmatch(values["span"].strip())
        if not found or (not found[1] and len(keys) > 1) or float(found[2]) >= float(found[3]):
            raise HmmtokError(
                f"--span={values['span']}: write {keys[0]}:1.2-1.9, in seconds; one recording needs no id"
            )
        return {found[1] or keys[0]: [Span(float(found[2]), float(found[3]), found[1] or keys[0])]}
    text = None if is_specifier(query) else Path(query, "text")
    table = values["terms"] or (text if text and text.is_file() else None)
    terms = read_map(table, set(keys)) if table else {key: key for key in keys}
    if not any(key in terms for key in keys):
        raise HmmtokError(f"{table}: its ids ({some(terms)}) match no query ({some(keys)}); make the ids agree")
    return {key: [Span(0, math.inf, terms.get(key, key))] for key in keys}


@click.command("search", cls=Command)
@click.argument("model")
@click.argument("query", metavar="QUERY-FEATS")
@click.argument("feats")
@click.argument("hits")
@click.option("--terms", metavar="FILE", help="`example term` lines. By default a data directory's text, or the ids.")
@click.option("--span", metavar="[ID:]START-END", help="The query is this part, in seconds, of one utterance.")
@click.option(
    "--spans", metavar="CTM", help="The examples are these parts of the utterances, labelled with their terms."
)
@click.option(
    "--word",
    "words",
    metavar="TEXT",
    multiple=True,
    help="Take only this word or phrase from --spans. It may be repeated.",
)
@click.option("--confirmed", metavar="HITS", help="Lines of an earlier HITS that are right: they become examples too.")
@switch("--from-posteriors", "FEATS holds posteriorgrams, as `decode --posteriors` wrote them with this MODEL.")
@options_from(TermSearchOptions, PosteriorOptions)
@corpus_options
def command(
    model: str,
    query: str,
    feats: str,
    hits: str,
    words: list[str],
    confirmed: str | None,
    from_posteriors: bool,
    **values: Any,
) -> None:
    """Find where terms are spoken, given spoken examples. Examples of one term are fused.

    QUERY-FEATS and FEATS are features; or audio: a recording, a folder or a data directory; or an index, which is far
    faster. HITS gets `term utterance start end score` lines, best first.

    \b
    Example:
      hmmtok search --span=0.3-0.8 exp/final.mdl query.wav data exp/hits.txt
      hmmtok search --max-hits=3 exp/final.mdl query.wav exp/index exp/best.txt
      hmmtok search --confirmed=exp/best.txt exp/final.mdl query.wav exp/index -
    """
    options = TermSearchOptions.pick(values)
    if sum(bool(values[name]) for name in ("terms", "span", "spans")) > 1:
        raise HmmtokError("--terms, --span and --spans each say what the examples are; give one of them")
    if from_posteriors and options.compare != "posteriors":
        raise HmmtokError("--from-posteriors cannot go with --compare=features; remove one of them")
    if from_posteriors and (confirmed or is_index(feats)):
        raise HmmtokError("--from-posteriors cannot go with an index or with --confirmed; remove it")
    if words and not values["spans"]:
        raise HmmtokError("--word has no effect without --spans; give the words.ctm that `hmmtok align-text` wrote")
    warn_unused(options.compare == "features", ["smoothing", *names_in(PosteriorOptions)], "with --compare=features")
    warn_unused(from_posteriors, ["utt2spk"], "with --from-posteriors; give it to `hmmtok decode`")
    warn_unused(is_index(feats), ["utt2spk"], "on an index; give it to `hmmtok index`")
    warn_unused(not is_index(feats), ["candidates"], "without an index")
    inputs = [model, query, feats, values["terms"], values["spans"], confirmed]
    with session(values, [*inputs, *files_of_index(query), *files_of_index(feats)], [hits]) as work:
        loaded = load_model(model)
        if from_posteriors:
            check_posteriors(feature_specifier(feats), tokenizer_id(loaded), model)
        further = read_hits(confirmed) if confirmed else []
        if confirmed and not further:
            log.warning("%s: holds no hits, and so adds no examples", confirmed)
        request = Request(loaded, query, feats, values, work.runner, model_name=model)
        if values["spans"]:
            request.add_ctm(values["spans"], words)
        else:
            request.add_examples(example_spans(query, request.query_keys, values))
        write_hits(hits, request.stored_hits(read_matrices(feats)) if from_posteriors else request.hits(further))
