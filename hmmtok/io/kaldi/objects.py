"""The objects in Kaldi's tables, binary and text: matrices, and vectors of ints or tokens.

This is the only module that uses kaldiio, and only for its compression codecs. It sees nothing but objects whose type
and size were checked here, so its unpickling is out of reach.
"""

import io
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.names import split_fields
from hmmtok.io.text import decode_text
from hmmtok.io.text_limits import check_total, read_line

BINARY = b"\0B"
CHUNK_BYTES = 1 << 20
FLOAT_TYPES = {b"F": "<f4", b"D": "<f8"}
COMPRESSED_BYTES = {b"CM ": 1, b"CM2 ": 2, b"CM3 ": 1}  # for each value
SIZED_INT = np.dtype([("size", "u1"), ("value", "<i4")])
FOREIGN = {b"PKL": "a Python pickle, which could run code", b"NPY": "a numpy file", b"RIFF": "audio", b"fLaC": "audio"}


def damaged(where: object, cause: str) -> HmmtokError:
    return HmmtokError(f"{where}: cut off or damaged ({cause}); copy or make it again")


def read_exactly(stream: io.BufferedReader, size: int, where: object) -> np.ndarray:
    """`size` bytes, writable. The size is a header's claim, so memory is taken only for data that is there."""
    if size <= CHUNK_BYTES or (stream.seekable() and size <= os.fstat(stream.fileno()).st_size):
        content = np.empty(size, np.uint8)
        content = content[: stream.readinto(content.data)]
    else:
        received = bytearray()
        while not stream.seekable() and (chunk := stream.read(min(size - len(received), CHUNK_BYTES))):
            received += chunk
        content = np.frombuffer(received, np.uint8)
    if len(content) < size:
        raise damaged(where, f"its header promises {size} bytes")
    return content


def unpack(stream: io.BufferedReader, layout: str, where: object) -> tuple[Any, ...]:
    content = stream.read(struct.calcsize(layout))
    if len(content) < struct.calcsize(layout):
        raise damaged(where, "it ends inside a header")
    return struct.unpack(layout, content)


def read_matrix(stream: io.BufferedReader, where: object) -> np.ndarray:
    """A float vector is a matrix of one row."""
    if stream.peek(1)[:1] != b"\0":
        return _read_text_matrix(stream, where)
    marker, kind = unpack(stream, "2s3s", where)
    if kind in (b"CM2", b"CM3"):
        kind += stream.read(1)
    if marker == BINARY and kind in COMPRESSED_BYTES:
        return _read_compressed(stream, kind, where)
    if marker != BINARY or kind not in (b"FM ", b"DM ", b"FV ", b"DV "):
        found = "integers" if kind[0] == 4 else f"an object of type {kind!r}"
        raise HmmtokError(f"{where}: holds {found}, not a matrix; check the order of the arguments")
    rows = _read_size(stream, where) if kind[1:2] == b"M" else 1
    columns = _read_size(stream, where)
    dtype = np.dtype(FLOAT_TYPES[kind[:1]])
    values = read_exactly(stream, rows * columns * dtype.itemsize, where).view(dtype)
    return values.reshape((rows, columns) if values.size else (0, 0))


def _read_size(stream: io.BufferedReader, where: object) -> int:
    width, size = unpack(stream, "<Bi", where)
    if width != 4 or size < 0:
        raise damaged(where, "a size in its header is not valid")
    return int(size)


def _read_compressed(stream: io.BufferedReader, kind: bytes, where: object) -> np.ndarray:
    from kaldiio import compression_header as codec

    minimum, extent, rows, columns = unpack(stream, "<ffii", where)
    if rows < 0 or columns < 0:
        raise damaged(where, "a size in its header is not valid")
    if not rows * columns:
        if stream.peek(1)[:1] == b"\0":  # Kaldi's header for an empty matrix is four bytes longer
            stream.read(4)
        return np.empty((0, 0), np.float32)
    header = codec.GlobalHeader(kind.decode().strip(), minimum, extent, rows, columns)
    width = COMPRESSED_BYTES[kind]
    with np.errstate(all="ignore"):  # what overflows is refused later, by key and frame
        if kind == b"CM ":
            knots = codec.PerColHeader.read(io.BytesIO(read_exactly(stream, 8 * columns, where).data), header)
            matrix = knots.char_to_float(read_exactly(stream, rows * columns, where).reshape(columns, rows)).T
        else:
            codes = read_exactly(stream, rows * columns * width, where).view(f"<u{width}")
            matrix = header.uint_to_float(codes.reshape(rows, columns))
        return np.ascontiguousarray(matrix, np.float32)


