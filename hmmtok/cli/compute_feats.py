from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, seed_option, session
from hmmtok.errors import HmmtokError
from hmmtok.features.extract import write_features
from hmmtok.features.frontend import FrontEnd
from hmmtok.io.kaldi.datadir import read_data_dir


@click.command("compute-feats", cls=Command)
@click.argument("data_dir", metavar="DATA-DIR")
@click.argument("wspec", required=False)
@options_from(FrontEnd)
@seed_option
@job_options
def command(data_dir: str, wspec: str | None, **values: Any) -> None:
    """Compute MFCCs or filter banks, by default into the directory's feats.ark and feats.scp.

    These are the raw features that all other commands take: models normalise them and add deltas themselves.

    \b
    Example:
      hmmtok compute-feats data
      hmmtok compute-feats --feature-type=fbank --num-mel-bins=40 data ark:fbank.ark
    """
    folder = Path(data_dir).expanduser().absolute()
    utterances = read_data_dir(data_dir)
    if wspec is None and "," in str(folder):
        raise HmmtokError(f"{folder}: Kaldi's ark,scp: cannot take a comma in a path; rename the folder, or give WSPEC")
    wspec = wspec or f"ark,scp:{folder / 'feats.ark'},{folder / 'feats.scp'}"
    front_end = FrontEnd.from_options(values, values["seed"], norm_level=False)
    with session(values, [folder / name for name in ("wav.scp", "segments", "utt2spk", "text")], [wspec]) as work:
        write_features(utterances, front_end, wspec, work.runner, data_dir)
