"""The container of every stored object: an .npz of named arrays plus JSON metadata, never a pickle."""

import hashlib
import io
import json
import math
import mmap
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.streams import Target, open_input, open_output

META = "meta.json"
MAKERS = {"ngrams": "extract-ngrams", "classifier": "classify train", "statistics": "acc-stats"}
MAGIC = b"PK\x03\x04"
MEMBER_HEADER = struct.Struct("<26xHH")  # the lengths of the name and the extra field that follow it


@dataclass
class Bundle:
    kind: str  # "model", "statistics", "classifier", ...
    version: int
    meta: dict[str, Any]
    arrays: dict[str, np.ndarray]


def fingerprint(meta: Any, arrays: Mapping[str, np.ndarray] | None = None) -> str:
    """A short identity that depends on content alone."""
    digest = hashlib.sha256(json.dumps(meta, sort_keys=True).encode())
    for name, array in sorted((arrays or {}).items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def write_bundle(target: Target, bundle: Bundle) -> None:
    """Equal bundles give equal bytes: members carry no time stamp."""
    header = {"format": "hmmtok", "kind": bundle.kind, "version": bundle.version, "meta": bundle.meta}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(META), json.dumps(header, indent=1, sort_keys=True))
        for name, array in bundle.arrays.items():
            with archive.open(zipfile.ZipInfo(name + ".npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, order="C"), version=(1, 0), allow_pickle=False)
    with open_output(target) as stream:
        stream.write(buffer.getbuffer())


def is_bundle(name: str) -> bool:
    path = Path(name).expanduser()
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(MAGIC)) == MAGIC


def read_bundle(target: Target, kind: str | None = None, newest_version: int = 0) -> Bundle:
    """Read a bundle; with `kind`, refuse other kinds and versions after `newest_version`."""
    with open_input(target) as stream:
        content = stream.read(len(MAGIC))
        if content != MAGIC:
            maker = f", or make one with `hmmtok {MAKERS[kind]}`" if kind in MAKERS else ""
            what = f"{kind} file" if kind else "file"
            raise HmmtokError(f"{target}: not a hmmtok {what}; check the order of the arguments{maker}")
        content += stream.read()
    with damage_reported(target), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return _unpack(archive, target, kind, newest_version)


def _unpack(
    archive: zipfile.ZipFile, target: Target, kind: str | None, newest_version: int, left_out: Collection[str] = ()
) -> Bundle:
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise ValueError("compressed members")  # their claimed sizes cannot be checked before reading
    header = json.loads(archive.read(META))
    if kind and header["kind"] != kind:
        raise HmmtokError(f"{target}: holds {header['kind']}, not {kind}; check the order of the arguments")
    if kind and header["version"] > newest_version:
        raise HmmtokError(f"{target}: format version {header['version']} is newer than this hmmtok; upgrade it")
    names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    arrays = {name: _array(archive.read(f"{name}.npy")) for name in names if name not in left_out}
    return Bundle(header["kind"], header["version"], dict(header["meta"]), arrays)


@dataclass(frozen=True)
class StoredArray:
    """Where an array lies in a bundle's file."""

    path: Path
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]

    def mapped(self) -> np.ndarray:
        """The mapping lasts as long as the array, and its views."""
        with self.path.open("rb") as stream:
            pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        return np.frombuffer(pages, self.dtype, math.prod(self.shape), self.offset).reshape(self.shape)


def map_bundle(
    path: Path, kind: str, newest_version: int, large: Collection[str], unchecked: Collection[str] = ()
) -> tuple[Bundle, dict[str, StoredArray]]:
    """A bundle without its `large` arrays, and where those lie. Call it within damage_reported.

    Each is read through once for its checksum, unless it is `unchecked`.
    """
    stored = {}
    with path.open("rb") as stream, zipfile.ZipFile(stream) as archive:
        bundle = _unpack(archive, path, kind, newest_version, large)
        for name in large:
            member = archive.getinfo(f"{name}.npy")
            if name not in unchecked:
                archive.read(member)
            stream.seek(member.header_offset)
            start = sum(MEMBER_HEADER.unpack(stream.read(MEMBER_HEADER.size))) + stream.tell()
            stream.seek(start)
            shape, dtype = _array_header(stream, start + member.file_size)
            stored[name] = StoredArray(path, stream.tell(), dtype, shape)
    return bundle, stored


@contextmanager
def damage_reported(target: Target, remedy: str = "copy or make it again") -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a stored object into one clear line."""
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        TypeError,
        EOFError,
        RuntimeError,
        struct.error,
    ) as error:
        raise HmmtokError(f"{target}: damaged or cut off ({error}); {remedy}") from error


def _array_header(stream: IO[bytes], end: int) -> tuple[tuple[int, ...], np.dtype]:
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.hasobject or fortran_order or math.prod(shape) * dtype.itemsize != end - stream.tell():
        raise ValueError("an array does not match its header")
    return shape, dtype


def _array(content: bytes) -> np.ndarray:
    """Unlike np.load, this allocates nothing on the word of a header."""
    stream = io.BytesIO(content)
    shape, dtype = _array_header(stream, len(content))
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()
