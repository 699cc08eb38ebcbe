"""Kaldi's archives and scripts: keys, offsets and ranges, whatever the objects are."""

import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from hmmtok.errors import HmmtokError
from hmmtok.io.inputs import look_ahead, open_file, open_unzipped, seek_offset
from hmmtok.io.keys import MAX_KEY_BYTES, check_word
from hmmtok.io.names import split_entry
from hmmtok.io.outputs import open_output, open_text_output, open_zipped
from hmmtok.io.specifiers import Specifier, Target, parse_target, split_range
from hmmtok.io.text import as_utf8, decode_text, read_lines

log = logging.getLogger(__name__)

T = TypeVar("T")
Reader = Callable[[io.BufferedReader, str], T]  # (stream, place for messages) -> object
Pieces = Iterable[bytes | memoryview]

_WORD = re.compile(rb"\S*")
_ARCHIVE_START = re.compile(rb"[^\s\0\[]+ (\0B| *\[\s)")


def read_script(target: Target) -> Iterator[tuple[str, str]]:
    """The `key location` lines of a script. A location may hold spaces."""
    seen = set()
    for number, line in read_lines(target, whole=True):
        key, *location = split_entry(line, 1)
        key = check_word(key.strip(), f"{target}:{number}")
        if not location:
            raise HmmtokError(f"{target}:{number}: {key} has no file; write `id path` on each line")
        if key in seen:
            raise HmmtokError(f"{target}:{number}: {key} is listed twice; make the ids unique")
        seen.add(key)
        yield key, location[0].lstrip()


def read_entries(
    spec: Specifier,
    read: Reader[T],
    read_file: Reader[T] | None = None,
    select: Callable[[T, str, str], T] | None = None,
) -> Iterator[tuple[str, T]]:
    """Keys and objects in the order stored. `read_file` reads a file that is one object; `select` applies a range."""
    if spec.kind == "scp":
        yield from _follow_script(spec, read, read_file or read, select)
        return
    count = 0
    try:
        for entry in _read_archive(spec.target, read):
            count += 1
            yield entry
    except HmmtokError as error:
        if "p" not in spec.options:
            raise
        log.warning("the table ends after %d entries: %s", count, error)


def _read_archive(target: Target, read: Reader[T]) -> Iterator[tuple[str, T]]:
    seen = set()
    with open_unzipped(target) as raw:
        stream = as_utf8(raw, target)
        while (key := _read_key(stream, target)) is not None:
            if key in seen:
                raise HmmtokError(f"{target}: {key} occurs twice; make the ids unique")
            seen.add(key)
            yield key, read(stream, f"{target}: {key}")


def _read_key(stream: io.BufferedReader, target: Target) -> str | None:
    """Leaves the stream at the object. None at the end."""
    word = b""
    while len(word) <= MAX_KEY_BYTES and (ahead := stream.peek(1)[:256]):
        if not word and ahead[:1].isspace():
            stream.read(len(ahead) - len(ahead.lstrip()))
            continue
        end = _WORD.match(ahead).end()  # type: ignore[union-attr]
        word += stream.read(end)
        if end < len(ahead):
            if ahead[end] in b" \t":
                stream.read(1)
            if word.removeprefix(b"\xef\xbb\xbf"):  # a byte-order mark may stand alone
                break
            word = b""
    if len(word) > MAX_KEY_BYTES and b"\0" not in word:
        raise HmmtokError(
            f"{target}: an id is past the limit of {MAX_KEY_BYTES} bytes, so this is not a Kaldi archive, or a damaged "
            "one; check the file and the arguments' order"
        )
    if b"\0" in word:
        raise HmmtokError(f"{target}: not a Kaldi archive, or a damaged one; check the file and the arguments' order")
    key = decode_text(word, target).rstrip("\x1a")
    return check_word(key, target) if key or stream.peek(1) else None


