from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, session, utt2spk_option
from hmmtok.hmm.model_file import load_model
from hmmtok.search.indexing import IndexOptions, update_index


@click.command("index", cls=Command)
@click.argument("model")
@click.argument("audio")
@click.argument("index")
@options_from(IndexOptions)
@utt2spk_option
@job_options
def command(model: str, audio: str, index: str, **values: Any) -> None:
    """Prepare recordings for fast search. `search` and `find-terms` take the folder INDEX in place of audio.

    AUDIO is a folder of recordings, one recording, a data directory or a table of features. Run it again to add new
    and changed recordings, and to drop those that AUDIO no longer has. If it is stopped, it goes on from there.

    \b
    Example:
      hmmtok index exp/final.mdl audio exp/index
    """
    with session(values, [model], [index]) as work:
        update_index(load_model(model), audio, index, values, work.runner, model_name=model, utt2spk=values["utt2spk"])
