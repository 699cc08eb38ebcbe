"""Data directories that Kaldi's validate_data_dir.sh accepts and its programs read."""

import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.io.audio.reader import AudioInfo, audio_info
from hmmtok.io.kaldi.datadir import Utterance, list_recordings, read_data_dir, side_name, write_data_dir
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.kaldi.wav_entries import DECODER, kaldi_entry
from hmmtok.io.keys import FOLDER_JOINER
from hmmtok.io.names import NameMap, split_entry
from hmmtok.io.streams import Target, check_outputs
from hmmtok.io.text import read_lines, read_map

log = logging.getLogger(__name__)

# Between a speaker and an id. It must sort before what follows `ann` in another speaker's name: `ann-b`, `ann(2)`.
JOINERS = (FOLDER_JOINER, 2 * FOLDER_JOINER, "!", "!!")
RENAMED = "utt_map"
SIDES = "reco2file_and_channel"
REFUSED_WORD = re.compile(r"^(</?s>|#0)$|[\s\x00-\x1f\x7f-\x9f]")

Tables = dict[str, dict[str, str]]  # by file name


def make_kaldi_dir(
    audio: Target,
    path: Target,
    speakers: str = "none",
    speaker_pattern: str | None = None,
    split_channels: bool = False,
) -> list[Utterance]:
    """From recordings, as make_data_dir lists them; or from a data directory, whose text and utt2* come along."""
    source, folder = Path(audio).expanduser(), Path(path).expanduser()
    tables: Tables = {}
    is_copy = (source / "wav.scp").is_file() and source.resolve() != folder.resolve()
    if is_copy:
        if speakers != "none" or speaker_pattern is not None or split_channels:
            raise HmmtokError(f"{audio}: a data directory has its own speakers and channels; give --kaldi alone")
        check_outputs([source], [folder])
        utterances, tables = read_data_dir(source), _read_tables(source)
    else:
        _refuse_own_directory(source, folder)
        check_outputs([], [folder])
        utterances = list_recordings(audio, speakers, speaker_pattern, split_channels)
    utterances, infos = _usable(utterances, tables.get("text"), audio)
    recordings = _side_ids(utterances, infos, audio)
    keys = _keys_in_speaker_order(utterances, audio)
    written = _as_kaldi_reads(utterances, infos, keys, recordings)
    tables = {name: {new: table[old] for old, new in keys.items() if old in table} for name, table in tables.items()}
    if is_copy and (sides := _sides(utterances, written, source)):
        tables[SIDES] = sides
    if renamed := [f"{old} is {new}" for old, new in keys.items() if old != new]:
        tables[RENAMED] = keys
        log.info("ids now begin with their speakers, as Kaldi needs (%s); see %s", some(renamed, 1), folder / RENAMED)
    write_data_dir(folder, written, tables)
    _warn_of_leftovers(folder, tables, written)
    return written


def _refuse_own_directory(source: Path, folder: Path) -> None:
    """A folder of recordings may be its own data directory, but one that lists other audio would be overwritten."""
    if (source / "wav.scp").is_file():
        inside = f"{os.path.abspath(source)}/"
        if not all(inside in line for _, line in read_lines(source / "wav.scp")):
            raise HmmtokError(f"{folder}: writing it would destroy the input {source}; write elsewhere")


def _utterance_tables(folder: Path) -> list[Path]:
    """utt2dur, utt2doc and the like, but no editor's backups of them."""
    return [path for path in sorted(folder.glob("utt2*")) if re.fullmatch(r"utt2(?!spk$)\w+", path.name)]


def _read_tables(source: Path) -> Tables:
    tables: Tables = {
        path.name: NameMap((key, " ".join(words)) for key, words in read_tokens(path).items())
        for path in _utterance_tables(source)
    }
    if (source / "text").is_file():
        text = read_tokens(source / "text")
        if refused := {word: None for words in text.values() for word in words if REFUSED_WORD.search(word)}:
            log.warning("%s: Kaldi's validator refuses %s; edit the copy", source / "text", some(map(repr, refused)))
        tables["text"] = NameMap((key, " ".join(words)) for key, words in text.items())
    return tables


def _usable(
    utterances: Sequence[Utterance], text: Mapping[str, str] | None, source: object
) -> tuple[list[Utterance], dict[str, AudioInfo]]:
    """Kaldi wants every table to list the same utterances."""
    tally, kept = Tally("converted"), []
    infos: dict[str, AudioInfo] = {}
    for one in utterances:
        try:
            info = infos[one.source] = infos.get(one.source) or audio_info(one.source)
        except HmmtokError as error:
            tally.skip(one.key, str(error))
            continue
        if one.start >= info.seconds or (one.channel or 0) >= info.channels:
            tally.skip(one.key, f"{one.source} has no such part: it has {info.channels} channels of {info.seconds:g} s")
        elif text is not None and one.key not in text:
            tally.skip(one.key, "it has no line in text")
        else:
            kept.append(one)
    tally.done = len(kept)
    tally.finish(source)
    return kept, {one.source: infos[one.source] for one in kept}


