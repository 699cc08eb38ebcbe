"""Saying how much sound there is, from the files' headers. A wav.scp's commands are run."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hmmtok.errors import HmmtokError, Tally
from hmmtok.io.audio.reader import AudioInfo, audio_info
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.kaldi.datadir import Utterance, read_data_dir, scan_audio
from hmmtok.io.streams import DATA_DIR_FILES, Target


def describe_recording(source: str) -> dict[str, Any]:
    info = audio_info(source)
    return {"kind": "audio", "seconds": info.seconds, **info._asdict()}


def describe_recordings(folder: Path) -> dict[str, Any]:
    return {"kind": "audio-folder", **_measure(scan_audio(folder), folder)}


def describe_script(script: Target) -> dict[str, Any]:
    utterances = [Utterance(key, key, source, 0.0, None, None, key) for key, source in read_script(script)]
    return {"kind": "audio-list", **_measure(utterances, script)}


def describe_data_dir(folder: Path) -> dict[str, Any]:
    utterances = read_data_dir(folder)
    return {
        "kind": "data-directory",
        "files": " ".join(name for name in DATA_DIR_FILES if (folder / name).is_file()),
        "speakers": len({utterance.speaker for utterance in utterances}),
        **_measure(utterances, folder),
    }


def _measure(utterances: Sequence[Utterance], where: object) -> dict[str, Any]:
    """All but `unreadable_utterances` are of those that can be read."""
    headers: dict[str, AudioInfo] = {}
    faults: dict[str, str] = {}
    for source in dict.fromkeys(utterance.source for utterance in utterances):
        try:
            headers[source] = audio_info(source)
        except HmmtokError as error:
            faults[source] = str(error)
    tally, lengths = Tally("measured"), []
    for one in utterances:
        if one.source in faults:
            tally.skip(one.key, faults[one.source])
        else:
            whole = headers[one.source].seconds
            lengths.append(max(0.0, min(whole, one.end or whole) - one.start))
    if not lengths:
        tally.finish(where)

    def commonest_first(field: str) -> str:
        values = Counter(getattr(header, field) for header in headers.values())
        return " ".join(str(value) for value, _ in values.most_common())

    return {
        "recordings": len(headers),
        "utterances": len(lengths),
        "unreadable_utterances": tally.skipped,
        "hours": sum(lengths) / 3600,
        "seconds": sum(lengths),
        "min_seconds": min(lengths),
        "max_seconds": max(lengths),
        "rates": commonest_first("rate"),
        "channels": commonest_first("channels"),
    }
