"""The index as it is stored: a folder with a manifest and shards, which are never changed once written."""

import dataclasses
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.clock import Clock
from hmmtok.hmm.mixtures import starts_of
from hmmtok.hmm.posteriors import PosteriorOptions
from hmmtok.io.bundle import Bundle, StoredArray, damage_reported, fingerprint, map_bundle, read_bundle, write_bundle
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.options import flag_name
from hmmtok.search.compact import WORD, WORDS, Compact

VERSION = 1
MANIFEST = "hmmtok.index"
SHARD_NAME = re.compile(r"[0-9a-f]{16}\.shard")
REMEDY = "run `hmmtok index` again to mend it"
NEW_START = "delete this file, and run `hmmtok index` again"


@dataclass(frozen=True)
class Origin:
    """Where an utterance came from, and what tells whether that has changed."""

    utterance: Utterance  # with no source if it came as features
    stamp: str  # of its files' sizes and dates
    digest: str  # of their content, and of all else that its frames rest on

    @property
    def content(self) -> str:
        return self.digest.partition("-")[0]


@dataclass(frozen=True)
class Entry:
    origin: Origin
    clock: Clock  # whose spooled frames are the first of `frames`
    frames: Compact  # padded with blanks to whole symbols, and then by one blank symbol
    symbols: np.ndarray

    @property
    def key(self) -> str:
        return self.origin.utterance.key


@dataclass(frozen=True)
class Manifest:
    tokenizer: str
    posteriors: PosteriorOptions
    frame_shift: float
    step: int  # frames for each symbol
    likeness: Compact
    audio: str = ""  # what was indexed, for people
    shards: tuple[str, ...] = ()
    pending: int = 0  # utterances that the last run has not reached

    @property
    def num_columns(self) -> int:
        return len(self.likeness) - 1


def is_index(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.path.isfile(os.path.join(os.path.expanduser(path), MANIFEST))


def files_of_index(path: str) -> list[Path]:
    """Empty if it is no index."""
    folder = Path(path).expanduser()
    return [folder / MANIFEST, *folder.glob("*.shard")] if is_index(path) else []


def posteriors_of(manifest: Manifest, given: Mapping[str, Any], folder: object) -> PosteriorOptions:
    """The index's own. Those of them that are `given` must agree."""
    for name, own in vars(manifest.posteriors).items():
        if given.get(name) not in (None, own):
            raise HmmtokError(
                f"{folder}: was made with {flag_name(name)}={str(own).lower()}; drop the option, or make a new index"
            )
    return manifest.posteriors


def count_symbols(frames: Any, step: int) -> Any:
    return -(-frames // step) + 1


def write_manifest(folder: Path, manifest: Manifest) -> None:
    meta = {name: value for name, value in vars(manifest).items() if name != "likeness"}
    meta["posteriors"] = dataclasses.asdict(manifest.posteriors)
    write_bundle(folder / MANIFEST, Bundle("index", VERSION, meta, {"likeness": manifest.likeness.records}))


def read_manifest(folder: Path) -> Manifest:
    try:
        bundle = read_bundle(folder / MANIFEST, "index", VERSION)
    except HmmtokError as error:
        if not isinstance(error.__cause__, zipfile.BadZipFile):
            raise
        raise HmmtokError(f"{folder / MANIFEST}: damaged or cut off; {NEW_START}") from error
    with damage_reported(folder / MANIFEST, NEW_START):
        meta, likeness = bundle.meta, Compact(bundle.arrays["likeness"])
        if not (all(map(SHARD_NAME.fullmatch, meta["shards"])) and meta["step"] >= 2 and likeness.is_whole()):
            raise ValueError("its fields do not agree")
        meta |= {"posteriors": PosteriorOptions(**meta["posteriors"]), "shards": tuple(meta["shards"])}
        return Manifest(**meta, likeness=likeness)


def _packed(value: Any) -> np.ndarray:
    return np.frombuffer(zlib.compress(json.dumps(value).encode()), np.uint8)


def write_shard(folder: Path, entries: Sequence[Entry]) -> str:
    """Returns its name, which follows from its content."""
    origins, clocks = [entry.origin for entry in entries], [entry.clock for entry in entries]
    arrays = {
        "keys": _packed([entry.key for entry in entries]),
        "origins": _packed([[*dataclasses.astuple(one.utterance)[1:], one.stamp, one.digest] for one in origins]),
        "lengths": np.array([clock.spooled for clock in clocks], "<i4"),
        "gap_start": starts_of([len(clock.places) for clock in clocks]),
        "gaps": np.array([gap for one in clocks for gap in zip(one.places, one.lengths, strict=True)], "<i4"),
        "symbols": np.concatenate([entry.symbols for entry in entries]),
        "frames": np.concatenate([entry.frames.records for entry in entries]),
    }
    name = f"{fingerprint(VERSION, arrays)}.shard"
    write_bundle(folder / name, Bundle("index shard", VERSION, {}, arrays))
    return name


class Shard:
    """Its tables are read at once. Its symbols and frames stay on disk."""

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self._step = path, manifest.step
        if not path.is_file():
            raise HmmtokError(f"{path}: is missing; {REMEDY}")
        with damage_reported(path, REMEDY):
            bundle, stored = map_bundle(path, "index shard", VERSION, ("symbols", "frames"), unchecked=("frames",))
            self._arrays = bundle.arrays
            self.symbols: StoredArray = stored["symbols"]
            self.frames: StoredArray = stored["frames"]
            self.keys: list[str] = json.loads(zlib.decompress(self._arrays["keys"].data))
            self.lengths = self._arrays["lengths"].astype(np.int64)
            self.starts = np.append(0, np.cumsum(count_symbols(self.lengths, self._step)))  # in symbols
            found = self.symbols.dtype, self.frames.dtype, self.symbols.shape, self.frames.shape, len(self.keys)
            if found != (WORD, WORD, (self.starts[-1],), (self.starts[-1] * self._step, WORDS), len(self.lengths)):
                raise ValueError("its tables do not agree")

    @cached_property
    def origins(self) -> list[Origin]:
        with damage_reported(self.path, REMEDY):
            rows = zip(self.keys, json.loads(zlib.decompress(self._arrays["origins"].data)), strict=True)
            return [Origin(Utterance(key, *fields), stamp, digest) for key, (*fields, stamp, digest) in rows]

    def clock(self, number: int) -> Clock:
        gaps = self._arrays["gaps"][slice(*self._arrays["gap_start"][number : number + 2])].reshape(-1, 2)
        return Clock(tuple(gaps[:, 0].tolist()), tuple(gaps[:, 1].tolist()), int(self.lengths[number]))

    def read(self, rows: np.ndarray | slice) -> Compact:
        """A copy, so that no page of the file stays in this process's memory."""
        with damage_reported(self.path, REMEDY):
            mapped = self.frames.mapped()
            frames = Compact(mapped[rows].copy() if isinstance(rows, slice) else mapped.take(rows, axis=0))
            if not frames.is_whole():
                raise ValueError("some frames fail their check")
        return frames

    def entries(self) -> Iterator[Entry]:
        frames, symbols = self.read(slice(None)), self.symbols.mapped().copy()
        for number, (origin, first, end) in enumerate(zip(self.origins, self.starts, self.starts[1:], strict=False)):
            yield Entry(origin, self.clock(number), frames[first * self._step : end * self._step], symbols[first:end])
