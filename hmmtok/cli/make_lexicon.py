from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import corpus_options, session
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lexicon import write_lexicon
from hmmtok.recognise.spelling import SpellingOptions, make_lexicon


@click.command("make-lexicon", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("text")
@click.argument("output", metavar="LEXICON")
@options_from(SpellingOptions)
@corpus_options
def command(model: str, feats: str, text: str, output: str, **values: Any) -> None:
    """Spell words in a model's units, from spoken examples. The model may come from any trainer.

    TEXT has a line `utterance word` for each example. `hmmtok decode --lexicon` then recognises those words.

    \b
    Example:
      hmmtok make-lexicon --max-examples=3 exp/final.mdl examples examples/text exp/lexicon.txt
    """
    options = SpellingOptions.pick(values)
    with session(values, [model, feats, text], [output]) as work:
        loaded, transcripts = load_model(model), read_tokens(text)
        write_lexicon(output, make_lexicon(loaded, work.corpus(feats), transcripts, options, work.runner))
