from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import session, training_options
from hmmtok.cli.unused_rules import check_pipeline_options
from hmmtok.hmm.model_file import save_model
from hmmtok.train.gmm import GmmOptions, train_gmm


@click.command("train-gmm", cls=Command)
@click.argument("feats")
@click.argument("model")
@options_from(GmmOptions)
@training_options
def command(feats: str, model: str, **values: Any) -> None:
    """Fit one GMM to the frames, whatever their order. Its posteriors are the usual baseline of term search.

    It takes about 100,000 frames at most, spread over FEATS. Search with `hmmtok search --config=search-gmm`.

    \b
    Example:
      hmmtok train-gmm --num-gauss=20 data exp/gmm.mdl
    """
    options = GmmOptions.pick(values)
    check_pipeline_options(values)
    with session(values, [feats], [model]) as work:
        corpus = work.corpus(feats)
        save_model(model, train_gmm(corpus, work.start_training(corpus, options), options, values["seed"], work.runner))
