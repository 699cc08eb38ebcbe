from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import session, training_options
from hmmtok.cli.unused import warn_unused
from hmmtok.cli.unused_rules import check_pipeline_options, check_som_options
from hmmtok.hmm.model_file import save_model
from hmmtok.train.som.schedule import SomOptions, train_som


@click.command("train-som", cls=Command)
@click.argument("feats")
@click.argument("model")
@options_from(SomOptions)
@training_options
def command(feats: str, model: str, **values: Any) -> None:
    """Find units as HMMs that compete on a self-organizing map, so that neighbours sound alike.

    Units are numbered row by row. If it is interrupted, the same command resumes.

    \b
    Example:
      hmmtok train-som --map-shape=6x4 data exp/som.mdl
    """
    options = SomOptions.pick(values)
    check_pipeline_options(values)
    check_som_options(options)
    warn_unused(options.map_start != "random", ["seed"], "without --map-start=random")
    with session(values, [feats], [model]) as work:
        corpus = work.corpus(feats)
        pipeline = work.start_training(corpus, options)
        save_model(model, train_som(corpus, pipeline, options, values["seed"], work.runner))
