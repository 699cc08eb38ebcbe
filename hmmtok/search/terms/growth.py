"""Growing the best clusters into whole terms, by a search of all the stream for the mean of each one's members."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.search.terms.clusters import Cluster, Ground, Rules
from hmmtok.search.terms.matching import fast_pass, rescore
from hmmtok.search.terms.stream import Stream

MOST_GROWN, GROWN_AT_ONCE = 2048, 64  # clusters; the limit keeps the cost in proportion to the stream
CORE = 24  # members whose mean is searched for
KEEP, KEEP_EACH = 16, 16  # places that are rescored in a section: so many, and so many more for each member
MOST_KEPT = 2000
BLOCKS_EACH = 4  # for each section and batch
SHARE = 0.8
FEWEST = 4
MODE = "link"
REL = 0.0


@dataclass
class TermBlock:
    cores: list[np.ndarray]  # for each cluster, [member][row]: positions
    section: tuple[int, int]
    size: int


def match_terms(block: TermBlock, stream: Stream, least: float) -> tuple[Stats, list[Cluster]]:
    tables = [stream.queries(core.ravel()).reshape(*core.shape, -1).mean(axis=0) for core in block.cores]
    paces = [stream.paces[core].mean(axis=0) for core in block.cores]
    queries = np.split(np.arange(sum(map(len, tables))), np.cumsum([len(table) for table in tables])[:-1])
    keeps = [min(MOST_KEPT, KEEP + 2 * len(core) ** 2) for core in block.cores]
    found = fast_pass(stream, np.concatenate(tables), np.concatenate(paces), queries, range(*block.section), max(keeps))
    results = []
    for core, table, pace, keep, own in zip(block.cores, tables, paces, keeps, found, strict=True):
        if not len(own.query):
            results.append(Cluster(core[:0], np.zeros(0)))
            continue
        positions, scores = rescore(stream, table, pace, own.select(slice(keep)))
        totals = scores.sum(axis=1)
        positions, totals = positions[totals > 0], totals[totals > 0]
        if MODE == "link" and len(positions):
            totals = stream.links(core, positions).sum(axis=0).mean(axis=0)
        floor = max(SHARE * least, REL * np.median(np.sort(totals)[-len(core) :])) if len(totals) else 0
        results.append(Cluster(positions[totals > floor], totals[totals > floor]))
    return {}, results


def _searched(
    batch: Sequence[Cluster], stream: Stream, sections: Sequence[tuple[int, int]], rules: Rules, runner: Runner
) -> list[Cluster]:
    """Each cluster's own members, and then what is like them, the best first."""
    cores, size = [cluster.positions[:CORE] for cluster in batch], -(-len(batch) // BLOCKS_EACH)
    groups = [cores[first : first + size] for first in range(0, len(cores), size)]
    blocks = [TermBlock(group, section, len(group)) for section in sections for group in groups]
    found = list(runner.stream(match_terms, blocks, stream, rules.least))
    grown = []
    for number, cluster in enumerate(batch):
        positions = np.concatenate([part.positions for part in found[number :: len(batch)]])
        scores = np.concatenate([part.scores for part in found[number :: len(batch)]])
        order = np.argsort(-scores, kind="stable")
        grown.append(
            Cluster(np.vstack([cluster.positions, positions[order]]), np.append(cluster.scores, scores[order]))
        )
    return grown


def grow_terms(
    clusters: Sequence[Cluster], stream: Stream, sections: Sequence[tuple[int, int]], rules: Rules, runner: Runner
) -> list[np.ndarray]:
    """[occurrence][first, last] of each term. A cluster whose members an earlier term took in is thereby merged."""
    ground, terms, num_grown = Ground(stream.length, rules.least_fresh), [], 0
    heap = [(-np.inf, number) for number in range(len(clusters))]
    while heap:
        batch: list[Cluster] = []
        while heap and len(batch) < GROWN_AT_ONCE:
            _, number = heapq.heappop(heap)
            shares = ground.shares(clusters[number].positions)
            gain = float(shares @ np.maximum(clusters[number].scores - rules.least / 2, 1))
            if heap and gain < -heap[0][0]:
                heapq.heappush(heap, (-gain, number))
            elif np.count_nonzero(shares) > 1:
                batch.append(Cluster(clusters[number].positions[shares > 0], clusters[number].scores[shares > 0]))
        chosen = [k for k, cluster in enumerate(batch) if len(cluster.positions) >= FEWEST][: MOST_GROWN - num_grown]
        num_grown += len(chosen)
        grown = _searched([batch[k] for k in chosen], stream, sections, rules, runner) if chosen else []
        wholes = dict(zip(chosen, grown, strict=True))
        for number, cluster in enumerate(batch):
            positions = wholes.get(number, cluster).positions
            if np.count_nonzero(ground.shares(cluster.positions)) > 1 and len(fresh := ground.admit(positions)) > 1:
                ground.take(positions[fresh])
                terms.append(positions[fresh][:, [0, -1]])
    return terms