def _side_ids(
    utterances: Sequence[Utterance], infos: Mapping[str, AudioInfo], source: object
) -> dict[tuple[str, int | None], str]:
    """A segment cannot name a channel, so each channel that is used becomes a recording."""
    sources = {(one.recording, one.channel): one.source for one in utterances}
    uses = Counter(recording for recording, _ in sources)
    ids = {
        (recording, channel): recording
        + ("" if channel is None or uses[recording] == 1 else side_name(channel, infos[audio].channels))
        for (recording, channel), audio in sources.items()
    }
    if twice := [name for name, count in Counter(ids.values()).items() if count > 1]:
        raise HmmtokError(f"{source}: {twice[0]} is both a recording and a channel of another; rename one")
    return ids


def _sides(utterances: Sequence[Utterance], written: Sequence[Utterance], source: Path) -> dict[str, str]:
    """Which file and side each recording is, for scoring. Empty if there is nothing to say, or a third channel."""
    given = read_map(source / SIDES) if (source / SIDES).is_file() else {}
    channels = {one.channel for one in utterances} - {None}
    if not (given or channels) or not channels <= {0, 1}:
        return {}
    sides = {}
    for old, new in zip(utterances, written, strict=True):
        file, *side = given.get(old.recording, old.recording).split(" ")
        is_second = side in (["B"], ["2"]) if old.channel is None else old.channel == 1
        sides[new.recording] = f"{file} {'B' if is_second else 'A'}"
    return sides


def _keys_in_speaker_order(utterances: Sequence[Utterance], source: object) -> dict[str, str]:
    """New ids by old. Sorted by id, utterances must also be sorted by speaker; if they are, the ids stay."""
    for joiner in (None, *JOINERS):
        keys = {
            one.key: one.key
            if joiner is None or one.key.startswith(one.speaker + joiner)
            else one.speaker + joiner + one.key
            for one in utterances
        }
        speakers = [speaker for _, speaker in sorted((keys[one.key], one.speaker) for one in utterances)]
        if speakers == sorted(speakers) and len(set(keys.values())) == len(keys):
            return keys
    raise HmmtokError(f"{source}: no ids sort as its speakers do; name the speakers with letters and digits")


def _as_kaldi_reads(
    utterances: Sequence[Utterance],
    infos: Mapping[str, AudioInfo],
    keys: Mapping[str, str],
    recordings: Mapping[tuple[str, int | None], str],
) -> list[Utterance]:
    rates = Counter(info.rate for info in infos.values())
    rate = min(rates, key=lambda rate: (-rates[rate], rate))
    if len(rates) > 1:
        log.warning("Kaldi takes one rate, so %d recordings are resampled to %d Hz", len(infos) - rates[rate], rate)
    entries = {
        (source, channel): kaldi_entry(source, infos[source], channel, rate)
        for source, channel in dict.fromkeys((one.source, one.channel) for one in utterances)
    }
    if not shutil.which(DECODER) and any(f"{DECODER} -nostdin" in entry for entry in entries.values()):
        log.warning("wav.scp runs %s, which is not installed here; install it where the audio is read", DECODER)
    log.info("Kaldi's features need --sample-frequency=%d", rate)
    all_whole = all((one.recording, one.start, one.end) == (one.key, 0, None) for one in utterances)
    return [
        replace(
            one,
            key=keys[one.key],
            recording=keys[one.key] if all_whole else recordings[one.recording, one.channel],
            source=entries[one.source, one.channel],
            end=None if all_whole else one.end or infos[one.source].seconds,  # the validator refuses -1
            channel=None,
        )
        for one in utterances
    ]


def _warn_of_leftovers(folder: Path, tables: Tables, utterances: Sequence[Utterance]) -> None:
    """Tables that were in the folder before, and that do not list today's ids."""
    keys, recordings = {one.key for one in utterances}, {one.recording for one in utterances}
    for path in [folder / "text", folder / SIDES, *_utterance_tables(folder)]:
        if path.name in tables or not path.is_file():
            continue
        if {split_entry(line)[0] for _, line in read_lines(path)} != (recordings if path.name == SIDES else keys):
            log.warning("%s is from before, and lists other ids, which Kaldi refuses; update or remove it", path)
