"""How much text is read. The limits lie far above real use, and keep a wrong file from taking all memory."""

import io
import os

from hmmtok.errors import HmmtokError
from hmmtok.io.inputs import GZIP_MAGIC, open_input, open_unzipped
from hmmtok.io.specifiers import Target, parse_target

MAX_LINE_BYTES = 64_000_000  # holds an integer for each frame of the longest utterance
# Of a file that is held in memory whole.
MAX_TEXT_BYTES = 2_000_000_000
MAX_LINES = 50_000_000
CHUNK_BYTES = 1 << 20


def check_line(size: int, where: object) -> None:
    if size > MAX_LINE_BYTES:
        raise HmmtokError(
            f"{where}: a line is past the limit of {MAX_LINE_BYTES / 1e6:g} MB; "
            "check that this is the right file, with one entry on each line"
        )


def check_total(size: int, lines: int, where: object) -> None:
    if size > MAX_TEXT_BYTES or lines > MAX_LINES:
        limit = f"{MAX_LINES:,} lines" if lines > MAX_LINES else f"{MAX_TEXT_BYTES / 1e9:g} GB"
        raise HmmtokError(
            f"{where}: its text is past the limit of {limit}; check that it is the right file, or split it"
        )


def read_line(stream: io.BufferedReader, where: object) -> bytes:
    line = stream.readline(MAX_LINE_BYTES + 1)
    check_line(len(line), where)
    return line


def check_file(target: Target) -> None:
    """Refuse a file before any of it is parsed, which takes far longer than this does. A pipe cannot be read twice."""
    place = parse_target(target)
    if place.kind != "file" or not os.path.isfile(place.name):
        return
    with open_input(target) as stream:
        if stream.read(len(GZIP_MAGIC)) != GZIP_MAGIC and os.path.getsize(place.name) <= MAX_LINES:
            return
    size = lines = line_size = 0
    with open_unzipped(target) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            if not size and b" \0B" in chunk[:8192]:  # a binary archive
                return
            last_end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            line_size = len(chunk) - last_end - 1 + (line_size if last_end < 0 else 0)
            size += len(chunk)
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            check_line(line_size, f"{target}:{lines + 1}")
            check_total(size, lines, target)
