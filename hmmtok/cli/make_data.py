"""hmmtok make-data"""

import click

from hmmtok.cli.base import Command, switch
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import SPEAKER_RULES, make_data_dir
from hmmtok.io.kaldi.strict_dir import make_kaldi_dir
from hmmtok.io.labels.transcripts import make_transcribed_dir


@click.command("make-data", cls=Command)
@click.option(
    "--speakers",
    type=click.Choice(SPEAKER_RULES),
    default="none",
    show_default=True,
    help="Who speaks in a file: unknown, its folder, or its name up to the first _ or -.",
)
@click.option(
    "--speaker-pattern",
    metavar="REGEX",
    help="Or: what this (its first group, if it has one) finds in the file's path below AUDIO-DIR.",
)
@switch("--split-channels", "Take each channel as a recording, ID-A and ID-B, and do not mix them.")
@switch("--kaldi", "Write ids and wav.scp entries as Kaldi needs them. AUDIO-DIR may then be a data directory.")
@switch("--transcripts", "Also write text, and segments, from the .txt, .lab, .TextGrid or .eaf beside each recording.")
@click.option(
    "--tier", metavar="NAME", help="The tiers that hold the transcription: names with commas, or such as tx@*."
)
@click.argument("audio_dir", metavar="AUDIO-DIR")
@click.argument("data_dir", metavar="DATA-DIR")
def command(
    speakers: str,
    speaker_pattern: str | None,
    split_channels: bool,
    kaldi: bool,
    transcripts: bool,
    tier: str | None,
    audio_dir: str,
    data_dir: str,
) -> None:
    """List a folder of recordings, searched in depth, as a Kaldi data directory: wav.scp, utt2spk and spk2utt.

    An id is the file's name without its suffix; files that share a name get their folders in front. Files that cannot
    be read are named and left out.

    With --transcripts, only recordings that have one are listed. Timed annotations become segments, and tiers speakers.

    With --kaldi, ids begin with their speakers if Kaldi's sort order needs it, and ffmpeg commands in wav.scp turn
    whatever is not mono 16-bit WAV into that.

    \b
    Example:
      hmmtok make-data audio data
      hmmtok make-data --speakers=prefix audio data
      hmmtok make-data --transcripts transcribed transcribed-data
      hmmtok make-data --kaldi data kaldi-data
    """
    if speaker_pattern is not None and speakers != "none":
        raise click.UsageError("--speakers and --speaker-pattern both say who speaks; give one.")
    if not transcripts:
        if tier is not None:
            raise HmmtokError("--tier has no effect without --transcripts; add that, or remove it")
        (make_kaldi_dir if kaldi else make_data_dir)(audio_dir, data_dir, speakers, speaker_pattern, split_channels)
    elif kaldi:
        raise click.UsageError(
            "--transcripts and --kaldi are two steps; give --kaldi the directory that the first wrote."
        )
    elif split_channels:
        raise click.UsageError("a transcript does not say which channel it is of; remove --split-channels.")
    else:
        make_transcribed_dir(audio_dir, data_dir, tier, speakers, speaker_pattern)
