"""Reading an index as one long string and one long posteriorgram, with the utterances in the order of their ids.

So results depend on what an index holds, and never on how its shards came about.
"""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.clock import Clock
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import tokenizer_id
from hmmtok.io.specifiers import Target
from hmmtok.search.compact import Compact
from hmmtok.search.index_file import VERSION, Manifest, Origin, Shard, count_symbols, read_manifest

log = logging.getLogger(__name__)

SYMBOLS_AT_ONCE = 4_000_000  # 33 hours


class _Table(NamedTuple):
    """A value for each utterance."""

    keys: list[str]
    shard: np.ndarray
    number: np.ndarray  # in its shard
    lengths: np.ndarray  # in frames, without blanks
    starts: np.ndarray  # its first symbol in the archive; and last, their number
    shifts: np.ndarray  # from there to its first symbol in its shard


@dataclass(frozen=True)
class Archive:
    source: str  # the folder, as it was given
    path: str
    manifest: Manifest

    @cached_property
    def _shards(self) -> list[Shard]:
        return [Shard(Path(self.path, name), self.manifest) for name in self.manifest.shards]

    @cached_property
    def _table(self) -> _Table:
        keys = [key for shard in self._shards for key in shard.keys]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)
        columns = [
            (np.full(len(shard.keys), number), np.arange(len(shard.keys)), shard.lengths, shard.starts[:-1])
            for number, shard in enumerate(self._shards)
        ]
        shard, number, lengths, own_starts = np.hstack([np.zeros((4, 0), np.int64), *columns])[:, order]
        starts = np.append(0, np.cumsum(count_symbols(lengths, self.step)))
        return _Table(sorted(keys), shard, number, lengths, starts, own_starts - starts[:-1])

    @property
    def step(self) -> int:
        return self.manifest.step

    @property
    def all_keys(self) -> list[str]:
        return self._table.keys

    @property
    def num_symbols(self) -> int:
        return int(self._table.starts[-1])

    @cached_property
    def firsts(self) -> np.ndarray:
        """Each utterance's first frame in the archive."""
        return self._table.starts[:-1] * self.step

    @cached_property
    def ends(self) -> np.ndarray:
        """Where each utterance's frames end, and its blanks begin."""
        return self.firsts + self._table.lengths

    def utterance_at(self, frames: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.firsts, frames, "right") - 1

    def clock(self, utterance: int) -> Clock:
        return self._shards[self._table.shard[utterance]].clock(self._table.number[utterance])

    @property
    def clocks(self) -> Iterator[Clock]:
        return map(self.clock, range(len(self.all_keys)))

    @property
    def seconds(self) -> float:
        """With the pauses that were left out."""
        return sum(clock.frames for clock in self.clocks) * self.manifest.frame_shift

    @cached_property
    def origins(self) -> list[Origin]:
        places = zip(self._table.shard.tolist(), self._table.number.tolist(), strict=True)
        return [self._shards[shard].origins[number] for shard, number in places]

    def origin(self, key: str) -> Origin:
        """Reads those of one shard only."""
        utterance = bisect_left(self.all_keys, key)
        return self._shards[self._table.shard[utterance]].origins[self._table.number[utterance]]

    def times(self, firsts: np.ndarray, ends: np.ndarray) -> list[tuple[int, float, float]]:
        """The utterance of each of these stretches of frames, and its start and end there, in seconds."""
        owners = self.utterance_at(firsts)
        clocks = {int(self.firsts[owner]): self.clock(owner) for owner in np.unique(owners).tolist()}
        places = tuple(first + place for first, clock in clocks.items() for place in clock.places)
        joined = Clock(places, tuple(length for clock in clocks.values() for length in clock.lengths))
        starts = joined.restore(self.firsts[owners], as_end=True)
        frames = np.array([joined.restore(firsts), joined.restore(ends, as_end=True)]) - starts
        return list(zip(owners.tolist(), *(frames * self.manifest.frame_shift).tolist(), strict=True))

    def string(self, first: int, end: int) -> np.ndarray:
        table = self._table
        low, high = np.searchsorted(table.starts, first, "right") - 1, np.searchsorted(table.starts[:-1], end)
        jumps = low + 1 + np.flatnonzero(np.diff(table.shard[low:high]) | np.diff(table.shifts[low:high]))
        runs = np.append(low, jumps)
        edges = np.append(table.starts[runs], table.starts[high]).clip(first, end)
        string = np.empty(edges[-1] - first, np.uint16)
        for shard in np.unique(table.shard[runs]).tolist():
            symbols = self._shards[shard].symbols.mapped()
            for run in np.flatnonzero(table.shard[runs] == shard).tolist():
                begin, stop, shift = edges[run], edges[run + 1], table.shifts[runs[run]]
                string[begin - first : stop - first] = symbols[begin + shift : stop + shift]
        return string

    def strings(self) -> Iterator[tuple[int, np.ndarray]]:
        """The whole string in parts, each with its first symbol. They are cut between utterances."""
        starts = self._table.starts
        cuts = np.unique(starts[np.searchsorted(starts, [*range(0, starts[-1], SYMBOLS_AT_ONCE), starts[-1]])]).tolist()
        return ((first, self.string(first, end)) for first, end in pairwise(cuts))

    def read(self, frames: np.ndarray) -> Compact:
        """These frames, in any order. Those outside the archive are blank."""
        result = Compact.blank(len(frames))
        inside = np.flatnonzero((frames >= 0) & (frames < self.num_symbols * self.step))
        owners = self.utterance_at(frames[inside])
        rows, shards = frames[inside] + self._table.shifts[owners] * self.step, self._table.shard[owners]
        order = np.argsort(shards, kind="stable")
        whole_records = result.records.view(f"V{result.records.strides[0]}")  # numpy moves these faster than rows
        for own in np.split(order, 1 + np.flatnonzero(np.diff(shards[order]))) if len(order) else []:
            whole_records.put(
                inside[own], self._shards[shards[own[0]]].read(rows[own]).records.view(whole_records.dtype)
            )
        return result


def check_model(manifest: Manifest, model: Model, folder: object, model_name: object, remedy: str) -> None:
    if manifest.tokenizer != tokenizer_id(model):
        raise HmmtokError(
            f"{folder}: was made with another model ({manifest.tokenizer}) than {model_name} ({tokenizer_id(model)}); "
            f"give that model, or {remedy}"
        )


def _open(folder: Target) -> Archive:
    path = Path(folder).expanduser().absolute()
    return Archive(str(folder), str(path), read_manifest(path))


def open_archive(folder: Target, model: Model, model_name: object = "the model") -> Archive:
    archive = _open(folder)
    check_model(archive.manifest, model, folder, model_name, "make a new index with this one")
    if not archive.all_keys:
        raise HmmtokError(f"{folder}: holds no utterance yet; run `hmmtok index` again")
    if pending := archive.manifest.pending:
        message = "%s: is unfinished: %d utterances are missing or out of date; let `hmmtok index` run to its end"
        log.warning(message, folder, pending)
    return archive


def describe_index(folder: Target) -> dict[str, Any]:
    archive = _open(folder)
    manifest = archive.manifest
    return {
        "kind": "index",
        "format_version": VERSION,
        "tokenizer": manifest.tokenizer,
        "audio": manifest.audio,
        "utterances": len(archive.all_keys),
        "pending": manifest.pending,
        "seconds": archive.seconds,
        "kept_seconds": sum(clock.spooled for clock in archive.clocks) * manifest.frame_shift,
        "megabytes": sum(Path(archive.path, name).stat().st_size for name in manifest.shards) / 1e6,
        **vars(manifest.posteriors),
    }
