from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import session, training_options
from hmmtok.cli.unused import names_in, warn_unused
from hmmtok.cli.unused_rules import check_pipeline_options
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.train.dphmm.options import DpOptions
from hmmtok.train.dphmm.sampler import train_dphmm
from hmmtok.train.segment import SegmentOptions
from hmmtok.train.strings import strings_from_table


@click.command("train-dphmm", cls=Command)
@click.argument("feats")
@click.argument("model")
@click.option("--tokens", metavar="TOKENS", help="Start from these strings, rather than as --start says.")
@options_from(DpOptions, SegmentOptions)
@training_options
def command(feats: str, model: str, tokens: str | None, **values: Any) -> None:
    """Find units, and how many there are, by Gibbs sampling of a Dirichlet-process HMM.

    If it is interrupted, the same command resumes.

    \b
    Example:
      hmmtok train-dphmm --num-rounds=20 data exp/dphmm.mdl
    """
    options, segments = DpOptions.pick(values), SegmentOptions.pick(values)
    check_pipeline_options(values)
    warn_unused(not options.split_merge, ["merge_discount"], "with --split-merge=false")
    warn_unused(tokens, ["start", "initial_units", *names_in(SegmentOptions)], "with --tokens")
    warn_unused(not tokens and options.start == "random", names_in(SegmentOptions), "with --start=random")
    with session(values, [feats, tokens], [model]) as work:
        corpus, strings = work.corpus(feats), None
        if tokens:
            corpus, strings = strings_from_table(corpus, read_tokens(tokens))
        pipeline = work.start_training(corpus, options, segments, strings, corpus.keys)
        save_model(model, train_dphmm(corpus, pipeline, options, values["seed"], work.runner, strings, segments))
