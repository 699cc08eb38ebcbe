"""Stored Baum-Welch statistics. They name their model, their data and their shards, so that no sum can go wrong."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import model_id
from hmmtok.io.bundle import Bundle, damage_reported, fingerprint, read_bundle, write_bundle
from hmmtok.io.streams import Target
from hmmtok.jobs.sums import ExactSum, Stats

KIND = "statistics"
VERSION = 1
# Other blocks round the same frames' likelihood a little differently.
SAME_LIKELIHOOD = 1e-9


@dataclass
class StoredStats:
    model: str
    # For each table of features and tokens that was read: into how many shards it was cut, and which of them are here.
    shards: dict[str, tuple[int, list[int]]]
    sums: ExactSum
    # For each script and archive that it points into: a sample of that archive, which all shards must agree on.
    archives: dict[str, str] = field(default_factory=dict)

    def lacks_shards_of(self, other: "StoredStats") -> bool:
        shared = [
            data for data in self.shards if data in other.shards and self.shards[data][0] == other.shards[data][0]
        ]
        return self.model == other.model and any(
            set(other.shards[data][1]) - set(self.shards[data][1]) for data in shared
        )


def script_identity(utterances: Any, locations: Any) -> str:
    """A table that is read whole is known by its content. A script is known by what it lists, and where that lies."""
    return f"{fingerprint(utterances)}@{fingerprint(locations)}"


def save_stats(target: Target, stats: StoredStats) -> None:
    arrays = dict(sorted(stats.sums.parts.items()))
    meta: dict[str, Any] = {"model": stats.model, "shards": stats.shards}
    if stats.archives:
        meta["archives"] = dict(sorted(stats.archives.items()))
    write_bundle(target, Bundle(KIND, VERSION, meta, arrays))


def stats_from_bundle(bundle: Bundle, target: Target) -> StoredStats:
    with damage_reported(target):
        if not all(len(part) == 2 and np.isfinite(part).all() for part in bundle.arrays.values()):
            raise ValueError("its sums are not finite pairs")
        shards = {
            data: (int(count), list(map(int, held))) for data, (count, held) in dict(bundle.meta["shards"]).items()
        }
        archives = {str(name): str(digest) for name, digest in dict(bundle.meta.get("archives", {})).items()}
        return StoredStats(str(bundle.meta["model"]), shards, ExactSum(bundle.arrays), archives)


def load_stats(target: Target) -> StoredStats:
    return stats_from_bundle(read_bundle(target, KIND, VERSION), target)


@dataclass
class _Tables:
    """Finds data that comes under two identities: as a script and an archive, or from two copies of its files."""

    first_files: dict[str, Target] = field(default_factory=dict)
    totals: ExactSum = field(default_factory=ExactSum)

    def add(self, target: Target, stats: StoredStats) -> None:
        if len(stats.shards) == 1 and "totals" in stats.sums.parts:
            (data,) = stats.shards
            self.first_files.setdefault(data, target)
            self.totals.merge(ExactSum({data: stats.sums.parts["totals"]}))

    def refuse_repeats(self) -> None:
        totals = {data: total.tolist() for data, total in self.totals.total().items()}
        for one, other in combinations(totals, 2):
            listed = [data.partition("@")[0] for data in (one, other) if "@" in data]
            if len(set(listed)) != 1 or totals[one][1:] != totals[other][1:]:  # their identities tell them apart
                continue
            if math.isclose(totals[one][0], totals[other][0], rel_tol=SAME_LIKELIHOOD):
                raise HmmtokError(
                    f"{self.first_files[other]}: its data is already in the sum, from {self.first_files[one]}; "
                    "list each shard once, and use one N"
                )


def sum_stats(targets: Iterable[Target]) -> StoredStats:
    """The same bits in any order. Shards may still be missing: a sum can be a part of a larger one."""
    first, *others = targets
    total, tables = load_stats(first), _Tables()
    tables.add(first, total)
    for target in others:
        more = load_stats(target)
        if more.model != total.model:
            raise HmmtokError(
                f"{target}: was collected with another model than {first}; run acc-stats again for the stale one"
            )
        for data, (count, held) in more.shards.items():
            known_count, known = total.shards.get(data, (count, []))
            if count != known_count:
                raise HmmtokError(
                    f"{target}: cuts its data into {count} shards, and others into {known_count}; use one N"
                )
            if repeated := sorted(set(held) & set(known)):
                raise HmmtokError(
                    f"{target}: shard {some(repeated)} of {count} is already in the sum; list each file once"
                )
            total.shards[data] = (count, sorted(known + held))
        for name, digest in more.archives.items():
            if total.archives.setdefault(name, digest) != digest:
                raise HmmtokError(
                    f"{target}: read another {name.partition(' ')[2]} than the shards before it, so some are stale; "
                    "run acc-stats again for all of them"
                )
        with damage_reported(target):
            tables.add(target, more)
            total.sums.merge(more.sums)
    tables.refuse_repeats()
    return total


def totals_for(model: Model, stats: StoredStats, source: object) -> Stats:
    """The sums, if they are whole and are this model's."""
    if stats.model != model_id(model):
        raise HmmtokError(f"{source}: is stale, as it was collected with another model; run acc-stats with this one")
    for count, held in stats.shards.values():
        if missing := sorted(set(range(1, count + 1)) - set(held)):
            raise HmmtokError(
                f"{source}: lacks shard {some(missing)} of {count}; run acc-stats for each shard on the same features "
                "(at the same paths) and tokens, and sum them all"
            )
    if "totals" not in stats.sums.parts:
        raise HmmtokError(f"{source}: holds no utterances; see the warnings of acc-stats")
    return stats.sums.total()


def describe_stats(stats: StoredStats) -> dict[str, Any]:
    likelihood, frames, utterances = stats.sums.total().get("totals", np.zeros(3)).tolist()
    return {
        "model": stats.model,
        "shards": " ".join(f"{','.join(map(str, held))}/{count}" for count, held in stats.shards.values()),
        "utterances": round(utterances),
        "frames": round(frames),
        "log_likelihood_per_frame": likelihood / max(frames, 1),
    }
