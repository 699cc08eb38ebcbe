from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.cli.session import refuse_unused, session, training_options
from hmmtok.cli.unused_rules import check_acoustic_options, check_pipeline_options
from hmmtok.errors import HmmtokError
from hmmtok.hmm.model_file import save_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.arpa import write_arpa
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.train.self_training import SelfTrainOptions, self_train
from hmmtok.train.strings import strings_from_table
from hmmtok.train.supervised import SupervisedOptions, train_supervised


@click.command("train-hmm", cls=Command)
@click.argument("feats")
@click.argument("tokens")
@click.argument("model")
@switch("--supervised", "TOKENS is a fixed transcript, in words.")
@click.option("--lexicon", metavar="FILE", help="Pronunciations, for --supervised. Without it each word is one unit.")
@click.option("--lm-out", metavar="FILE", help="Also write the unit language model, as ARPA.")
@options_from(SelfTrainOptions, SupervisedOptions)
@training_options
def command(feats: str, tokens: str, model: str, supervised: bool, lm_out: str | None, **values: Any) -> None:
    """Train HMMs: on TOKENS and then on their own output, or with --supervised on a transcript.

    TOKENS needs no times. If it is interrupted, the same command resumes.

    \b
    Example:
      hmmtok train-hmm --num-rounds=5 data exp/sgmm.txt exp/hmm.mdl
      hmmtok train-hmm --supervised --lexicon=lexicon.txt data data/text exp/words.mdl
    """
    if (supervised and lm_out) or (values["lexicon"] and not supervised):
        raise HmmtokError("--lexicon needs --supervised, and --lm-out needs self-training; remove one of them")
    kinds = (SelfTrainOptions, SupervisedOptions)
    refuse_unused(values, kinds, [kinds[supervised]], "with --supervised" if supervised else "without --supervised")
    options = kinds[supervised].pick(values)
    check_pipeline_options(values)
    check_acoustic_options(options)
    with session(values, [feats, tokens], [model, lm_out]) as work:
        table = read_tokens(tokens)
        lexicon = read_lexicon(values["lexicon"]) if values["lexicon"] else None
        corpus = work.corpus(feats)
        pipeline = work.start_training(
            corpus, options, [" ".join([key, *words]) for key, words in table.items()], lexicon
        )
        if isinstance(options, SupervisedOptions):
            trained = train_supervised(corpus, table, lexicon, pipeline, options, values["seed"], work.runner)
        else:
            trained, _ = self_train(*strings_from_table(corpus, table), pipeline, options, values["seed"], work.runner)
        if lm_out:
            write_arpa(lm_out, trained.lms[-1])
        save_model(model, trained)
