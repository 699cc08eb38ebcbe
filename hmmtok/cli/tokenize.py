from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, session, utt2spk_option
from hmmtok.features.sources import corpus_from_audio, list_audio, placements_in
from hmmtok.hmm.model_file import load_model
from hmmtok.recognise.decoding import DecodeOptions
from hmmtok.recognise.inputs import get_front_end
from hmmtok.recognise.results import unit_files, write_units


@click.command("tokenize", cls=Command)
@click.argument("model")
@click.argument("audio")
@click.argument("out_dir", metavar="OUT-DIR", type=Path)
@options_from(DecodeOptions)
@utt2spk_option
@job_options
def command(model: str, audio: str, out_dir: Path, **values: Any) -> None:
    """Turn recordings into OUT-DIR/units.txt and OUT-DIR/units.ctm.

    AUDIO is a folder of recordings, one recording, or a data directory.

    \b
    Example:
      hmmtok tokenize exp/final.mdl audio exp/new
    """
    options, to = DecodeOptions.pick(values), unit_files(out_dir)
    with session(values, [model, audio], vars(to).values()) as work:
        loaded = load_model(model)
        corpus = corpus_from_audio(
            list_audio(audio, values["utt2spk"]), get_front_end(loaded, model), work.runner, audio
        )
        write_units(loaded, corpus, options, to, placements_in(audio), work.runner)
