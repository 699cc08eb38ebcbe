"""The container of every stored object: an .npz of named arrays plus JSON metadata, never a pickle."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.streams import Target, open_input, open_output

META = "meta.json"
MAKERS = {"ngrams": "extract-ngrams", "classifier": "classify train", "statistics": "acc-stats"}
MAGIC = b"PK\x03\x04"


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
        if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
            raise ValueError("compressed members")  # their claimed sizes cannot be checked before reading
        header = json.loads(archive.read(META))
        if kind and header["kind"] != kind:
            raise HmmtokError(f"{target}: holds {header['kind']}, not {kind}; check the order of the arguments")
        if kind and header["version"] > newest_version:
            raise HmmtokError(f"{target}: format version {header['version']} is newer than this hmmtok; upgrade it")
        arrays = {name[:-4]: _array(archive.read(name)) for name in archive.namelist() if name.endswith(".npy")}
        return Bundle(header["kind"], header["version"], dict(header["meta"]), arrays)


@contextmanager
def damage_reported(target: Target) -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a stored object into one clear line."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, EOFError, RuntimeError) as error:
        raise HmmtokError(f"{target}: damaged or cut off ({error}); copy or make it again") from error


def _array(content: bytes) -> np.ndarray:
    """Unlike np.load, this allocates nothing on the word of a header."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.hasobject or fortran_order or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array does not match its header")
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()
