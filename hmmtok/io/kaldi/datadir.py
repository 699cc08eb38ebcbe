"""Kaldi data directories, and making one from a folder of recordings."""

import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.io.audio.reader import probe_audio
from hmmtok.io.folders import as_stored, find_files, name_files, with_suffix_in
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.keys import AUDIO_SUFFIXES, FOLDER_JOINER, PLAIN_SUFFIXES, check_key, check_word, make_key, one_word
from hmmtok.io.names import NameMap, Spellings, composed, split_entry
from hmmtok.io.streams import Target, check_outputs, open_text_output
from hmmtok.io.text import read_lines, read_map

log = logging.getLogger(__name__)

SPEAKER_RULES = ("none", "folder", "prefix")


@dataclass(frozen=True)
class Utterance:
    key: str
    recording: str
    source: str  # a path, or `command |`
    start: float  # seconds
    end: float | None  # None is the recording's end
    channel: int | None  # 0 is the first; None mixes them all
    speaker: str

    @property
    def placement(self) -> "Placement":
        return Placement(self.recording, self.start, str((self.channel or 0) + 1))


class Placement(NamedTuple):
    """Where an utterance lies, for a CTM on the recording's clock."""

    recording: str
    start: float
    channel: str  # as a CTM has it: "1" is the first


def load_audio_list(path: Target, speakers: str = "none") -> list[Utterance]:
    """A data directory if it has a wav.scp; else a folder of recordings, or one recording."""
    return read_data_dir(path) if Path(path, "wav.scp").is_file() else scan_audio(path, speakers)


def read_data_dir(path: Target) -> list[Utterance]:
    """Sorted by key. The files themselves need no order."""
    folder = Path(path)
    if not (folder / "wav.scp").is_file():
        raise HmmtokError(f"{folder}: not a data directory, as it has no wav.scp; make one with `hmmtok make-data`")
    sources = _read_sources(folder / "wav.scp")
    if (folder / "segments").exists():
        utterances = read_segment_lines(folder / "segments")
    else:
        utterances = [Utterance(key, key, "", 0.0, None, None, key) for key in sources]
    if not utterances:
        raise HmmtokError(f"{folder}: lists no utterances; fill wav.scp, and fill or remove segments")
    tally = Tally("found")
    for utterance in utterances:
        if utterance.recording not in sources:
            tally.skip(utterance.key, f"its recording {utterance.recording} is not in wav.scp")
    if tally.skipped == len(utterances):
        tally.finish(folder / "segments")
    speakers = _read_speakers(folder / "utt2spk", [utterance.key for utterance in utterances])
    sides = _read_sides(folder / "reco2file_and_channel", sources)
    return [
        replace(
            utterance,
            recording=sources.spelling(utterance.recording),
            source=sources[utterance.recording],
            channel=sides.get(utterance.recording) if utterance.channel is None else utterance.channel,
            speaker=speakers.get(utterance.key, utterance.key),
        )
        for utterance in sorted(utterances, key=lambda utterance: utterance.key)
        if utterance.recording in sources
    ]


def _read_sources(path: Path) -> NameMap[str]:
    sources: NameMap[str] = NameMap()
    for key, source in read_script(path):
        if key in sources:
            raise HmmtokError(f"{path}: {key} is listed twice, composed and decomposed; make the ids unique")
        source = re.sub(r'^"([^"]+)"$', r"\1", source)
        sources[key] = source if source.endswith("|") else as_stored(source)
    return sources


def read_segments(path: Target) -> dict[str, Placement]:
    """From a segments file or a data directory. A directory with no segments gives none: ids are recordings there."""
    if os.path.isdir(path):
        path = Path(path, "segments")
        if not path.exists():
            return {}
    return NameMap((utterance.key, utterance.placement) for utterance in read_segment_lines(path))


def read_segment_lines(path: Target) -> list[Utterance]:
    utterances: NameMap[Utterance] = NameMap()
    recordings = Spellings()
    for number, line in read_lines(path, whole=True):
        where = f"{path}:{number}"
        try:
            key, recording, first, last, *rest = split_entry(line)
            start, end = float(first), float(last)
            (channel,) = [{"A": 0, "B": 1}[side] if side in ("A", "B") else int(side) for side in rest] or (None,)
        except ValueError:
            raise HmmtokError(
                f"{where}: found {line[:80]!r}; write `utterance recording start end [channel]`, with times in "
                "seconds, such as 1.25"
            ) from None
        if not 0 <= start < math.inf or not (end == -1 or start < end < math.inf) or (channel or 0) < 0:
            raise HmmtokError(f"{where}: {key} needs 0 <= start < end (or end -1) and a channel from 0; fix the line")
        if check_word(key, where) in utterances:
            raise HmmtokError(f"{where}: {key} is listed twice; make the ids unique")
        utterances[key] = Utterance(key, recordings[recording], "", start, None if end == -1 else end, channel, key)
    return list(utterances.values())


