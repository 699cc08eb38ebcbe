"""hmmtok export"""

import click

from hmmtok.cli.base import Command, frame_shift_option
from hmmtok.errors import HmmtokError
from hmmtok.io.labels.export import FORMATS, export_alignments
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.streams import check_outputs


@click.command("export", cls=Command)
@click.option("--format", type=click.Choice(FORMATS), required=True, help="What to write.")
@click.option(
    "--audio",
    metavar="AUDIO",
    help="The recordings or their data directory. Each output then ends with its recording, not with its last label.",
)
@frame_shift_option("Frame shift in ms, for ali and jsonl.")
@click.option("--symbols", metavar="FILE", help="Also write the `label integer` table of ali or jsonl.")
@click.argument("ctm")
@click.argument("output")
def command(format: str, audio: str | None, frame_shift: float, symbols: str | None, ctm: str, output: str) -> None:
    """Write the timed labels of a CTM for other tools.

    \b
    textgrid  a folder of TextGrids, for Praat and ELAN
    lab       a folder of HTK label files
    mlf       one HTK master label file
    ali       a Kaldi table with an integer for each frame: sil is 1, u0 is 2, ...
    jsonl     a line for each utterance, for DiscoPhon and fastabx: sil is 0, u0 is 1, ...

    DiscoPhon and fastabx need --audio, and expect --frame-shift=20 unless they are told another step.

    \b
    Example:
      hmmtok export --format=textgrid --audio=data exp/units.ctm exp/textgrids
      hmmtok export --format=jsonl --audio=data --frame-shift=20 exp/units.ctm exp/units.jsonl
    """
    check_outputs([ctm, audio], [output, symbols])
    alignments = read_alignments(ctm)
    if not any(alignments.values()):
        raise HmmtokError(f"{ctm}: holds no labels; check the command that wrote it")
    lengths = None
    if audio is not None:
        from hmmtok.io.labels.lengths import audio_lengths  # brings the audio libraries

        lengths = audio_lengths(audio, alignments)
    export_alignments(alignments, output, format, frame_shift, symbols, lengths)
