"""Growing the best clusters into whole terms, by searches of all the stream for the mean of each one's members."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.search.terms.clusters import Cluster, Ground, Rules
from hmmtok.search.terms.matching import Matches, best_sums, fast_pass, rescore
from hmmtok.search.terms.stream import Stream
from hmmtok.simd import kernels

MOST_SEARCHES = 3000  # which keeps their cost in proportion to the stream
GROWN_AT_ONCE, TERMS_IN_BLOCK = 32, 8
FEWEST = 4  # members of a cluster that is worth a search of its own section
ROUNDS, LEAST_GROWTH = 4, 1.1
CORE = 64  # members whose mean is searched for
KEEP_EACH, MOST_KEPT = 8, 2000  # places that are rescored in a section: for each member, and in all
COMMON, LONG, STRICT = 24, 16, 1.4  # with fewer occurrences or symbols, a match must score so many times the least
LEAST_LEFT = 0.7  # of a grown term, after the earlier ones of its batch; with less, it is grown again

Sections = Sequence[tuple[int, int]]


@dataclass
class TermBlock:
    cores: list[np.ndarray]  # for each cluster, [member][row]: positions
    keeps: list[int]
    section: tuple[int, int]
    size: int


def match_terms(block: TermBlock, stream: Stream, least: float) -> tuple[Stats, list[Matches]]:
    tables = [stream.queries(core.ravel()).reshape(*core.shape, -1).mean(axis=0) for core in block.cores]
    paces = [stream.paces[core].mean(axis=0) for core in block.cores]
    queries = np.split(np.arange(sum(map(len, tables))), np.cumsum([len(table) for table in tables])[:-1])
    section, keeps = range(*block.section), block.keeps
    found = fast_pass(stream, np.concatenate(tables), np.concatenate(paces), queries, section, max(keeps))
    results = []
    for table, pace, keep, own in zip(tables, paces, keeps, found, strict=True):
        positions, scores = rescore(stream, table, pace, own.select(slice(keep)))
        good = best_sums(scores) > least
        results.append(Matches.of(positions[good], scores[good]))
    return {}, results


@dataclass(frozen=True)
class _Grower:
    stream: Stream
    sections: Sections
    rules: Rules
    runner: Runner
    ground: Ground

    def _members(self, positions: np.ndarray, scores: np.ndarray, least: float) -> np.ndarray:
        """The matches that score above `least`, the best first, cut to the run of rows that explains most."""
        anywhere = np.ones((1, positions.shape[1]), bool)  # the first match of run_gains, which bars nothing here
        is_fresh = np.vstack([anywhere, self.ground.is_fresh[positions]]).view(np.uint8)
        table = np.vstack([anywhere, scores], dtype=np.float32)
        gains = kernels.run_gains(table, is_fresh, self.rules.shortest, least, self.rules.least_fresh)
        if gains.max() <= 0:
            return positions[:0]
        first, end = divmod(int(gains.argmax()), gains.shape[1])
        scores, is_fresh = table[1:, first:end], is_fresh[1:, first:end]
        # The fresh part must match too, or a word with anything beside it would pass for a phrase.
        totals = scores.sum(axis=1) * (((scores - least / (end - first)) * is_fresh).sum(axis=1) > 0)
        positions = positions[np.argsort(-totals, kind="stable")[: np.count_nonzero(totals > least)], first:end]
        return positions[self.ground.admit(positions)]

    def _chosen(self, parts: Sequence[Matches]) -> np.ndarray:
        """A match is likelier to be right if its term is common; but any syllable has many near matches."""
        matches = np.concatenate([part.positions for part in parts]), np.concatenate([part.scores for part in parts])
        members = self._members(*matches, self.rules.least)
        is_common = len(members) >= COMMON and members.shape[1] >= LONG
        return members if is_common else self._members(*matches, STRICT * self.rules.least)

    def _searched(self, groups: Sequence[np.ndarray]) -> list[np.ndarray]:
        cores = [own[:: -(-len(own) // CORE)] for own in groups]
        keeps = [min(MOST_KEPT, KEEP_EACH * len(own)) for own in groups]
        batches = [slice(first, first + TERMS_IN_BLOCK) for first in range(0, len(groups), TERMS_IN_BLOCK)]
        blocks = [TermBlock(cores[b], keeps[b], section, len(cores[b])) for section in self.sections for b in batches]
        found = list(self.runner.stream(match_terms, blocks, self.stream, self.rules.least))
        return [self._chosen(found[number :: len(groups)]) for number in range(len(groups))]

    def grown(self, groups: Sequence[np.ndarray]) -> tuple[list[np.ndarray], int]:
        """Each group is searched for until it stops growing. Also gives the number of searches."""
        groups, searches = list(groups), 0
        fewest = FEWEST if len(self.sections) == 1 else 2
        growing = [number for number, own in enumerate(groups) if len(own) >= fewest]
        for _ in range(ROUNDS):
            before, searches = [groups[number] for number in growing], searches + len(growing)
            for number, own in zip(growing, self._searched(before) if growing else [], strict=True):
                groups[number] = max(groups[number], own, key=len)
            growing = [k for k, old in zip(growing, before, strict=True) if len(groups[k]) > LEAST_GROWTH * len(old)]
        return groups, searches


def grow_terms(
    clusters: Sequence[Cluster], stream: Stream, sections: Sections, rules: Rules, runner: Runner
) -> list[np.ndarray]:
    """[occurrence][first, last] of each term. A cluster whose members an earlier term took in is thereby merged."""
    ground, terms, searches = Ground(stream.length, rules.least_fresh), [], 0
    grower = _Grower(stream, sections, rules, runner, ground)
    heap = [(-np.inf, number) for number in range(len(clusters))]
    while heap:
        batch: dict[int, np.ndarray] = {}
        while heap and len(batch) < GROWN_AT_ONCE:
            _, number = heapq.heappop(heap)
            shares = ground.shares(clusters[number].positions)
            gain = float(shares @ np.maximum(clusters[number].scores - rules.least / 2, 1))
            if heap and gain < -heap[0][0]:
                heapq.heappush(heap, (-gain, number))
            elif np.count_nonzero(shares) > 1:
                batch[number] = clusters[number].positions[shares > 0]
        groups, count = grower.grown(list(batch.values())) if searches < MOST_SEARCHES else (list(batch.values()), 0)
        searches += count
        before = [ground.shares(positions).sum() for positions in groups]
        for number, positions, share in zip(batch, groups, before, strict=True):
            if ground.shares(positions).sum() < LEAST_LEFT * share:
                heapq.heappush(heap, (-np.inf, number))
            elif len(fresh := ground.admit(positions)) > 1:
                ground.take(positions[fresh])
                terms.append(positions[fresh][:, [0, -1]])
                heapq.heappush(heap, (-np.inf, number))
    return terms
