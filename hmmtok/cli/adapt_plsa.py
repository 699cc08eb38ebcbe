from typing import Any

import click

from hmmtok.adapt.plsa_file import (
    Factorisation,
    check_semi_continuous,
    factorise,
    load_factorisation,
    save_factorisation,
)
from hmmtok.adapt.plsa_weights import UNSUPERVISED_DEFAULTS, FactorOptions, PlsaOptions
from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import corpus_options, language_options, refuse_unused, seed_option, session
from hmmtok.cli.unused import drop_preset_options, names_in, warn_unused
from hmmtok.errors import HmmtokError
from hmmtok.hmm.decoder import SearchOptions
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.recognise.adapt_plsa import adapt_plsa
from hmmtok.recognise.decoding import DecodeOptions
from hmmtok.recognise.inputs import read_language


def get_factorisation(path: str, model: Model, rank: int | None) -> Factorisation:
    kept = load_factorisation(path)
    kept.check(model, path)
    if rank not in (None, kept.rank):
        raise HmmtokError(f"{path}: has rank {kept.rank}, but --rank={rank}; remove --rank or --factors")
    return kept


@click.command("adapt-plsa", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("model_out", metavar="MODEL-OUT")
@click.option("--text", metavar="TOKENS", help="Transcripts. Without them, the model decodes FEATS itself.")
@click.option("--factors", metavar="FILE", help="This model's factorisation, from --factors-out.")
@click.option("--factors-out", metavar="FILE", help="Keep the unadapted factorisation, for other speakers.")
@options_from(PlsaOptions)
@language_options
@options_from(SearchOptions)
@seed_option
@corpus_options
def command(model: str, feats: str, model_out: str, text: str | None, **values: Any) -> None:
    """Adapt a semi-continuous model's mixture weights to FEATS, through a low-rank factorisation of them.

    All of FEATS counts as one speaker or condition. Without --text, the defaults are --rank=16 and --rebuild=ratio.

    \b
    Example:
      hmmtok train-hmm --supervised --emissions=semi-continuous data data/text exp/semi.mdl
      hmmtok adapt-plsa --text=data/text --factors-out=exp/semi.plsa exp/semi.mdl data exp/adapted.mdl
      hmmtok adapt-plsa --update=u exp/semi.mdl data exp/unsupervised.mdl
    """
    factors, factors_out = values["factors"], values["factors_out"]
    if values["method"] == "reestimate":
        drop_preset_options(values, names_in(FactorOptions), "with --method=reestimate")
    given = {name: value for name, value in values.items() if value is not None}
    options = PlsaOptions.pick(given if text else {**UNSUPERVISED_DEFAULTS, **given})
    if text:
        refuse_unused(values, [SearchOptions], [], "with --text")
        if values["lm"] or values["grammar"]:
            raise HmmtokError("--lm and --grammar have no effect with --text; remove them")
    if options.method == "reestimate":
        refuse_unused(values, [FactorOptions], [], "with --method=reestimate")
        if factors or factors_out:
            raise HmmtokError("--factors and --factors-out have no effect with --method=reestimate; remove them")
    warn_unused(factors or options.method == "reestimate", ["seed"], "unless the weights are factorised here")
    warn_unused("v" not in options.free, ["keep_unvisited"], "unless --update has v")
    warn_unused(values["exact"], ["exact"], "on a semi-continuous model, which has no Gaussian selection")
    with session(values, [model, feats, text, factors], [model_out, factors_out]) as work:
        loaded, language, transcripts = (
            load_model(model),
            read_language(values["lm"], values["grammar"], values["lexicon"]),
            read_tokens(text) if text else None,
        )
        check_semi_continuous(loaded, model)
        loop = not (text or loaded.lexicon or loaded.tree or any(vars(language).values()))
        loop = loop and all(lm.order < 3 for lm in loaded.lms)
        warn_unused(loop, ["beam", "max_active"], "on the best path through a loop of units")
        factorisation = get_factorisation(factors, loaded, values["rank"]) if factors else None
        corpus, search = work.corpus(feats), DecodeOptions.pick(values)
        if options.method == "plsa" and not factorisation:
            factorisation = factorise(loaded, options.rank, values["seed"])
        adapted = adapt_plsa(loaded, corpus, transcripts, factorisation, options, work.runner, language, search)
        if factors_out and factorisation:
            save_factorisation(factors_out, factorisation)
        save_model(model_out, adapted)
