"""hmmtok copy-feats"""

import click

from hmmtok.cli.base import Command, frame_shift_option, switch
from hmmtok.features.notes import copy_with_note


@click.command("copy-feats", cls=Command)
@switch("--compress", "Write Kaldi's compressed matrices: a quarter of the size, and lossy.")
@frame_shift_option("Frame shift in ms, recorded in HTK files.")
@click.argument("rspec")
@click.argument("wspec")
def command(compress: bool, frame_shift: float, rspec: str, wspec: str) -> None:
    """Copy features between Kaldi's archives, scripts and text, and HTK files.

    RSPEC is a data directory, ark:FILE, scp:FILE or htk:FOLDER. WSPEC is ark:FILE, ark,t:FILE for text,
    ark,scp:FILE.ark,FILE.scp or htk:FOLDER. A FILE may be - or a pipe, as in Kaldi.

    \b
    Example:
      hmmtok copy-feats data ark,t:feats.txt
      hmmtok copy-feats data htk:htk-feats
      hmmtok copy-feats --compress htk:htk-feats ark,scp:small.ark,small.scp
    """
    copy_with_note(rspec, wspec, compress, frame_shift)
