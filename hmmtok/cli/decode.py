import dataclasses
import logging
from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.cli.session import corpus_options, language_options, session
from hmmtok.cli.unused import chosen, names_in, warn_unused
from hmmtok.cli.unused_rules import check_search_options
from hmmtok.errors import HmmtokError
from hmmtok.features.sources import placements_in
from hmmtok.hmm.model_file import load_model
from hmmtok.hmm.posteriors import PosteriorOptions
from hmmtok.io.kaldi.tables import read_int_vectors
from hmmtok.options import flag_name
from hmmtok.recognise.decode_sgmm import decode_with_sgmm
from hmmtok.recognise.decoding import DecodeOptions, Wanted, decode_corpus, prepare_decoding
from hmmtok.recognise.inputs import read_language
from hmmtok.recognise.results import Destinations, write_results
from hmmtok.train.sgmm_tokenizer import is_sgmm

log = logging.getLogger(__name__)

NEED_A_SEARCH = ["lexicon", "lm", "grammar", "nbest", "lattices", "lattice_beam", "posteriors"]


def check_options(values: dict[str, Any], options: DecodeOptions) -> None:
    if values["sgmm"]:
        for name in filter(chosen, [*NEED_A_SEARCH, *names_in(PosteriorOptions, DecodeOptions)]):
            raise HmmtokError(f"{flag_name(name)} is for HMMs, and has no effect with --sgmm; remove one of them")
    elif values["bounds"]:
        raise HmmtokError("--bounds has no effect without --sgmm; give both or neither")
    warn_unused(not values["lattices"], ["lattice_beam"], "without --lattices")
    warn_unused(not values["posteriors"], names_in(PosteriorOptions), "without --posteriors")
    asked = [name for name in ("fmllr", "mllr") if values[name]]
    warn_unused(not options.adapt_passes, asked, "with --adapt-passes=0")


@click.command("decode", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("tokens")
@language_options
@click.option("--ctm", metavar="FILE", help="Write the tokens with their times.")
@click.option("--unit-ctm", metavar="FILE", help="Write the phones or units inside the words, with their times.")
@click.option("--nbest", type=click.IntRange(1, 10000), help="Write the N best distinct strings, as KEY-1 to KEY-N.")
@click.option("--scores", metavar="FILE", help="Write each string's log score.")
@click.option("--lattices", metavar="FILE", help="Write lattices.")
@click.option(
    "--lattice-beam", type=click.FloatRange(0, 1e4), default=10.0, help="Their depth, in log score.  [default: 10]"
)
@click.option("--posteriors", metavar="WSPEC", help="Write posteriorgrams.")
@switch("--sgmm", "Tokenize as cluster-sgmm does: cut into segments, and name each by its likeliest component.")
@click.option("--bounds", metavar="BOUNDS", help="The segments, for --sgmm. By default it cuts as it was trained.")
@options_from(PosteriorOptions, DecodeOptions)
@corpus_options
def command(model: str, feats: str, tokens: str, **values: Any) -> None:
    """Recognise units; or words, given a lexicon or a model that was trained on words.

    \b
    Example:
      hmmtok decode --ctm=exp/hmm.ctm exp/final.mdl data exp/hmm.txt
      hmmtok decode --nbest=3 exp/words.mdl data ark,t:-
      hmmtok decode --sgmm exp/sgmm.mdl data exp/sgmm-again.txt
    """
    options, bounds = DecodeOptions.pick(values), values["bounds"]
    check_options(values, options)
    to = Destinations(tokens, *(values[name] for name in ("ctm", "unit_ctm", "scores", "lattices", "posteriors")))
    with session(values, [model, feats, bounds], vars(to).values()) as work:
        loaded, language = load_model(model), read_language(values["lm"], values["grammar"], values["lexicon"])
        wanted = Wanted(
            values["nbest"] or 0,
            values["lattice_beam"] if to.lattices else None,
            PosteriorOptions.for_model(loaded, values) if to.posteriors else None,
        )
        if values["sgmm"]:
            table = read_int_vectors(bounds) if bounds else None
            results = decode_with_sgmm(loaded, work.corpus(feats), table, work.runner, model)
            write_results(results, loaded.units, loaded, to, placements_in(feats))
            return
        if is_sgmm(loaded):
            log.info("decoding with the HMMs that stand for this SGMM; --sgmm tokenizes with the SGMM itself")
        adapts = loaded.speaker_training or options.fmllr or options.mllr
        warn_unused(not adapts and options.adapt_passes, ["adapt_passes"], "on this model without --fmllr or --mllr")
        decoder, corpus = prepare_decoding(loaded, work.corpus(feats, hashed=False), language, options, work.runner)
        check_search_options(decoder, bool(wanted.nbest or to.lattices), bool(to.posteriors))
        if wanted.lattice_beam and not options.beam:  # a lattice holds only what the search kept
            decoder = dataclasses.replace(decoder, beam=max(decoder.beam, 1.5 * wanted.lattice_beam))
        write_results(
            decode_corpus(decoder, corpus, work.runner, wanted), decoder.words, loaded, to, placements_in(feats)
        )
