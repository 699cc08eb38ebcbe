"""hmmtok export"""

import logging
import re
from collections.abc import Collection

import click

from hmmtok.cli.base import Command, frame_shift_option, switch
from hmmtok.errors import HmmtokError
from hmmtok.io.labels.export import FORMATS, export_alignments
from hmmtok.io.labels.export_tiers import Extent, export_hits
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.streams import check_outputs

log = logging.getLogger(__name__)


@click.command("export", cls=Command)
@click.option("--format", type=click.Choice(FORMATS), required=True, help="What to write.")
@click.option(
    "--audio",
    metavar="AUDIO",
    help="The recordings or their data directory. Each output then ends with its recording, not with its last label.",
)
@frame_shift_option("Frame shift in ms, for ali and jsonl.")
@click.option("--symbols", metavar="FILE", help="Also write the `label integer` table of ali or jsonl.")
@click.option("--tier", metavar="NAME", help="The tier to read, if TextGrids or ELAN files are given in place of CTM.")
@switch("--hits", "CTM holds the hits of `hmmtok search`. Write them as a tier, in textgrid or eaf.")
@click.argument("ctm")
@click.argument("output")
def command(
    format: str,
    audio: str | None,
    frame_shift: float,
    symbols: str | None,
    tier: str | None,
    hits: bool,
    ctm: str,
    output: str,
) -> None:
    """Write the timed labels of a CTM, or search hits, for other tools.

    \b
    textgrid  a folder of TextGrids, for Praat
    eaf       a folder of ELAN files, which link their recordings if --audio is given
    lab       a folder of HTK label files
    mlf       one HTK master label file
    ali       a Kaldi table with an integer for each frame: sil is 1, u0 is 2, ...
    jsonl     a line for each utterance, for DiscoPhon and fastabx: sil is 0, u0 is 1, ...

    DiscoPhon and fastabx need --audio, and expect --frame-shift=20 unless they are told another step.

    \b
    Example:
      hmmtok export --format=textgrid --audio=data exp/units.ctm exp/textgrids
      hmmtok export --format=eaf --audio=data --hits hits.txt exp/hits-elan
      hmmtok export --format=jsonl --audio=data --frame-shift=20 exp/units.ctm exp/units.jsonl
    """
    check_outputs([ctm, audio], [output, symbols])
    if hits:
        if symbols is not None or tier is not None:
            raise HmmtokError("--symbols and --tier have no effect with --hits; remove them")
        if not (found := read_hits(ctm)):
            raise HmmtokError(f"{ctm}: holds no hits; check the command that wrote it")
        export_hits(found, output, format, _extents(audio, dict.fromkeys(hit.utterance for hit in found), True))
        return
    alignments = read_alignments(ctm, tier)
    if not any(alignments.values()):
        raise HmmtokError(f"{ctm}: holds no labels; check the command that wrote it")
    if all(re.fullmatch(r"-[0-9].*|[0-9]+\.[0-9].*", span.label) for spans in alignments.values() for span in spans):
        log.warning("%s: its labels look like scores; if it holds search hits, give --hits", ctm)
    export_alignments(alignments, output, format, frame_shift, symbols, _extents(audio, alignments, False))


def _extents(audio: str | None, keys: Collection[str], utterances_first: bool) -> dict[str, Extent] | None:
    if audio is None:
        return None
    from hmmtok.io.labels.lengths import audio_extents  # brings the audio libraries

    return audio_extents(audio, keys, utterances_first)
