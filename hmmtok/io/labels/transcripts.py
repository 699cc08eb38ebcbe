"""Recordings with their transcripts: files of the same name beside them, or a data directory's `text`."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hmmtok.errors import HmmtokError, some
from hmmtok.io.folders import find_files, with_suffix_in
from hmmtok.io.kaldi.datadir import Utterance, list_recordings, load_audio_list, write_data_dir
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.keys import FOLDER_JOINER, MEDIA_SUFFIXES
from hmmtok.io.labels.tiers import Tier, check_times, listed, tiers_called
from hmmtok.io.labels.transcript_files import SUFFIXES, TIERED_SUFFIXES, read_transcript, words_of
from hmmtok.io.labels.transcript_tiers import speaker_of, transcription_tiers
from hmmtok.io.names import NameMap, composed, name_set
from hmmtok.io.streams import Target, check_outputs

log = logging.getLogger(__name__)

PAUSES = re.compile(r"sil|sp|pau|h#|<sil>|<eps>|<p:>")  # what programs write in a timed label that holds no word


@dataclass
class Transcribed:
    utterances: list[Utterance]  # those that have text, sorted by key: a whole recording, or one timed annotation
    text: dict[str, list[str]]  # by utterance, as typed
    sources: dict[str, str]  # the audio, by recording
    files: dict[str, Path]  # the transcript, by recording; none for a data directory's `text`
    tiers: dict[str, str]  # by utterance, for timed ones


@dataclass
class _Choice:
    path: Path
    tiers: list[Tier]
    words: list[str]  # if there are no tiers


def read_transcribed(audio: Target, tier: str | None = None) -> Transcribed:
    """`audio` is a folder, one recording or a data directory. `tier` is a name, a pattern, or several with commas."""
    recordings, folder = load_audio_list(audio), Path(audio).expanduser()
    if (folder / "wav.scp").is_file():
        if (folder / "text").is_file():
            if tier is not None:
                raise HmmtokError(
                    f"--tier has no effect on {folder / 'text'}; remove it, or name the recordings' folder"
                )
            return _from_text(recordings, folder / "text")
        if (folder / "segments").exists():
            raise HmmtokError(f"{folder}: has segments but no text; add a file `text` of `utterance word ...` lines")
    return _from_files(recordings, audio, tier)


def make_transcribed_dir(
    audio: Target, path: Target, tier: str | None = None, speakers: str = "none", speaker_pattern: str | None = None
) -> None:
    """A data directory with `text`. The rule for speakers serves where a transcript has one, and does not name them."""
    check_outputs([], [path])
    recordings = {one.key: one for one in list_recordings(audio, speakers, speaker_pattern, False)}
    found = _from_files(list(recordings.values()), audio, tier)
    voices = Counter(recording for recording, _ in {(one.recording, one.speaker) for one in found.utterances})
    utterances = [
        replace(one, speaker=recordings[one.recording].speaker)
        if (speakers != "none" or speaker_pattern is not None)
        and voices[one.recording] == 1
        and one.speaker.startswith(one.recording + FOLDER_JOINER)
        else one
        for one in found.utterances
    ]
    write_data_dir(path, utterances, {"text": {key: " ".join(words) for key, words in found.text.items()}})


def _from_text(utterances: list[Utterance], path: Path) -> Transcribed:
    text, keys = read_tokens(path), name_set(one.key for one in utterances)
    kept = [one for one in utterances if text.get(one.key)]
    if not kept:
        raise HmmtokError(f"{path}: has words for none of the utterances ({some(keys)}); begin each line with its id")
    _warn(path, "utterances have no text, and are left out", [one.key for one in utterances if not text.get(one.key)])
    _warn(path, "transcripts have no recording", [key for key in text if key not in keys])
    sources = NameMap((one.recording, one.source) for one in kept)
    return Transcribed(kept, NameMap((one.key, text[one.key]) for one in kept), sources, {}, {})


def _warn(where: object, what: str, names: Sequence[object]) -> None:
    if names:
        log.warning("%s: %d %s: %s", where, len(names), what, some(names))


def _from_files(recordings: list[Utterance], audio: Target, tier: str | None) -> Transcribed:
    found = Transcribed([], NameMap(), NameMap(), NameMap(), NameMap())
    paired, strays = _pair(recordings, audio)
    taken = {one.key for one in recordings}
    faults: list[str] = []
    used: list[Tier] = []
    preferred, bare = [], []
    for whole, paths in paired:
        if not (choice := _choose(paths, whole.source, tier, faults)):
            bare.append(whole.key)
            continue
        if len(paths) > 1:
            preferred.append(choice.path.name)
        used += choice.tiers
        found.sources[whole.key], found.files[whole.key] = whole.source, choice.path
        log.debug("%s: reading %s, tiers %s", whole.key, choice.path, listed(choice.tiers))
        if choice.tiers:
            _add_segments(found, whole, choice, taken)
        else:
            found.utterances.append(whole)
            found.text[whole.key] = choice.words
    if not found.utterances:
        names = f", such as {Path(recordings[0].source).stem}.txt" + (f" (found {some(strays)})" if strays else "")
        raise HmmtokError(
            faults[0]
            if faults
            else f"{audio}: no recording has a transcript; put a .txt, .lab, .TextGrid or .eaf of the same name beside "
            f"each{names}"
        )
    _check_wanted(tier, used, found, audio)
    for number, fault in enumerate(faults):
        log.log(logging.WARNING if number < 5 else logging.DEBUG, "%s", fault)
    _warn(audio, "recordings have no transcript, and are left out", bare)
    _warn(audio, "transcripts have no recording", strays)
    if preferred:
        log.info("%d recordings have several transcripts; took %s", len(preferred), some(preferred))
    if used:
        log.info("took the tiers %s", listed(used))
    log.info("%d recordings have transcripts, of %d utterances", len(found.files), len(found.utterances))
    found.utterances.sort(key=lambda one: one.key)
    return found


def _check_wanted(tier: str | None, used: list[Tier], found: Transcribed, audio: Target) -> None:
    """A misspelt name among several would lose a speaker."""
    if tier is None:
        return
    if not any(path.suffix.lower() in TIERED_SUFFIXES for path in found.files.values()):
        log.warning("--tier has no effect, as no TextGrid or ELAN file in %s has text in such a tier", audio)
    elif not any(composed(one.name) == composed(tier) for one in used):
        _warn(audio, "names in --tier match no text", [p for p in tier.split(",") if not tiers_called(used, p.strip())])


def _pair(recordings: list[Utterance], audio: Target) -> tuple[list[tuple[Utterance, list[Path]]], list[str]]:
    """Each recording with the files of its name, and the names of the files that are left."""
    root = Path(os.path.abspath(os.path.expanduser(audio)))
    is_searched = root.is_dir() and not (root / "wav.scp").exists()
    if is_searched:
        files = find_files(root)
    else:
        folders = {Path(one.source).parent for one in recordings if os.path.isfile(one.source)}
        files = [path for folder in sorted(folders) for path in sorted(folder.iterdir())]
    beside: dict[str, list[Path]] = {}
    for path in with_suffix_in(files, SUFFIXES):
        beside.setdefault(composed(str(path.with_suffix(""))), []).append(path)
    paired, seen, twins = [], set(), []
    # An ELAN project often has a video and the WAV that was taken from it. The speech counts once.
    for one in sorted(recordings, key=lambda one: _rank(Path(one.source).suffix.lower())):
        stem = composed(os.path.splitext(Path(one.source))[0])
        paths = beside.pop(composed(str(Path(one.source))), []) + beside.pop(stem, [])
        if paths or stem not in seen:
            paired.append((one, paths))
        else:
            twins.append(Path(one.source).name)
        if paths:
            seen.add(stem)
    _warn(audio, "recordings share their transcript with another, and are left out", twins)
    strays = [path.name for paths in beside.values() for path in paths] if is_searched else []
    return sorted(paired, key=lambda pair: pair[0].key), strays


def _rank(suffix: str) -> tuple[bool, bool]:
    return suffix in MEDIA_SUFFIXES, suffix != ".wav"


def _choose(paths: list[Path], source: str, wanted: str | None, faults: list[str]) -> _Choice | None:
    """The first that has text, timed ones first. `faults` gains why others were passed over."""
    untimed = None
    for path in sorted(paths, key=lambda path: SUFFIXES.index(path.suffix.lower())):
        transcript = read_transcript(path, source)
        tiers = [check_times(tier, path) for tier in transcript.tiers if not tier.has_points]
        if path.suffix.lower() not in TIERED_SUFFIXES and len(tiers) == 1:
            chosen = tiers
        else:
            chosen = transcription_tiers(tiers, path) if wanted is None else tiers_called(tiers, wanted)
        if chosen := [tier for tier in chosen if any(start != end for start, end, _ in _stretches(tier))]:
            return _Choice(path, chosen, [])
        if transcript.words:
            untimed = untimed or _Choice(path, [], transcript.words)
        elif any(span.label.strip() for tier in tiers for span in tier.spans):
            lack = "no tier looks like a transcription" if wanted is None else f"no tier {wanted!r} has text"
            faults.append(f"{path}: {lack}; its tiers are {listed(tiers)}; name one with --tier")
        else:
            faults.append(f"{path}: holds no text; transcribe the recording, or remove the file")
    return untimed


def _stretches(tier: Tier) -> Iterator[tuple[float, float | None, list[str]]]:
    """Annotations are joined where the file has no time between them, as an estimate would cut words in two."""
    start, words = None, list[str]()
    for number, span in enumerate(tier.spans):
        start = max(span.start, 0.0) if start is None else start
        words += [] if PAUSES.fullmatch(span.label.strip()) else words_of(span.label)
        if number not in tier.loose:
            if words:
                yield start, max(span.end, start), words
            start, words = None, []
    if words and start is not None:
        yield start, None, words


def _add_segments(found: Transcribed, whole: Utterance, choice: _Choice, taken: set[str]) -> None:
    stretches = [(*stretch, tier) for tier in choice.tiers for stretch in _stretches(tier)]
    instants = [" ".join(words)[:30] for start, end, words, _ in stretches if start == end]
    _warn(choice.path, "annotations take no time, and are left out", instants)
    stretches = sorted((one for one in stretches if one[0] != one[1]), key=lambda one: one[0])
    speakers = {id(tier): speaker_of(tier, whole.key) for tier in choice.tiers}
    digits = max(4, len(str(len(stretches))))
    for number, (start, end, words, tier) in enumerate(stretches, 1):
        key = f"{whole.key}{FOLDER_JOINER}{number:0{digits}}"
        while key in taken:
            key += "_"
        taken.add(key)
        found.utterances.append(replace(whole, key=key, start=start, end=end, speaker=speakers[id(tier)]))
        found.text[key], found.tiers[key] = words, tier.name