def _read_text_matrix(stream: io.BufferedReader, where: object) -> np.ndarray:
    line = b"\n"
    while line.isspace():
        line = read_line(stream, where)
    for magic, description in FOREIGN.items():
        if line.startswith(magic):
            raise HmmtokError(f"{where}: holds {description}; store features as Kaldi matrices")
    if not line:
        raise damaged(where, "it ends where a matrix should begin")
    if not line.lstrip().startswith(b"["):
        raise HmmtokError(
            f"{where}: found {line.strip()[:30].decode(errors='replace')!r}, not a matrix; "
            "check the order of the arguments, and name a script as scp:FILE"
        )
    lines, size = [line.lstrip()[1:]], 0
    while b"]" not in lines[-1]:
        lines.append(read_line(stream, where))
        size += len(lines[-1])
        check_total(size, len(lines), where)
        if not lines[-1]:
            raise damaged(where, "the closing ] is missing")
    lines[-1] = lines[-1].rstrip().removesuffix(b"]")
    rows = [row for line in lines if (row := line.decode("latin-1").strip())]
    try:
        return np.loadtxt(rows, np.float32, comments=None, ndmin=2) if rows else np.empty((0, 0), np.float32)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise HmmtokError(f"{where}: {cause}; a text matrix has rows of equal length, such as 1.5 -2") from None


def encode_matrix(matrix: np.ndarray, text: bool, compress: bool) -> Iterator[bytes | memoryview]:
    """The pieces of a C-contiguous float32 or float64 matrix, byte for byte as Kaldi writes them."""
    if text:
        row = "\n  " + ("%.7g " if matrix.dtype == np.float32 else "%.17g ") * matrix.shape[1]
        yield b" [" if matrix.size else b" [ "
        if matrix.size:
            yield from ((row % tuple(values.tolist())).encode() for values in matrix)
        yield b"]\n"
    elif compress and matrix.size:
        from kaldiio import compression_header, matio

        buffer = io.BytesIO()
        with np.errstate(all="ignore"):  # a constant column divides by zero in a branch that is not taken
            matio.write_array(buffer, matrix, compression_method=compression_header.kAutomaticMethod)
        yield buffer.getvalue()
    else:
        rows, columns = matrix.shape if matrix.size else (0, 0)  # Kaldi's only empty matrix is 0 x 0
        yield BINARY + (b"FM " if matrix.dtype == np.float32 else b"DM ") + struct.pack("<BiBi", 4, rows, 4, columns)
        yield matrix.reshape(-1).view(np.uint8).data


def read_sequence(stream: io.BufferedReader, where: object) -> np.ndarray | list[str]:
    """A binary int vector, or the words up to the end of the line."""
    if stream.peek(1)[:1] != b"\0":
        words = split_fields(decode_text(read_line(stream, where), where))
        if words == ["["]:
            raise HmmtokError(f"{where}: holds a matrix, not tokens; check the order of the arguments")
        bracketed = words[:1] == ["["] and words[-1] == "]"  # as kaldiio writes int vectors
        return words[1:-1] if bracketed else words
    if unpack(stream, "2s", where)[0] != BINARY or stream.peek(1)[:1] not in (b"\4", b""):
        raise HmmtokError(f"{where}: holds a matrix or the like, not tokens; check the order of the arguments")
    cells = read_exactly(stream, _read_size(stream, where) * SIZED_INT.itemsize, where).view(SIZED_INT)
    if (cells["size"] != 4).any():
        raise damaged(where, "not a vector of 32-bit integers")
    return cells["value"].astype(np.int32)


def encode_ints(values: np.ndarray, text: bool) -> bytes:
    if text:
        return "".join(f"{value} " for value in values.tolist()).encode() + b"\n"
    cells = np.empty(len(values) + 1, SIZED_INT)
    cells["size"] = 4
    cells["value"][0] = len(values)
    cells["value"][1:] = values
    return BINARY + cells.tobytes()
