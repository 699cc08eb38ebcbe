"""Finding what is like a query in the stream: a fast pass picks places, and DTW scores each row of the query there."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hmmtok.jobs.sums import Stats
from hmmtok.search.strings import Alignments, align_locally, profile_of
from hmmtok.search.terms.stream import Stream
from hmmtok.simd import kernels

WINDOW, HOP = 40, 16  # symbols
KEEP = 48  # places that are rescored for each window
GAP, FAST_TOLL, FAST_FLOOR, APART = 0.5, 1.0, 12.0, 8  # of the fast pass
MARGIN = 8  # symbols on each side of where the fast pass puts a match
MOST_COST = 3.0  # of a cell, a blank's too, so that a path may leave a run of speech
BARRED = -1e3  # the score of a row that no term may hold
SHARED_ROWS = 5  # two paths with so many cells in common are one match
PATHS_AT_ONCE = 256


@dataclass(frozen=True)
class Matches:
    """Places that are like one query, each aligned with all its rows. The parts that match are not yet chosen."""

    firsts: np.ndarray  # [match] in the stream
    paths: np.ndarray  # [match][row] from there
    scores: np.ndarray  # [match][row]

    @classmethod
    def of(cls, positions: np.ndarray, scores: np.ndarray) -> "Matches":
        return cls(positions[:, 0].copy(), (positions - positions[:, :1]).astype(np.uint8), scores.astype(np.float16))

    @property
    def positions(self) -> np.ndarray:
        return self.firsts[:, None] + self.paths


def best_sums(scores: np.ndarray) -> np.ndarray:
    """Of each row's best run of columns."""
    sums = np.cumsum(scores, axis=1)
    return (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=1)


def fast_pass(
    stream: Stream, table: np.ndarray, paces: np.ndarray, queries: Sequence[np.ndarray], section: range, keep: int
) -> list[Alignments]:
    """Each query's best alignments in the section. A query lists rows of `table`."""
    profile = profile_of(table, stream.likeness, -FAST_TOLL / stream.scale) * (stream.scale * paces[:, None])
    string, settings = stream.symbols[section.start : section.stop], {"gap": GAP, "floor": FAST_FLOOR}
    found = align_locally(profile, queries, string, keep, apart=APART, first_column=section.start, **settings)
    found = found.best(keep)
    edges = np.searchsorted(found.query, np.arange(len(queries) + 1)).tolist()
    return [found.select(slice(first, end)) for first, end in pairwise(edges)]


def _trace(stream: Stream, query: np.ndarray, found: Alignments) -> tuple[np.ndarray, np.ndarray]:
    rows = len(query)
    width = rows + rows // 2 + 2 * MARGIN
    middles = (found.first_column + found.end_column + rows - found.first_row - found.end_row) // 2
    positions = (middles[:, None] - width // 2 + np.arange(-2, width)).clip(0, stream.length - 1)
    distances = np.minimum(stream.frames[positions.ravel()].distances(query), MOST_COST)
    distances.reshape(rows, len(middles), -1)[:, :, :2] = np.inf  # a wall between the places
    costs, starts = kernels.subsequence_dtw(distances)
    ends = costs.reshape(len(middles), -1).argmin(axis=1) + (width + 2) * np.arange(len(middles))
    paths = kernels.dtw_paths(distances, starts[ends], (ends + 1).astype(np.int32))
    return positions.ravel()[paths], -distances[np.arange(rows), paths]


def rescore(stream: Stream, query: np.ndarray, paces: np.ndarray, found: Alignments) -> tuple[np.ndarray, np.ndarray]:
    """[match][row]: the positions along the whole query's best path near each alignment, and their scores."""
    if not len(found.query):
        return np.zeros((0, len(query)), np.int64), np.zeros((0, len(query)), np.float32)
    batches = (found.select(slice(first, first + PATHS_AT_ONCE)) for first in range(0, len(found.query), PATHS_AT_ONCE))
    positions, logs = map(np.concatenate, zip(*(_trace(stream, query, batch) for batch in batches), strict=True))
    scores = stream.evidence(logs, paces, stream.paces_along(positions))
    passed = np.maximum(positions - 1, np.column_stack([positions[:, 0], positions[:, :-1]]))  # a step may skip one
    scores[(stream.symbols[positions] == stream.blank) | (stream.symbols[passed] == stream.blank)] = BARRED
    return positions, scores


def _are_distinct(positions: np.ndarray) -> np.ndarray:
    """Whether each path stays clear of those before it."""
    cells = positions * positions.shape[1] + np.arange(positions.shape[1])
    is_repeat = np.ones(cells.size, bool)
    is_repeat[np.unique(cells, return_index=True)[1]] = False
    return is_repeat.reshape(cells.shape).sum(axis=1) < SHARED_ROWS


def _window_matches(
    stream: Stream, own: np.ndarray, query: np.ndarray, found: Alignments, least: float
) -> Matches | None:
    """The window itself, at the positions `own`, is the first match."""
    found = found.select(abs(found.first_column - found.first_row - own[0]) > MARGIN)
    positions, scores = rescore(stream, query, stream.paces[own], found)
    scores[:, stream.symbols[own] == stream.blank] = BARRED
    merits = best_sums(scores)
    order = np.argsort(-merits, kind="stable")[: np.count_nonzero(merits > least)]
    positions, scores = np.vstack([own, positions[order]]), np.vstack([np.zeros(len(own)), scores[order]])
    distinct = _are_distinct(positions)
    return Matches.of(positions[distinct], scores[distinct]) if distinct.sum() > 1 else None


@dataclass
class WindowBlock:
    """The windows that start in `size` symbols, and the section that they are compared with."""

    first: int
    size: int
    section: tuple[int, int]


def match_windows(block: WindowBlock, stream: Stream, least: float) -> tuple[Stats, list[Matches]]:
    rows = np.arange(block.first, min(block.first + block.size + WINDOW - HOP, block.section[1]))
    table = stream.queries(rows)
    windows = [np.arange(first, min(first + WINDOW, len(rows))) for first in range(0, block.size, HOP)]
    found = fast_pass(stream, table, stream.paces[rows], windows, range(*block.section), KEEP)
    results = (_window_matches(stream, rows[w], table[w], own, least) for w, own in zip(windows, found, strict=True))
    return {}, [matches for matches in results if matches]
