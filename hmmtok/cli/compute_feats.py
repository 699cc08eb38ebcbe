from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, refuse_unused, seed_option, session
from hmmtok.errors import HmmtokError
from hmmtok.features.extract import write_features
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.notes import front_end_of
from hmmtok.hmm.model_file import load_model
from hmmtok.io.bundle import is_bundle
from hmmtok.io.kaldi.datadir import read_data_dir
from hmmtok.recognise.inputs import get_front_end


def borrow_front_end(source: str) -> FrontEnd:
    if is_bundle(source):
        return get_front_end(load_model(source), source)
    if front_end := front_end_of(source):
        return front_end
    raise HmmtokError(f"--features-from={source}: is neither a model nor features that compute-feats wrote; give one")


@click.command("compute-feats", cls=Command)
@click.argument("data_dir", metavar="DATA-DIR")
@click.argument("wspec", required=False)
@options_from(FrontEnd)
@click.option(
    "--features-from",
    metavar="MODEL|FEATS",
    help="Compute them as this model's or this table's were. An encoder's projection must be shared so.",
)
@seed_option
@job_options
def command(data_dir: str, wspec: str | None, **values: Any) -> None:
    """Compute MFCCs or filter banks, by default into the directory's feats.ark and feats.scp.

    These are the raw features that all other commands take: models normalise them and add deltas themselves.
    With --encoder, a projection is learnt from these recordings; compute other sets with --features-from.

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
    if values["features_from"]:
        refuse_unused(values, [FrontEnd], [], "with --features-from")
        front_end = borrow_front_end(values["features_from"])
    with session(values, [folder / name for name in ("wav.scp", "segments", "utt2spk", "text")], [wspec]) as work:
        write_features(utterances, front_end, wspec, work.runner, data_dir)