def _read_speakers(path: Path, keys: list[str]) -> dict[str, str]:
    speakers = read_map(path, keys) if path.exists() else {}
    missing = [key for key in keys if key not in speakers]
    if speakers and len(missing) == len(keys):
        raise HmmtokError(f"{path}: its ids ({some(speakers)}) match no utterance ({some(keys)}); fix or remove it")
    if speakers and missing:
        log.warning(
            "%s: %d utterances are missing and count as their own speakers: %s", path, len(missing), some(missing)
        )
    return {key: key if composed(speaker) == composed(key) else one_word(speaker) for key, speaker in speakers.items()}


def _read_sides(path: Path, sources: dict[str, str]) -> dict[str, int]:
    """Side A or B of the recordings that are stereo files. A command has picked its side already."""
    sides: NameMap[int] = NameMap()
    for recording, place in (read_map(path, sources) if path.exists() else {}).items():
        side = {"A": 0, "1": 0, "B": 1, "2": 1}.get(place.split()[-1])
        source = sources.get(recording, "")
        try:
            if side is not None and os.path.isfile(source) and probe_audio(source).channels > 1:
                sides[recording] = side
        except HmmtokError:
            continue  # whoever reads the samples reports it, and counts it as skipped
    return sides


def scan_audio(path: Target, speakers: str = "none", speaker_pattern: str | None = None) -> list[Utterance]:
    """Every recording in a folder, in depth, sorted by key. No file is opened.

    The speaker is the file itself ("none"), its "folder", or the "prefix" of its name before the first _ or -; or
    else what `speaker_pattern` (its first group, if it has one) finds in the path below the folder.
    """
    root = Path(os.path.abspath(os.path.expanduser(path)))
    if not Path(stored := as_stored(str(root)), "wav.scp").exists():  # a data directory is not a folder to search
        root = Path(stored)
    if not os.fspath(path) or not root.exists():
        raise HmmtokError(f"{path}: no such folder or file; check the path")
    if speakers not in SPEAKER_RULES:
        raise HmmtokError(f"speakers={speakers}: choose from {', '.join(SPEAKER_RULES)}")
    folder, files = (root, _find_recordings(root)) if root.is_dir() else (root.parent, [root])
    return [
        Utterance(key, key, str(file), 0.0, None, None, _speaker_of(file, folder, speakers, speaker_pattern) or key)
        for key, file in _name_recordings(files, folder).items()
    ]


def _find_recordings(folder: Path) -> list[Path]:
    files = with_suffix_in(find_files(folder), AUDIO_SUFFIXES)
    if not files:
        raise HmmtokError(f"{folder}: holds no audio or video file, such as WAV, FLAC, MP3, M4A or MP4; check it")
    # Some copies of TIMIT hold a converted SA1.WAV.wav beside each SA1.WAV.
    originals = set(map(str, with_suffix_in(files, PLAIN_SUFFIXES)))
    return [path for path in files if os.path.splitext(path)[0] not in originals]


def _name_recordings(files: list[Path], folder: Path) -> dict[str, Path]:
    """A WAV or the like has the id that it would have without the phone's and camera's files beside it."""
    named = name_files(with_suffix_in(files, PLAIN_SUFFIXES), folder)
    for key, file in name_files(files, folder).items() if len(named) < len(files) else []:
        if file.suffix.lower() not in PLAIN_SUFFIXES:
            while key in named:
                key += "_"
            named[key] = file
    return dict(sorted(named.items()))


def _speaker_of(file: Path, folder: Path, rule: str, pattern: str | None) -> str:
    if pattern is None:
        if rule == "folder":
            return make_key(FOLDER_JOINER.join(file.relative_to(folder).parts[:-1]) or folder.name)
        return re.split("[_-]", make_key(file.stem))[0] if rule == "prefix" else ""
    relative = composed(file.relative_to(folder).as_posix())
    try:
        found = re.search(composed(pattern), relative)
    except re.error as error:
        raise HmmtokError(f"--speaker-pattern={pattern}: {error}; write a regular expression") from None
    if not found or not (name := found[1 if found.re.groups else 0]):
        raise HmmtokError(f"{relative}: --speaker-pattern={pattern} finds no speaker in this path; change the pattern")
    return make_key(name)


