from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.cli.session import confidence_option, corpus_options, lexicon_option, session
from hmmtok.cli.unused import warn_unused
from hmmtok.errors import HmmtokError
from hmmtok.features.sources import placements_in
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.recognise.aligned_files import AlignmentFiles, write_alignments
from hmmtok.recognise.alignment import AlignOptions, align_transcripts, is_strict
from hmmtok.recognise.inputs import open_speech


@click.command("align", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("tokens")
@click.argument("ctm")
@lexicon_option
@click.option("--unit-ctm", metavar="FILE", help="Write the phones or units inside the words, with their times.")
@confidence_option
@click.option("--doubtful", metavar="FILE", help="Write the doubtful stretches, as a CTM.")
@switch("--strict", "Force every word onto the speech, as is always done with a model of discovered units.")
@options_from(AlignOptions)
@corpus_options
def command(model: str, feats: str, tokens: str, ctm: str, confidence: bool, strict: bool, **values: Any) -> None:
    """Find the times of given words, or of given units. FEATS may be audio too.

    With a model that was trained on words, the transcript may leave speech out, and hold words that were not said or
    that the lexicon lacks. Its case and punctuation do not matter.

    \b
    Example:
      hmmtok align --unit-ctm=exp/phones.ctm exp/words.mdl data data/text exp/words.ctm
    """
    to, options = AlignmentFiles(ctm, values["unit_ctm"], values["doubtful"]), AlignOptions.pick(values)
    with session(values, [model, feats, tokens], vars(to).values()) as work:
        loaded, transcripts = load_model(model), read_tokens(tokens)
        warn_unused(is_strict(loaded), ["strict"], "on a model of discovered units, which is always strict")
        if (strict or is_strict(loaded)) and (confidence or to.doubts):
            flag = "--confidence" if confidence else "--doubtful"
            raise HmmtokError(f"{flag} has no effect with --strict or a model of discovered units; remove it")
        lexicon = read_lexicon(values["lexicon"]) if values["lexicon"] else None
        reading = {name: values[name] for name in ("utt2spk", "frame_shift")}
        corpus = open_speech(feats, loaded, work.runner, model_name=model, **reading)
        results = align_transcripts(loaded, corpus, transcripts, lexicon, options, work.runner, strict)
        write_alignments(results, to, placements_in(feats), confidence)
