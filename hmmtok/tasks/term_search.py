"""Spoken term search by example: subsequence DTW of a few examples against every document."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.features.corpus import Block, Corpus
from hmmtok.hmm.posteriors import Posteriorgrams
from hmmtok.io.ctm import Span
from hmmtok.io.hits import Hit
from hmmtok.io.names import NameMap, name_set
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option
from hmmtok.simd import kernels

LONGEST_EXAMPLE = 3000  # frames
CHUNK_CELLS = 2_000_000  # distances held at once
SLACK = 0.25  # of a term's length: how far apart its examples' matches may end, and still be fused
FRAMES_PER_HIT = 500  # a document gets one hit, and one more for each so many frames


@dataclass(frozen=True, kw_only=True)
class TermSearchOptions(Options):
    compare: str = option(
        "posteriors",
        "Compare posteriorgrams, or the model's features by their cosine.",
        choices=("posteriors", "features"),
    )
    smoothing: float = option(0.001, "Share of the uniform distribution mixed into posteriors.", low=1e-12, high=0.99)
    max_hits: int = option(1000, "Hits kept for each term.", low=1)


@dataclass(frozen=True)
class Term:
    name: str
    frames: np.ndarray  # its examples end to end, ready to be multiplied with a document's frames
    starts: np.ndarray

    @classmethod
    def of_examples(cls, name: str, examples: Sequence[np.ndarray], options: TermSearchOptions) -> "Term":
        frames = np.concatenate(examples, dtype=np.float32)
        if options.compare == "posteriors":
            # Smoothing both sides of p . q is the same as this on one side, since posteriors sum to one.
            kept = (1 - options.smoothing) ** 2
            frames = kept * frames + np.float32((1 - kept) / frames.shape[1])
        return cls(name, frames, np.cumsum([0, *map(len, examples)]))

    def matches(self, document: np.ndarray, posteriors: bool) -> tuple[np.ndarray, np.ndarray]:
        """[example][end frame]: the mean distance along the best match that ends there, and its first frame."""
        lengths = np.diff(self.starts).tolist()
        costs = np.empty((len(lengths), len(document)), np.float32)
        firsts = np.empty(costs.shape, np.int32)
        overlap = 2 * max(lengths)  # no match is longer
        step = max(overlap, CHUNK_CELLS // len(self.frames))
        for begin in range(0, len(document), step):
            lead = min(begin, overlap)
            distance = self.frames @ document[begin - lead : begin + step].T
            if posteriors:
                kernels.negative_log(distance)
            else:
                np.subtract(1, distance, out=distance)
            for row, (first, length) in enumerate(zip(self.starts.tolist(), lengths, strict=False)):
                cost, start = kernels.subsequence_dtw(distance[first : first + length])
                costs[row, begin : begin + step] = cost[lead:] / length
                firsts[row, begin : begin + step] = start[lead:] + begin - lead
        return costs, firsts

    def find(self, document: np.ndarray, posteriors: bool) -> Iterator[tuple[int, int, float]]:
        """Places that do not overlap, best first: first frame, end frame and score."""
        costs, firsts = self.matches(document, posteriors)
        slack = int(SLACK * len(self.frames) / len(costs)) if len(costs) > 1 else 0
        near = _running_minimum(costs, slack)
        # An example that is too long for the document counts as badly as the worst that fits.
        fits = np.isfinite(near)
        worst = np.where(fits, near, -np.inf).max(axis=0)
        fused = np.where(fits.any(axis=0), np.where(fits, near, worst).mean(axis=0), np.inf)
        taken = np.zeros(len(document), bool)
        wanted = 1 + len(document) // FRAMES_PER_HIT
        for place in np.argsort(fused, kind="stable").tolist() if wanted > 1 else [int(fused.argmin())]:
            if not wanted or fused[place] == np.inf:
                return
            if taken[place]:
                continue
            low = max(0, place - slack)
            window = costs[:, low : place + slack + 1]
            example, offset = divmod(int(window.argmin()), window.shape[1])
            first, end = int(firsts[example, low + offset]), low + offset + 1
            if not taken[first:end].any():
                taken[first:end], wanted = True, wanted - 1
                yield first, end, -float(fused[place])


def _running_minimum(table: np.ndarray, reach: int) -> np.ndarray:
    """Over `reach` columns on each side, by doubling."""
    table, covered = table.copy(), 0
    while covered < reach:
        step = min(covered + 1, reach - covered)
        table[:, step:] = np.minimum(table[:, step:], table[:, :-step])
        table[:, :-step] = np.minimum(table[:, :-step], table[:, step:])
        covered += step
    return table


@dataclass(frozen=True)
class Searcher:
    posteriorgrams: Posteriorgrams
    options: TermSearchOptions

    @property
    def frame_shift(self) -> float:
        return self.posteriorgrams.decoder.model.chain.frame_shift

    def represent(self, block: Block) -> Iterator[np.ndarray | None]:
        for seen in self.posteriorgrams.decoder.observations(block):
            if self.options.compare == "posteriors":
                yield self.posteriorgrams(seen)
            else:
                yield seen.features / (np.linalg.norm(seen.features, axis=1, keepdims=True) + np.float32(1e-10))

    def hits(self, terms: Sequence[Term], key: str, document: np.ndarray, offset: int = 0) -> list[Hit]:
        return [
            Hit(term.name, key, (offset + first) * self.frame_shift, (offset + end) * self.frame_shift, score)
            for term in terms
            for first, end, score in term.find(document, self.options.compare == "posteriors")
        ]


def represent_queries(block: Block, searcher: Searcher) -> tuple[Stats, list[np.ndarray | None]]:
    return {}, list(searcher.represent(block))


def collect_terms(
    queries: Corpus, spans: Mapping[str, Sequence[Span]], searcher: Searcher, runner: Runner
) -> list[Term]:
    """`spans` are the examples in each utterance, labelled with their terms. They are cut after the utterance is
    normalised, so that they look as they would in a document."""
    known = name_set(queries.keys)
    spans = {known.spelling(key): own for key, own in spans.items()}
    if unknown := sorted(set(spans) - set(queries.keys)):
        raise HmmtokError(f"{queries.source}: has no utterance {some(unknown)}; its ids are like {some(queries.keys)}")
    shift = searcher.frame_shift
    wanted = [(key, span) for key, own in spans.items() for span in own]
    parts: list[list[np.ndarray]] = [[] for _ in wanted]

    def overlaps(key: str, offset: int, frames: int) -> list[tuple[int, int, int]]:
        cuts = (
            (k, span.start / shift - offset, span.end / shift - offset)
            for k, (own, span) in enumerate(wanted)
            if own == key
        )
        return [
            (k, round(max(first, 0)), round(min(end, frames))) for k, first, end in cuts if first < frames and end > 0
        ]

    queries = queries.with_items(item for item in queries.items if overlaps(item.key, item.offset, item.frames))
    for item, matrix in zip(queries.items, runner.stream(represent_queries, queries.blocks(), searcher), strict=True):
        for index, first, end in overlaps(item.key, item.offset, item.frames) if matrix is not None else []:
            parts[index].append(matrix[first:end].copy())
    examples: NameMap[list[np.ndarray]] = NameMap()
    tally = Tally("took examples from")
    for (key, span), pieces in zip(wanted, parts, strict=True):
        length = sum(map(len, pieces))
        if length > LONGEST_EXAMPLE:
            raise HmmtokError(
                f"{key}: a query of {length} frames is past the limit of {LONGEST_EXAMPLE}; cut it with --span"
            )
        if length < 2:
            tally.skip(key, f"it is too short, or has no frames from {span.start:g} s on")
        else:
            tally.done += 1
            examples.setdefault(span.label, []).append(np.concatenate(pieces))
    tally.finish(queries.source)
    return [Term.of_examples(name, own, searcher.options) for name, own in examples.items()]


def search_block(block: Block, searcher: Searcher, terms: list[Term]) -> tuple[Stats, list[list[Hit] | None]]:
    pairs = zip(block.items, searcher.represent(block), strict=True)
    return {}, [
        None if matrix is None else searcher.hits(terms, item.key, matrix, item.offset) for item, matrix in pairs
    ]


def best_hits(found: Iterable[tuple[str, list[Hit] | None]], options: TermSearchOptions, source: object) -> list[Hit]:
    heaps: dict[str, list[tuple[float, Hit]]] = {}
    tally, last_key = Tally("searched"), None
    for key, hits in found:
        if hits is None:
            tally.skip(key, "it has too few frames")
        tally.done, last_key = tally.done + (hits is not None and key != last_key), key
        for hit in hits or []:
            heap = heaps.setdefault(hit.term, [])
            (heapq.heappush if len(heap) < options.max_hits else heapq.heappushpop)(heap, (hit.score, hit))
    tally.finish(source)
    return [hit for heap in heaps.values() for _, hit in heap]


def search_corpus(terms: list[Term], corpus: Corpus, searcher: Searcher, runner: Runner) -> list[Hit]:
    found = runner.stream(search_block, corpus.blocks(), searcher, terms)
    return best_hits(zip((item.key for item in corpus.items), found, strict=True), searcher.options, corpus.source)


def search_stored(
    terms: list[Term], stored: Iterable[tuple[str, np.ndarray]], searcher: Searcher, source: object
) -> list[Hit]:
    """In posteriorgrams that `decode` wrote with the same model and options."""

    def hits(key: str, matrix: np.ndarray) -> list[Hit] | None:
        if not len(matrix):
            return None
        if matrix.shape[1] != terms[0].frames.shape[1] or abs(matrix[0].sum() - 1) > 0.2:
            raise HmmtokError(
                f"{source}: {key} is not a posteriorgram of {terms[0].frames.shape[1]} columns; "
                "write it with `hmmtok decode --posteriors`, with this model and --posterior-level"
            )
        return searcher.hits(terms, key, matrix.astype(np.float32, copy=False))

    return best_hits(((key, hits(key, matrix)) for key, matrix in stored), searcher.options, source)
