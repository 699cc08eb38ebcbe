"""Stores what passes between processes and what checkpoints hold, without pickle.

Values are JSON's, tuples, arrays and hmmtok's own dataclasses and named tuples. These files live only as long as one
command's work, so the format is not versioned.
"""

import dataclasses
import importlib
import json
import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.streams import open_output

HEADER = struct.Struct("<QI")  # bytes of JSON, checksum; the JSON and the arrays follow


def name_of(item: Any) -> str:
    return f"{item.__module__}:{item.__qualname__}"


def find(name: str) -> Any:
    module, _, attribute = name.partition(":")
    if not module.startswith("hmmtok."):
        raise ValueError(f"{name} is not part of hmmtok")
    return getattr(importlib.import_module(module), attribute)


def encode(value: Any) -> bytes:
    blob = bytearray()
    offsets: dict[int, int] = {}  # an array that appears many times is stored once

    def plain(item: Any) -> Any:
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, np.ndarray):
            if id(item) not in offsets:
                offsets[id(item)] = len(blob)
                blob.extend(item.tobytes())
            return {"array": [item.dtype.str, item.shape, offsets[id(item)]]}
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, list):
            return [plain(part) for part in item]
        if hasattr(item, "_asdict"):
            return {name_of(type(item)): {name: plain(part) for name, part in item._asdict().items()}}
        if isinstance(item, tuple):
            return {"tuple": [plain(part) for part in item]}
        if isinstance(item, dict):
            return {"dict": [[plain(key), plain(part)] for key, part in item.items()]}
        return {
            name_of(type(item)): {field.name: plain(getattr(item, field.name)) for field in dataclasses.fields(item)}
        }

    text = json.dumps(plain(value), separators=(",", ":")).encode()
    return b"".join([HEADER.pack(len(text), zlib.crc32(blob, zlib.crc32(text))), text, blob])


def write(path: Path, value: Any) -> None:
    with open_output(path) as stream:
        stream.write(encode(value))


def read(path: Path) -> Any:
    content = path.read_bytes()
    text_size, checksum = HEADER.unpack(content[: HEADER.size].ljust(HEADER.size, b"\xff"))
    body = memoryview(content)[HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise HmmtokError(f"{path}: damaged or cut off; run the same command again")
    return _rebuild(json.loads(bytes(body[:text_size])), body[text_size:])


def _rebuild(item: Any, blob: memoryview) -> Any:
    if isinstance(item, list):
        return [_rebuild(part, blob) for part in item]
    if not isinstance(item, dict):
        return item
    ((kind, content),) = item.items()
    if kind == "array":
        dtype, shape, offset = content
        return np.frombuffer(blob, dtype, math.prod(shape), offset).reshape(shape).copy()
    if kind == "tuple":
        return tuple(_rebuild(content, blob))
    if kind == "dict":
        return dict(_rebuild(content, blob))
    cls: Any = find(kind)
    if not (hasattr(cls, "__dataclass_fields__") or hasattr(cls, "_asdict")):
        raise ValueError(f"{kind} is not a dataclass")
    return cls(**{name: _rebuild(part, blob) for name, part in content.items()})
