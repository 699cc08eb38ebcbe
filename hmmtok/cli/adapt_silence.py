from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import corpus_options, language_options, session
from hmmtok.cli.unused import drop_preset_options, warn_unused
from hmmtok.errors import HmmtokError
from hmmtok.features.sources import placements_in
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.recognise.adapt_silence import SilenceOptions, adapt_silence, check_has_silence
from hmmtok.recognise.inputs import read_language
from hmmtok.recognise.results import Destinations, write_results


@click.command("adapt-silence", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("tokens")
@click.option("--model-out", metavar="FILE", help="Write the model as long-term adaptation leaves it.")
@click.option("--ctm", metavar="FILE", help="Write the tokens with their times.")
@language_options
@options_from(SilenceOptions)
@corpus_options
def command(model: str, feats: str, tokens: str, model_out: str | None, ctm: str | None, **values: Any) -> None:
    """Learn to tell this background from speech, and decode with fewer insertions. TOKENS is the output.

    It needs no transcript. Long-term mode takes the utterances in the order of FEATS.

    \b
    Example:
      hmmtok adapt-silence --model-out=exp/noisy.mdl exp/words.mdl data exp/noisy.txt
      hmmtok adapt-silence --mode=instantaneous --silence-from=energy exp/final.mdl data exp/noisy-units.txt
    """
    if values["mode"] == "instantaneous":
        drop_preset_options(values, ["forget"], "with --mode=instantaneous")
    options = SilenceOptions.pick(values)
    if options.mode == "instantaneous" and (model_out or values["forget"] is not None):
        raise HmmtokError("--model-out and --forget have no effect with --mode=instantaneous; remove them")
    warn_unused(options.competitors == "blind", ["num_competitors", "insertion_bonus"], "with --competitors=blind")
    warn_unused(values["exact"], ["exact"], "here, as every Gaussian is scored anyway")
    with session(values, [model, feats], [tokens, ctm, model_out]) as work:
        loaded, language = load_model(model), read_language(values["lm"], values["grammar"], values["lexicon"])
        check_has_silence(loaded, options, model)
        done = adapt_silence(loaded, work.corpus(feats), options, work.runner, language)
        write_results(done.results, done.words, loaded, Destinations(tokens, ctm), placements_in(feats))
        if model_out:
            save_model(model_out, done.model)
