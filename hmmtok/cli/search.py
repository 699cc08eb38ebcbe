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
from hmmtok.io.labels.ctm import Span, read_ctm
from hmmtok.io.labels.hits import write_hits
from hmmtok.io.provenance import check_posteriors
from hmmtok.io.specifiers import is_specifier
from hmmtok.io.text import read_map
from hmmtok.recognise.inputs import open_speech
from hmmtok.search.by_example import TermSearchOptions, prepare_search, search_documents, search_stored

SPAN = re.compile(r"(?:(.+):)?(\d+\.?\d*|\.\d+)-(\d+\.?\d*|\.\d+)")


def example_spans(query: str, keys: list[str], values: dict[str, Any]) -> dict[str, list[Span]]:
    if values["spans"]:
        return read_ctm(values["spans"])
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
@switch("--from-posteriors", "FEATS holds posteriorgrams, as `decode --posteriors` wrote them with this MODEL.")
@options_from(TermSearchOptions, PosteriorOptions)
@corpus_options
def command(model: str, query: str, feats: str, hits: str, from_posteriors: bool, **values: Any) -> None:
    """Find where terms are spoken, given spoken examples. Examples of one term are fused.

    QUERY-FEATS and FEATS are features, or audio: a recording, a folder or a data directory. HITS gets
    `term utterance start end score` lines, best first.

    \b
    Example:
      hmmtok search --span=0.3-0.8 exp/final.mdl query.wav data exp/hits.txt
      hmmtok decode --posteriors=ark:exp/posteriors.ark exp/final.mdl data /dev/null
      hmmtok search --from-posteriors exp/final.mdl query.wav ark:exp/posteriors.ark -
    """
    options, posteriors = TermSearchOptions.pick(values), PosteriorOptions.pick(values)
    if sum(bool(values[name]) for name in ("terms", "span", "spans")) > 1:
        raise HmmtokError("--terms, --span and --spans each say what the examples are; give one of them")
    if from_posteriors and options.compare != "posteriors":
        raise HmmtokError("--from-posteriors cannot go with --compare=features; remove one of them")
    warn_unused(options.compare == "features", ["smoothing", *names_in(PosteriorOptions)], "with --compare=features")
    warn_unused(from_posteriors, ["utt2spk"], "with --from-posteriors; give it to `hmmtok decode`")
    with session(values, [model, query, feats, values["terms"], values["spans"]], [hits]) as work:
        loaded = load_model(model)
        if from_posteriors:
            check_posteriors(feature_specifier(feats), tokenizer_id(loaded), model)
        reading = {"model_name": model, "frame_shift": values["frame_shift"]}
        queries = open_speech(query, loaded, work.runner, spool="queries", **reading)
        spans = example_spans(query, queries.all_keys, values)
        searcher, terms = prepare_search(loaded, queries, spans, options, posteriors, work.runner)
        if from_posteriors:
            found = search_stored(terms, read_matrices(feats), searcher, feats)
        else:
            documents = open_speech(feats, loaded, work.runner, utt2spk=values["utt2spk"], **reading)
            found = search_documents(loaded, documents, terms, searcher, work.runner)
        write_hits(hits, found)
