import re
from typing import Any

import click

from hmmtok.cli.base import Command
from hmmtok.cli.session import corpus_options, session
from hmmtok.errors import HmmtokError
from hmmtok.hmm.model_file import load_model
from hmmtok.hmm.stats_file import save_stats
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.recognise.accumulate import accumulate_table


@click.command("acc-stats", cls=Command)
@click.argument("model")
@click.argument("feats")
@click.argument("tokens")
@click.argument("stats")
@click.option("--shard", metavar="J/N", default="1/1", help="Do only shard J of N. Of a script, no more is read.")
@corpus_options
def command(model: str, feats: str, tokens: str, stats: str, shard: str, **values: Any) -> None:
    """Collect Baum-Welch statistics of a model on token strings or transcripts.

    \b
    Example:
      hmmtok acc-stats --shard=1/2 exp/hmm.mdl data exp/hmm.txt exp/1.stats
      hmmtok acc-stats --shard=2/2 exp/hmm.mdl data exp/hmm.txt exp/2.stats
    """
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", shard.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise HmmtokError(f"--shard={shard}: write J/N, with J from 1 to N")
    with session(values, [model, feats, tokens], [stats]) as work:
        loaded, transcripts = load_model(model), read_tokens(tokens)
        part = int(found[1]), int(found[2])
        collected = accumulate_table(
            loaded, feats, transcripts, *part, work.runner, values["utt2spk"], values["frame_shift"]
        )
        save_stats(stats, collected)
