"""Streams for the rest of the package, and the check that no output destroys an input."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.io.folders import HTK_SUFFIXES, LABEL_SUFFIXES
from hmmtok.io.inputs import open_input
from hmmtok.io.keys import AUDIO_SUFFIXES
from hmmtok.io.names import split_entry
from hmmtok.io.outputs import check_writable, is_device, open_output, open_text_output
from hmmtok.io.specifiers import (
    Endpoint,
    Target,
    is_specifier,
    parse_rspecifier,
    parse_target,
    parse_wspecifier,
    split_range,
)
from hmmtok.io.text import read_lines

__all__ = ["Target", "check_outputs", "open_input", "open_output", "open_text_output"]

DATA_DIR_FILES = ("wav.scp", "feats.scp", "segments", "utt2spk", "spk2utt", "text", "reco2file_and_channel")
# Files that are read when the folder that holds them is the input.
FOLDER_SUFFIXES = AUDIO_SUFFIXES | HTK_SUFFIXES | LABEL_SUFFIXES


def check_outputs(inputs: Iterable[Target | None], outputs: Iterable[Target | None]) -> None:
    """Refuse, before any work, an output that is an input, is named twice, or cannot be written.

    Both take plain paths, folders and specifiers. A data directory stands for its tables, feats.scp among them, and a
    script for the files that it lists: a command that writes feats.scp passes wav.scp, not the directory.
    """
    sources = [source for source in inputs if source is not None]
    if sum(_reads_standard_input(source) for source in sources) > 1:
        raise HmmtokError("two inputs are read from standard input; give one of them as a file")
    named: set[str] = set()
    existing: dict[tuple[int, int], str] = {}
    for sink, may_be_folder in (sink for output in outputs if output is not None for sink in _sinks(output)):
        place = "standard output" if sink.kind == "standard" or sink.name == "/dev/stdout" else None
        if not place and (sink.kind == "pipe" or is_device(sink.name)):
            continue
        if (place or os.path.realpath(sink.name)) in named:
            raise HmmtokError(f"{place or sink.name}: named for two outputs; give each its own file")
        named.add(place or os.path.realpath(sink.name))
        if not place:
            check_writable(sink.name, may_be_folder)
            if identity := _identity(sink.name):
                existing[identity] = sink.name
    if not existing:
        return
    for source in sources:
        for path in _files_behind(source, existing.values()):
            if (identity := _identity(path)) in existing:
                raise HmmtokError(f"{existing[identity]}: writing it would destroy the input {source}; write elsewhere")


def _identity(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _reads_standard_input(source: Target) -> bool:
    return parse_rspecifier(source).target == "-"


def _sinks(output: Target) -> Iterator[tuple[Endpoint, bool]]:
    """What an output writes, and whether each may be a folder."""
    spec = parse_wspecifier(output)
    if spec.kind == "scp":
        for location in _locations(spec.target):
            yield parse_target(location, writing=True), False
        return
    yield parse_target(spec.target, writing=True), spec.kind == "htk" or not is_specifier(output)
    if spec.script:
        yield parse_target(spec.script, writing=True), False


def _locations(script: Target) -> Iterator[str]:
    """What a script lists. A pipe can be read only once, so it is left to its real reader, as are all faults."""
    with suppress(HmmtokError):
        if os.path.isfile(parse_target(script).name):
            yield from (split_entry(line, 1)[-1] for _, line in read_lines(script))


def _files_behind(source: Target, outputs: Iterable[str], follow_scripts: bool = True) -> Iterator[str]:
    try:
        spec = parse_rspecifier(source)
        endpoint = parse_target(spec.target)
    except HmmtokError:
        return
    if endpoint.kind == "standard":
        yield "/dev/stdin"
    elif endpoint.kind == "pipe":
        with suppress(ValueError):
            for word in shlex.split(re.sub(r"[|;<]", " ", endpoint.name)):
                if word != "-" and not os.path.isdir(word):
                    yield from _files_behind(word, outputs, follow_scripts)
    elif os.path.isdir(endpoint.name):
        yield endpoint.name
        folder = Path(endpoint.name).resolve()
        for name in DATA_DIR_FILES:
            yield from _files_behind(folder / name, outputs, follow_scripts and (folder / name).is_file())
        for output in outputs:
            if Path(output).suffix.lower() in FOLDER_SUFFIXES and Path(output).resolve().is_relative_to(folder):
                yield output
    else:
        yield endpoint.name
        if spec.kind == "scp" and follow_scripts:
            places = {re.sub(r":[0-9]+$", "", split_range(location)[0]) for location in _locations(spec.target)}
            for place in places:
                yield from _files_behind(place, outputs, follow_scripts=False)
