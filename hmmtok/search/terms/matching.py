"""Passes that find what is like a stretch of the stream, or like a term, with a score for each of its symbols."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.jobs.sums import Stats
from hmmtok.search.strings import Alignments, align_locally, profile_of
from hmmtok.search.terms import stream as S
from hmmtok.search.terms.stream import Stream
from hmmtok.simd import kernels

WINDOW, HOP = 40, 16  # symbols
KEEP = 48  # alignments that are rescored for each window
PIECE, REACH = 8_000, 30  # a window is compared with so many pieces of so many symbols: two hours of speech
GAP, TOLL, LEAST_SCORE, APART = 0.5, 1.0, 12.0, 8  # of the fast pass
MARGIN = 8  # symbols on each side of where the fast pass puts a match
BLANK_COST = 3.0
SHARED_ROWS = 5  # two paths with so many cells in common are one match


@dataclass(frozen=True)
class Matches:
    """Places that are like one query, each aligned with all its rows. The parts that match are not yet chosen."""

    firsts: np.ndarray  # [match] in the stream
    paths: np.ndarray  # [match][row] from there
    scores: np.ndarray  # [match][row] log likelihood ratios
    has_exemplar: bool  # whether the query is the first match itself
    lengths: np.ndarray
    bonus: float = 0.0

    @property
    def positions(self) -> np.ndarray:
        return self.firsts[:, None] + self.paths


def best_sums(scores: np.ndarray) -> np.ndarray:
    """Of each row's best run of columns."""
    sums = np.cumsum(scores, axis=1)
    return (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=1)).max(axis=1)


def _trace(stream: Stream, query: np.ndarray, found: Alignments) -> tuple[np.ndarray, np.ndarray]:
    """[match][row]: the positions along the whole query's best path near each alignment, and their scores."""
    rows = len(query)
    width = rows + rows // 2 + 2 * MARGIN
    middles = (found.first_column + found.end_column + rows - found.first_row - found.end_row) // 2
    firsts = middles - width // 2
    positions = (firsts[:, None] + np.arange(-2, width)).clip(-1, stream.length - 1)  # -1 is a blank too
    distances = np.minimum(stream.frames[positions.ravel()].distances(query), BLANK_COST)
    distances.reshape(rows, len(firsts), -1)[:, :, :2] = np.inf
    costs, starts = kernels.subsequence_dtw(distances)
    ends = costs.reshape(len(firsts), -1).argmin(axis=1) + (width + 2) * np.arange(len(firsts))
    paths = kernels.dtw_paths(distances, starts[ends], (ends + 1).astype(np.int32))
    return positions.ravel()[paths], -distances[np.arange(rows), paths]


def _rescore(
    stream: Stream, query: np.ndarray, found: Alignments, paces: np.ndarray, own: int | None, toll: float, least: float
) -> Matches | None:
    if own is not None:
        found = found.select(abs(found.first_column - found.first_row - own) > MARGIN)
    if not len(found.query):
        return None
    parts = [_trace(stream, query, found.select(slice(k, k + 256))) for k in range(0, len(found.query), 256)]
    positions, scores = map(np.concatenate, zip(*parts, strict=True))
    scores = (scores - toll) * np.minimum(paces, stream.paces[positions])
    scores[stream.symbols[positions] == stream.blank] = -1e3
    if own is not None:
        scores[:, stream.symbols[own : own + len(query)] == stream.blank] = -1e3
    positions = np.maximum(positions, 0)
    merits = best_sums(scores)
    order = np.argsort(-merits, kind="stable")[: np.count_nonzero(merits > least)]
    positions, scores = positions[order], scores[order]
    if own is not None:
        positions = np.vstack([own + np.arange(len(query)), positions])
        scores = np.vstack([np.zeros(len(query)), scores])
    cells = positions * len(query) + np.arange(len(query))
    is_new = np.zeros(cells.size, bool)
    is_new[np.unique(cells, return_index=True)[1]] = True
    distinct = (~is_new.reshape(cells.shape)).sum(axis=1) < SHARED_ROWS
    if distinct.sum() < 2:
        return None
    positions = positions[distinct]
    paths = (positions - positions[:, :1]).astype(np.uint8)
    return Matches(positions[:, 0].copy(), paths, scores[distinct].astype(np.float16), own is not None, np.append(0, np.cumsum(paces)))


def _align(
    stream: Stream, table: np.ndarray, paces: np.ndarray, queries: Sequence[np.ndarray], parts: Sequence[tuple[int, int]], keep: int
) -> list[Alignments]:
    """Each query's best alignments in these parts of the stream."""
    profile, settings = profile_of(table, stream.likeness, -TOLL) * paces[:, None], {"gap": GAP, "floor": LEAST_SCORE}
    places = np.concatenate([np.arange(first, end) for first, end in parts])
    found = align_locally(profile, queries, stream.symbols[places], keep, apart=APART, **settings).best(keep)
    shift = places[found.end_column - 1] + 1 - found.end_column
    found = found._replace(first_column=found.first_column + shift, end_column=found.end_column + shift)
    edges = np.searchsorted(found.query, np.arange(len(queries) + 1)).tolist()
    return [found.select(slice(first, end)) for first, end in zip(edges, edges[1:], strict=False)]


@dataclass
class WindowBlock:
    first: int
    size: int


def match_windows(block: WindowBlock, stream: Stream, toll: float, least: float) -> tuple[Stats, list[Matches]]:
    rows = slice(block.first, min(block.first + block.size + WINDOW - HOP, stream.length))
    table = stream.ratios(stream.posteriors(rows)) * stream.weights[rows, None] + np.float32(S.FLOOR)
    windows = [np.arange(first, min(first + WINDOW, len(table))) for first in range(0, block.size, HOP)]
    found = _align(stream, table, stream.paces[rows], windows, [(0, stream.length)], KEEP)
    results = (
        _rescore(stream, table[window], own, stream.paces[rows][window], block.first + int(window[0]), toll, least)
        for window, own in zip(windows, found, strict=True)
    )
    return {}, [matches for matches in results if matches]


@dataclass
class TermBlock:
    members: list[np.ndarray]  # for each term [occurrence][row]: positions
    size: int


def match_terms(block: TermBlock, stream: Stream, toll: float, least: float, keep: int) -> tuple[Stats, list[Matches]]:
    tables = []
    for positions in block.members:
        table = stream.posteriors(positions.ravel()) * stream.weights[positions.ravel(), None]
        table = table.reshape(*positions.shape, -1).mean(axis=0)
        mass = table.sum(axis=1, keepdims=True)
        tables.append(stream.ratios(table / np.maximum(mass, 1e-9)) * mass + np.float32(S.FLOOR))
    queries = np.split(np.arange(sum(map(len, tables))), np.cumsum([len(table) for table in tables])[:-1])
    keeps = [keep + 3 * len(m) for m in block.members]
    found = _align(stream, np.concatenate(tables), np.concatenate([stream.paces[m].mean(axis=0) for m in block.members]), queries, [(0, stream.length)], max(keeps))
    results = (_rescore(stream, table, own.select(slice(k)), stream.paces[m].mean(axis=0), None, toll, least) for table, own, k, m in zip(tables, found, keeps, block.members, strict=True))
    return {}, [matches for matches in results if matches]
