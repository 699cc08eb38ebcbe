"""Which tokenizer wrote the tokens, lattices or posteriorgrams in F: F.tokenizer holds its id and F's SHA-256."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.outputs import is_device
from hmmtok.io.specifiers import Specifier, Target, parse_rspecifier, parse_target, parse_wspecifier, split_range
from hmmtok.io.streams import open_text_output

log = logging.getLogger(__name__)

SUFFIX = ".tokenizer"
CHUNK_BYTES = 1 << 20


def _plain_file(target: Target, writing: bool) -> Path | None:
    place = parse_target(target, writing)
    path = Path(place.name)
    return path if place.kind == "file" and not place.offset and path.is_file() and not is_device(place.name) else None


def _digest(path: Path) -> str:
    """Of a file, or of a folder's HTK files."""
    digest = hashlib.sha256()
    for file in sorted(path.glob("*.htk")) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            while chunk := stream.read(CHUNK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def _mark_of(path: Path) -> Path:
    return path / SUFFIX if path.is_dir() else path.with_name(path.name + SUFFIX)


def _read_mark(path: Path) -> tuple[str, str] | None:
    try:
        tokenizer_id, digest = _mark_of(path).read_text(encoding="utf-8-sig").split()
    except (OSError, ValueError):
        return None
    return tokenizer_id, digest


def _store_of(table: Specifier, writing: bool) -> Path | None:
    """The archive, or the folder of HTK files, if the table is one."""
    if table.kind == "htk":
        return Path(table.target).expanduser()
    return _plain_file(table.target, writing) if table.kind == "ark" else None


def mark_tokenizer(spec: Target, tokenizer_id: str) -> None:
    """Call when the table is written and closed. Pipes and standard output are not marked."""
    if path := _store_of(parse_wspecifier(spec), writing=True):
        with open_text_output(_mark_of(path)) as stream:
            stream.write(f"{tokenizer_id} {_digest(path)}\n")


def tokenizer_of(spec: Target) -> str | None:
    """None when the table has no mark, or has changed since it was marked."""
    path = _store_of(parse_rspecifier(spec), writing=False)
    return _valid_mark(path) if path else None


def _valid_mark(path: Path) -> str | None:
    mark = _read_mark(path)
    if mark and mark[1] != _digest(path):
        log.debug("%s has changed since it was decoded, so its tokenizer is unknown", path)
        return None
    return mark[0] if mark else None


def _stores_behind(table: Specifier) -> list[Path]:
    """A script may point into many archives. One that comes through a pipe can be read only once, and not here."""
    if table.kind != "scp":
        return [path] if (path := _store_of(table, writing=False)) else []
    if not _plain_file(table.target, writing=False):
        return []
    names = set()
    for _, location in read_script(table.target):
        with suppress(HmmtokError):  # the table's reader reports a bad entry, or skips it
            place = parse_target(split_range(location)[0])
            names.update([place.name] if place.kind == "file" else [])
    return sorted({path.parent if path.suffix == ".htk" else path for path in map(Path, names)})


def check_posteriors(table: Specifier, tokenizer_id: str, model: object) -> None:
    """Refuse posteriorgrams that are marked as another tokenizer's. Those with no mark cannot be checked."""
    for path in _stores_behind(table):
        mark = _read_mark(path)
        # Hashing takes as long as a search, so it is done only to be sure of a refusal.
        if mark and mark[0] != tokenizer_id and path.exists() and _valid_mark(path):
            raise HmmtokError(
                f"{path}: holds the posteriors of another model ({mark[0]}) than {model} ({tokenizer_id}); "
                "search with that model, or write them again with `hmmtok decode --posteriors`"
            )
