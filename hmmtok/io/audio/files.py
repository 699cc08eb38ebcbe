"""Turns a wav.scp entry into a file that can be decoded to its end, copying it only when that is needed."""

import os
import shlex
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.headers import Verdict, examine
from hmmtok.io.inputs import open_file, open_input
from hmmtok.io.specifiers import parse_target

MAX_COPIES, MAX_COPY_BYTES = 64, 2 << 30
ALWAYS_KEPT = 2  # however large: threads are still at the end of one recording when others begin the next
OPEN_FILES = "/proc/self/fd"

_copies: "OrderedDict[Hashable, Copy]" = OrderedDict()
_copies_lock = threading.Lock()


class Copy:
    """A command's output, a repaired file or decoded samples, kept on disk for the recording's other segments."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.path = ""
        self.size = 0
        self.faults: list[str] = []

    def fill(self, write: Callable[[IO[bytes]], list[str]]) -> None:
        # Where a file with no name can be opened again, even a killed run leaves nothing behind.
        nameless = os.path.isdir(OPEN_FILES)
        file = tempfile.TemporaryFile() if nameless else tempfile.NamedTemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        try:
            self.faults = write(file)
            file.flush()
        except OSError as error:
            raise OSError(error.errno, error.strerror, error.filename or tempfile.gettempdir()) from None
        self.size = os.fstat(file.fileno()).st_size
        self.path = f"{OPEN_FILES}/{file.fileno()}" if nameless else file.name


def cached_copy(source: str, kind: Hashable, write: Callable[[IO[bytes]], list[str]]) -> Copy:
    """`write` fills the file and returns the faults that it met. It runs once, unless the copy is dropped or stale."""
    # A copy is stale once a file that the command mentions has changed.
    name = parse_target(source).name
    words, stamps = [name], []
    with suppress(ValueError):
        words += shlex.split(name)
    for word in filter(os.path.isfile, words):
        status = os.stat(word)
        stamps.append((status.st_ino, status.st_size, status.st_mtime_ns))
    key = (source, kind, os.getcwd(), *stamps)
    with _copies_lock:
        copy = _copies.setdefault(key, Copy())
        _copies.move_to_end(key)
        while len(_copies) > MAX_COPIES or (
            len(_copies) > ALWAYS_KEPT and sum(kept.size for kept in _copies.values()) - copy.size > MAX_COPY_BYTES
        ):
            _copies.popitem(last=False)
    with copy.lock:
        if not copy.path:
            copy.fill(write)
    return copy


@contextmanager
def open_decodable(source: str) -> Iterator[tuple[IO[bytes], Verdict]]:
    """A seekable file whose header is true. Each call has its own position, so threads may share."""
    endpoint = parse_target(source)
    if endpoint.kind == "file" and endpoint.offset is None:
        with open_file(endpoint.name) as file:
            if file.seekable() and not ((verdict := examine(file, source)).patches or verdict.shorten):
                yield file, verdict
                return
    copy = cached_copy(source, "file", lambda file: _write_repaired(source, file))
    with open(copy.path, "rb") as file:
        yield file, Verdict(fault="".join(copy.faults), needs_ffmpeg=examine(file, source).needs_ffmpeg)


def _write_repaired(source: str, file: IO[bytes]) -> list[str]:
    with open_input(source) as stream:
        shutil.copyfileobj(stream, file, 1 << 20)
    verdict = examine(file, source)
    for position, content in verdict.patches:
        file.seek(position)
        file.write(content)
    if verdict.shorten:
        file.seek(0)
        decoded = _expand_shorten(file.read(), source)
        file.seek(0)
        file.truncate()
        file.write(decoded)
    return [verdict.fault]


def _expand_shorten(content: bytes, source: str) -> bytes:
    line = f"`ID sph2pipe -f wav {shlex.quote(source)} |` in wav.scp"
    try:
        import desphere
    except ImportError:
        raise HmmtokError(f"{source}: shorten-compressed SPHERE; pip install desphere, or write {line}") from None
    try:
        return bytes(desphere.transcode_bytes(content))
    except Exception as error:  # on damaged data it raises more than its own errors
        raise HmmtokError(f"{source}: cannot expand its shorten data ({error}); copy it again or try {line}") from None
