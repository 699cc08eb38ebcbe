from typing import Any

import click

from hmmtok.cli.base import Command
from hmmtok.cli.session import corpus_options, lexicon_option, session
from hmmtok.features.sources import placements_in
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.names import name_set
from hmmtok.recognise.decoding import align_corpus
from hmmtok.recognise.results import Destinations, write_results


@click.command("align", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("tokens")
@click.argument("ctm")
@lexicon_option
@click.option("--unit-ctm", metavar="FILE", help="Write the phones or units inside the words, with their times.")
@corpus_options
def command(model: str, feats: str, tokens: str, ctm: str, unit_ctm: str | None, **values: Any) -> None:
    """Find the times of given units, or of given words.

    \b
    Example:
      hmmtok align --unit-ctm=exp/phones.ctm exp/words.mdl data data/text exp/words.ctm
    """
    with session(values, [model, feats, tokens], [ctm, unit_ctm]) as work:
        loaded, transcripts = load_model(model), read_tokens(tokens)
        if values["lexicon"]:
            loaded = loaded.replace(lexicon=read_lexicon(values["lexicon"]))
        results = align_corpus(loaded, work.corpus(feats), transcripts, work.runner)
        to = Destinations(ctm=ctm, unit_ctm=unit_ctm)
        typed = name_set(word for words in transcripts.values() for word in words)
        words = [typed.spelling(word) for word in loaded.lexicon or loaded.units]
        write_results(results, words, loaded, to, placements_in(feats), join_pauses=False)
