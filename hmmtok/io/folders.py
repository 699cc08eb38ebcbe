"""Folders with one file for each utterance: finding the files, and giving each an id."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hmmtok.io.keys import FOLDER_JOINER, key_of_stem
from hmmtok.io.names import NameMap, name_set

log = logging.getLogger(__name__)

HTK_SUFFIXES = {".htk", ".mfc", ".mfcc", ".fbk", ".fbank", ".plp", ".fea"}
LABEL_SUFFIXES = {".textgrid", ".eaf", ".lab", ".rec", ".phn"}


def find_files(folder: Path) -> list[Path]:
    """Every file in depth and in order, through links, without hidden files and the leftovers of macOS."""
    files: list[Path] = []
    visited = set()

    def warn(error: OSError) -> None:
        log.warning("skipping %s: %s", error.filename, error.strerror)

    for parent, children, names in os.walk(folder, onerror=warn, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            children.clear()
            continue
        visited.add(real)
        children[:] = sorted(name for name in children if not name.startswith(".") and name != "__MACOSX")
        files += (Path(parent, name) for name in sorted(names) if not name.startswith("."))
    return files


def as_stored(path: str) -> str:
    """The file that is meant, if its accents are composed on the disk and not in `path`, or the reverse."""
    if path.isascii() or os.path.lexists(path):
        return path
    found = ""
    for name in Path(path).parts:
        if not os.path.lexists(os.path.join(found, name)):
            with suppress(OSError):
                folder = os.path.abspath(found)
                name = _listing(folder, os.stat(folder).st_mtime_ns).spelling(name)
        if not os.path.lexists(found := os.path.join(found, name)):
            return path
    return found


@lru_cache(16)
def _listing(folder: str, modified: int) -> NameMap[None]:
    return name_set(sorted(os.listdir(folder)))


def with_suffix_in(files: Iterable[Path], suffixes: Collection[str]) -> list[Path]:
    return [path for path in files if path.suffix.lower() in suffixes]


def name_files(files: list[Path], folder: Path) -> dict[str, Path]:
    """Files by id, sorted. An id is the stem; files that share one add their folders, then their suffixes."""

    def with_folders(path: Path, name: str) -> str:
        return key_of_stem(FOLDER_JOINER.join((*path.relative_to(folder).parts[:-1], name)))

    keys = [key_of_stem(path.stem) for path in files]
    for part in ("stem", "name"):
        uses = Counter(keys)
        keys = [
            with_folders(path, getattr(path, part)) if uses[key] > 1 else key
            for key, path in zip(keys, files, strict=True)
        ]
    named: dict[str, Path] = {}
    for key, path in zip(keys, files, strict=True):
        while key in named:  # `a b.wav` beside `a_b.wav`
            key += "_"
        named[key] = path
    return dict(sorted(named.items()))