def make_data_dir(
    audio: Target,
    path: Target,
    speakers: str = "none",
    speaker_pattern: str | None = None,
    split_channels: bool = False,
) -> list[Utterance]:
    check_outputs([], [path])
    utterances = list_recordings(audio, speakers, speaker_pattern, split_channels)
    write_data_dir(path, utterances)
    return utterances


def side_name(channel: int, channels: int) -> str:
    """What a channel adds to its recording's id."""
    return FOLDER_JOINER + (chr(ord("A") + channel) if channels <= 26 else str(channel + 1))


def list_recordings(audio: Target, speakers: str, speaker_pattern: str | None, split_channels: bool) -> list[Utterance]:
    """Those that can be read. With `split_channels`, a stereo `x` becomes `x-A` and `x-B`."""
    tally = Tally("listed")
    utterances = []
    for whole in scan_audio(audio, speakers, speaker_pattern):
        try:
            info = probe_audio(whole.source)
        except HmmtokError as error:
            tally.skip(whole.key, str(error))
            continue
        if not info.samples:
            tally.skip(whole.key, f"{whole.source} holds no samples")
        elif split_channels and info.channels > 1:
            for channel in range(info.channels):
                side = side_name(channel, info.channels)
                key = whole.key + side
                utterances.append(replace(whole, key=key, recording=key, channel=channel, speaker=whole.speaker + side))
        else:
            utterances.append(whole)
    tally.done = len(utterances)
    tally.finish(audio)
    return utterances


def write_data_dir(
    path: Target, utterances: Iterable[Utterance], others: Mapping[str, dict[str, str]] | None = None
) -> None:
    """wav.scp, utt2spk and spk2utt, segments if an utterance is not a whole recording, and `others` by name."""
    folder = Path(path).expanduser()
    tables: dict[str, dict[str, str]] = {"wav.scp": {}, "utt2spk": {}, "spk2utt": {}, "segments": {}}
    spoken: dict[str, list[str]] = {}
    all_whole = True
    for one in sorted(utterances, key=lambda utterance: utterance.key):
        entry = script_entry(one.source)
        if one.key in tables["utt2spk"] or tables["wav.scp"].setdefault(one.recording, entry) != entry:
            raise HmmtokError(f"{folder}: two recordings would have the id {one.key}; rename one")
        tables["utt2spk"][one.key] = one.speaker
        spoken.setdefault(one.speaker, []).append(one.key)
        times = f"{round(one.start, 6)} {-1 if one.end is None else round(one.end, 6)}"
        tables["segments"][one.key] = f"{one.recording} {times}" + ("" if one.channel is None else f" {one.channel}")
        all_whole &= (one.recording, one.start, one.end, one.channel) == (one.key, 0, None, None)
    tables["spk2utt"] = {speaker: " ".join(keys) for speaker, keys in spoken.items()}
    segments = folder / "segments"
    if all_whole:
        del tables["segments"]
        if segments.exists() and any(old.start or old.end for old in read_segment_lines(segments)):
            raise HmmtokError(f"{segments}: would not match the new utterances; remove it or write to another folder")
    with ExitStack() as stack:
        for name, table in {**(others or {}), **tables}.items():
            stream = stack.enter_context(open_text_output(folder / name))
            for key in sorted(table):
                stream.write(f"{check_key(key, folder / name)} {table[key]}".rstrip(" ") + "\n")
    if all_whole:
        segments.unlink(missing_ok=True)
    if (folder / "feats.scp").exists():
        log.warning("%s is from before; run `hmmtok compute-feats` again", folder / "feats.scp")


def script_entry(source: str) -> str:
    """A path with a line break, or with bytes that are not UTF-8, can go in wav.scp only as a command."""
    if source.endswith("|") or (source == source.strip() and not re.search("[\r\n\ufeff\udc80-\udcff]", source)):
        return source
    escaped = re.sub(rb"[^\w/.]", lambda found: b"\\%03o" % found[0][0], os.fsencode(source)).decode()
    return f"cat \"$(printf '{escaped}')\" |"