def _follow_script(
    spec: Specifier, read: Reader[T], read_file: Reader[T], select: Callable[[T, str, str], T] | None
) -> Iterator[tuple[str, T]]:
    archive: io.BufferedReader | None = None  # neighbouring entries nearly always share one
    try:
        for key, location in read_script(spec.target):
            place, wanted = split_range(location)
            where = f"{place} ({key})"
            try:
                name, _, offset = place.rpartition(":")
                if archive and name == archive.name and offset.isascii() and offset.isdigit():  # no need to look
                    seek_offset(archive, int(offset), name)
                    value = read(archive, where)
                elif (source := parse_target(place)).offset is None:
                    value = _read_whole(place, where, read_file)
                else:
                    if archive is None or archive.name != source.name:
                        previous, archive = archive, open_file(source.name)
                        if previous:
                            previous.close()
                    seek_offset(archive, source.offset, source.name)
                    value = read(archive, where)
                if wanted is not None:
                    if select is None:
                        raise HmmtokError(f"{where}: only matrices take a range; remove [{wanted}]")
                    value = select(value, wanted, where)
            except HmmtokError as error:
                message = f"{spec.target}: {error}" if where in str(error) else f"{spec.target}: {key}: {error}"
                if "p" not in spec.options:
                    raise HmmtokError(message) from None
                log.warning("skipping an entry of %s", message)
            else:
                yield key, value
    finally:
        if archive:
            archive.close()


def _read_whole(place: str, where: str, read: Reader[T]) -> T:
    with open_unzipped(place) as raw:
        head, stream = look_ahead(raw, 256)
        if _ARCHIVE_START.match(head):
            raise HmmtokError(f"{where}: looks like an archive; read it as ark:{place}, or add the entry's :OFFSET")
        return read(stream, where)


@contextmanager
def write_entries(spec: Specifier) -> Iterator[Callable[[str, Pieces], None]]:
    """Gives write(key, pieces of the encoded object)."""
    if spec.kind == "htk":
        raise HmmtokError(f"htk:{spec.target}: HTK files hold only features; use ark: or a plain path")
    seen = set()
    with _write_by_script(spec) if spec.kind == "scp" else _write_archive(spec) as write:

        def write_once(key: str, pieces: Pieces) -> None:
            if key in seen:
                raise HmmtokError(f"{spec.target}: {key} would be written twice; make the ids unique")
            seen.add(check_word(key, spec.target))
            write(key, pieces)

        yield write_once


@contextmanager
def _write_archive(spec: Specifier) -> Iterator[Callable[[str, Pieces], None]]:
    with ExitStack() as stack:
        # The script is opened first, so that it appears last: it never points into an archive that is not there.
        script = stack.enter_context(open_text_output(spec.script)) if spec.script else None
        archive = stack.enter_context(open_output(spec.target) if script else open_zipped(spec.target))
        path, position = parse_target(spec.target, writing=True).name, 0

        def write(key: str, pieces: Pieces) -> None:
            nonlocal position
            position += archive.write(key.encode() + b" ")
            if script:
                script.write(f"{key} {path}:{position}\n")
            for piece in pieces:
                position += archive.write(piece)
            if "f" in spec.options:
                archive.flush()

        yield write
        if script:
            script.flush()


@contextmanager
def _write_by_script(spec: Specifier) -> Iterator[Callable[[str, Pieces], None]]:
    """As in Kaldi, a bare scp: names an existing script that says where each key goes."""
    try:
        places = dict(read_script(spec.target))
    except HmmtokError as error:
        raise HmmtokError(f"{error} (scp: alone reads a script; to write one, use ark,scp:A.ark,A.scp)") from None

    def write(key: str, pieces: Pieces) -> None:
        if key in places:
            with open_output(places[key]) as stream:
                stream.writelines(pieces)
        elif "p" not in spec.options:
            raise HmmtokError(f"{spec.target}: does not say where {key} goes; add it, or use scp,p: to skip it")

    yield write
