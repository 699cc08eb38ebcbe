"""The runner that every schedule is written against, and its threaded form."""

import os
import threading
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Concatenate, Protocol, TypeVar

import numpy as np

from hmmtok.jobs.sums import ExactSum, Stats
from hmmtok.jobs.workspace import Workspace

FEWEST_BLOCKS = 32


class Work(Protocol):
    """A block of utterances: a dataclass that the codec can store."""

    @property
    def size(self) -> int:
        """Proportional to its duration."""


W = TypeVar("W", bound=Work)
R = TypeVar("R")
# task(block, *shared) -> (statistics to add, results to keep in order). It must be a module-level function.
Task = Callable[..., tuple[Stats, list[Any]]]
# progress(label, total) is a context that gives a function to call with each amount done.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], Any]]]


@contextmanager
def no_progress(label: str, total: int) -> Iterator[Callable[[int], Any]]:
    yield lambda amount: None


def available_cpus() -> int:
    """The cores that this process may use: its affinity, within Slurm's allocation."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allocated = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    return max(1, min(count, int(allocated))) if allocated.isdigit() else count


def seeded(seed: int, *names: object) -> np.random.Generator:
    """A generator for (seed, pass, utterance, ...), so that no draw depends on how work is shared out."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


def group_by_size(sizes: Sequence[int], largest: int, smallest: int, fewest: int = FEWEST_BLOCKS) -> list[range]:
    """Runs of neighbours, each of about `largest`, or less (down to `smallest`) if needed to give `fewest` runs."""
    target = max(smallest, min(largest, sum(sizes) // fewest))
    groups, first, filled = [], 0, 0
    for end, size in enumerate(sizes, 1):
        filled += size
        if filled >= target or end == len(sizes):
            groups.append(range(first, end))
            first, filled = end, 0
    return groups


def deal(sizes: Sequence[int], num_shards: int) -> list[list[int]]:
    """Share blocks out evenly by size: the largest first, each to the shard that has the least."""
    shards: list[list[int]] = [[] for _ in range(num_shards)]
    loads = np.zeros(num_shards)
    for index in np.argsort(-np.asarray(sizes), kind="stable").tolist():
        lightest = int(loads.argmin())
        shards[lightest].append(index)
        loads[lightest] += max(sizes[index], 1)
    return [sorted(shard) for shard in shards]


class Runner:
    """Runs passes in threads; the kernels release the GIL."""

    def __init__(self, workspace: Workspace, num_jobs: int | None = None, progress: Progress = no_progress) -> None:
        self.workspace = workspace
        self.num_jobs = num_jobs or available_cpus()
        self.progress = progress

    def run(
        self, task: "Callable[Concatenate[W, ...], tuple[Stats, list[R]]]", blocks: Sequence[W], *shared: Any
    ) -> tuple[Stats, list[R]]:
        """The sum of the blocks' statistics, and all their results."""
        sums = ExactSum()
        results = list(self.stream(task, blocks, *shared, sums=sums))
        return sums.total(), results

    def stream(
        self,
        task: "Callable[Concatenate[W, ...], tuple[Stats, list[R]]]",
        blocks: Sequence[W],
        *shared: Any,
        sums: ExactSum | None = None,
    ) -> Iterator[R]:
        """Results in the blocks' order, with only a few in memory. `sums` is complete after the last."""
        with self.progress(task.__name__.replace("_", " "), sum(block.size for block in blocks)) as advance:
            for block, results in zip(blocks, self.each_block(task, blocks, shared, sums or ExactSum()), strict=True):
                advance(block.size)
                yield from results

    def each_block(
        self, task: Task, blocks: Sequence[Work], shared: Sequence[Any], sums: ExactSum
    ) -> Iterator[list[Any]]:
        lock = threading.Lock()

        def do(block: Work) -> list[Any]:
            stats, results = task(block, *shared)
            with lock:
                sums.add(stats)
            return results

        if self.num_jobs == 1:
            yield from map(do, blocks)
            return
        pending: deque[Future[list[Any]]] = deque()
        pool = ThreadPoolExecutor(self.num_jobs)
        try:
            for block in blocks:
                pending.append(pool.submit(do, block))
                if len(pending) > 2 * self.num_jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
