"""Spoken term search by example: subsequence DTW of a few examples against every document."""

import dataclasses
import heapq
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, Tally, some
from hmmtok.features.clock import Clock
from hmmtok.features.corpus import Block, Corpus, Item
from hmmtok.features.windows import running_minimum
from hmmtok.hmm.posteriors import Posteriorgrams
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.hits import Hit
from hmmtok.io.names import NameMap, name_set
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import ExactSum, Stats
from hmmtok.options import Options, option
from hmmtok.search.compact import Compact
from hmmtok.simd import kernels

log = logging.getLogger(__name__)

LONGEST_EXAMPLE = 3000  # frames
CHUNK_CELLS = 2_000_000  # distances held at once
SLACK = 0.25  # of a term's length: how far apart its examples' matches may end, and still be fused
FRAMES_PER_HIT = 500  # a document gets one hit, and one more for each so many frames
BACKGROUND_FRAMES = 100  # scores are measured against the best match in each so many frames
PRIOR_SPREADS = {"posteriors": 1.0, "features": 0.05}  # of those matches' distances, for when there are few
PRIOR_WEIGHT = 5

Examples = NameMap[list[np.ndarray]]  # each term's, as they are compared


@dataclass(frozen=True, kw_only=True)
class TermSearchOptions(Options):
    compare: str = option(
        "posteriors",
        "Compare posteriorgrams, or the model's features by their cosine.",
        choices=("posteriors", "features"),
    )
    smoothing: float = option(0.001, "Share of the uniform distribution mixed into posteriors.", low=1e-12, high=0.99)
    max_hits: int = option(1000, "Hits kept for each term.", low=1)
    normalise: bool | None = option(
        None, "Give scores in standard deviations above each term's chance matches. By default, in an index."
    )
    candidates: int | None = option(
        None, "In an index: places that are rescored for each term. By default 2000, or twice --max-hits.", low=1
    )


def background_of(fused: np.ndarray) -> np.ndarray:
    """(count, sum, sum of squares) of the least cost in each stretch. A short one counts for less."""
    costs = fused[np.isfinite(fused)].astype(float)
    if not len(costs):
        return np.zeros(3)
    firsts = np.arange(0, len(costs), BACKGROUND_FRAMES)
    weights = np.diff(firsts, append=len(costs)) / BACKGROUND_FRAMES
    return np.minimum.reduceat(costs, firsts) ** np.arange(3)[:, None] @ weights


def normalised(score: float, background: Sequence[float], compare: str = "posteriors") -> float:
    count, total, squares = background
    mean = total / count if count else -score
    variance = (max(squares - mean * total, 0) + PRIOR_WEIGHT * PRIOR_SPREADS[compare] ** 2) / (count + PRIOR_WEIGHT)
    return float((score + mean) / variance**0.5)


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

    @property
    def examples(self) -> list[np.ndarray]:
        return np.split(self.frames, self.starts[1:-1])

    @property
    def slack(self) -> int:
        count = len(self.starts) - 1
        return int(SLACK * len(self.frames) / count) if count > 1 else 0

    def _distances(self, document: np.ndarray | Compact, posteriors: bool) -> np.ndarray:
        if isinstance(document, Compact):
            return document.distances(self.frames)
        distance = self.frames @ document.T
        if posteriors:
            kernels.negative_log(distance)
        else:
            np.subtract(1, distance, out=distance)
        return distance

    def matches(self, document: np.ndarray | Compact, posteriors: bool) -> tuple[np.ndarray, np.ndarray]:
        """[example][end frame]: the mean distance along the best match that ends there, and its first frame."""
        lengths = np.diff(self.starts).tolist()
        costs = np.empty((len(lengths), len(document)), np.float32)
        firsts = np.empty(costs.shape, np.int32)
        overlap = 2 * max(lengths)  # no match is longer
        step = max(overlap, CHUNK_CELLS // len(self.frames))
        for begin in range(0, len(document), step):
            lead = min(begin, overlap)
            distance = self._distances(document[begin - lead : begin + step], posteriors)
            for row, (first, length) in enumerate(zip(self.starts.tolist(), lengths, strict=False)):
                cost, start = kernels.subsequence_dtw(distance[first : first + length])
                costs[row, begin : begin + step] = cost[lead:] / length
                firsts[row, begin : begin + step] = start[lead:] + begin - lead
        return costs, firsts

    def fuse(self, costs: np.ndarray) -> np.ndarray:
        """For each end frame, the mean cost of the examples' best matches that end near it."""
        if len(costs) == 1:
            return costs[0].copy()
        near = running_minimum(costs.T, self.slack).T
        # An example that is too long for the document counts as badly as the worst that fits.
        fits = np.isfinite(near)
        worst = np.where(fits, near, -np.inf).max(axis=0)
        return np.where(fits.any(axis=0), np.where(fits, near, worst).mean(axis=0), np.inf)

    def locate(self, costs: np.ndarray, firsts: np.ndarray, place: int) -> tuple[int, int]:
        """The first frame and the end of the best match among those that were fused at this place."""
        low = max(0, place - self.slack)
        window = costs[:, low : place + self.slack + 1]
        example, offset = divmod(int(window.argmin()), window.shape[1])
        return int(firsts[example, low + offset]), low + offset + 1

    def find(
        self, document: np.ndarray, posteriors: bool, lead: int = 0, background: np.ndarray | None = None
    ) -> Iterator[tuple[int, int, float]]:
        """Places that do not overlap, best first: first frame, end frame and score. None ends in the `lead`.

        The document's own is added to `background`.
        """
        costs, firsts = self.matches(document, posteriors)
        fused = self.fuse(costs)
        fused[:lead] = np.inf
        if background is not None:
            background += background_of(fused)
        taken = np.zeros(len(document), bool)
        wanted = 1 + (len(document) - lead) // FRAMES_PER_HIT
        for place in np.argsort(fused, kind="stable").tolist() if wanted > 1 else [int(fused.argmin())]:
            if not wanted or fused[place] == np.inf:
                return
            if taken[place]:
                continue
            first, end = self.locate(costs, firsts, place)
            if not taken[first:end].any():
                taken[first:end], wanted = True, wanted - 1
                yield first, end, -float(fused[place])


@dataclass(frozen=True)
class Searcher:
    posteriorgrams: Posteriorgrams
    options: TermSearchOptions

    @property
    def frame_shift(self) -> float:
        return self.posteriorgrams.decoder.model.pipeline.frame_shift

    def represent(self, block: Block) -> Iterator[np.ndarray | None]:
        for seen in self.posteriorgrams.decoder.observations(block):
            if self.options.compare == "posteriors":
                yield self.posteriorgrams(seen)
            else:
                yield seen.features / (np.linalg.norm(seen.features, axis=1, keepdims=True) + np.float32(1e-10))

    def new_backgrounds(self, terms: Sequence[Term]) -> Stats:
        return {term.name: np.zeros(3) for term in terms if self.options.normalise}

    def hits(
        self,
        terms: Sequence[Term],
        key: str,
        document: np.ndarray,
        offset: int = 0,
        lead: int = 0,
        backgrounds: Stats | None = None,
    ) -> list[Hit]:
        posteriors, backgrounds = self.options.compare == "posteriors", backgrounds or {}
        return [
            Hit(term.name, key, (offset + first) * self.frame_shift, (offset + end) * self.frame_shift, score)
            for term in terms
            for first, end, score in term.find(document, posteriors, lead, backgrounds.get(term.name))
        ]


def represent_queries(block: Block, searcher: Searcher) -> tuple[Stats, list[np.ndarray | None]]:
    return {}, list(searcher.represent(block))


def list_spans(spans: Mapping[str, Sequence[Span]], keys: Sequence[str], source: object) -> list[tuple[str, Span]]:
    """Each with its utterance, as `keys` spell it."""
    known = name_set(keys)
    if unknown := sorted(key for key in spans if key not in known):
        raise HmmtokError(f"{source}: has no utterance {some(unknown)}; its ids are like {some(keys)}")
    return [(known.spelling(key), span) for key, own in spans.items() for span in own]


def group_examples(wanted: Sequence[tuple[str, Span]], parts: Iterable[list[np.ndarray]], source: object) -> Examples:
    """`parts` has the frames of each span, in pieces."""
    examples: Examples = NameMap()
    tally = Tally("took examples from")
    for (key, span), pieces in zip(wanted, parts, strict=True):
        length = sum(map(len, pieces))
        if length > LONGEST_EXAMPLE:
            raise HmmtokError(
                f"{key}: a query of {length} frames is past the limit of {LONGEST_EXAMPLE}; cut it with --span"
            )
        if length < 2:
            tally.skip(key, f"it is too short, or has no speech from {span.start:g} s on")
        else:
            tally.done += 1
            examples.setdefault(span.label, []).append(np.concatenate(pieces))
    tally.finish(source)
    return examples


def cut_examples(queries: Corpus, spans: Mapping[str, Sequence[Span]], searcher: Searcher, runner: Runner) -> Examples:
    """`spans` are the examples in each utterance, labelled with their terms. They are cut after the utterance is
    normalised, so that they look as they would in a document."""
    shift, wanted = searcher.frame_shift, list_spans(spans, queries.all_keys, queries.source)
    parts: list[list[np.ndarray]] = [[] for _ in wanted]
    spooled: dict[str, list[tuple[int, float, float]]] = {}
    for index, (key, span) in enumerate(wanted):
        first, end = queries.clock(key).shrink(np.array([span.start, span.end]) / shift).tolist()
        spooled.setdefault(key, []).append((index, first, end))

    def overlaps(key: str, offset: int, frames: int) -> list[tuple[int, int, int]]:
        cuts = ((k, first - offset, end - offset) for k, first, end in spooled.get(key, []))
        return [
            (k, round(max(first, 0)), round(min(end, frames))) for k, first, end in cuts if first < frames and end > 0
        ]

    queries = queries.with_items(item for item in queries.items if overlaps(item.key, item.offset, item.frames))
    for item, matrix in zip(queries.items, runner.stream(represent_queries, queries.blocks(), searcher), strict=True):
        if matrix is None:
            continue
        for index, first, end in overlaps(item.key, item.offset, item.frames):
            parts[index].append(matrix[first:end].copy())
    return group_examples(wanted, parts, queries.source)


def _blocks_with_leads(corpus: Corpus, reach: int) -> list[Block[bool]]:
    """A block that begins within an utterance repeats the pieces before it, marked True, for matches across the cut."""
    blocks, first = [], 0
    own = corpus.with_inputs(False for _ in corpus.items)
    for block in own.blocks():
        start, offset = first, block.items[0].offset
        while own.items[start].offset > max(0, offset - reach):
            start -= 1
        lead = [dataclasses.replace(item, input=True) for item in own.items[start:first]]
        blocks.append(Block(block.path, block.dim, lead + block.items))
        first += len(block.items)
    return blocks


def search_block(
    block: Block[bool], searcher: Searcher, terms: list[Term]
) -> tuple[Stats, list[tuple[str, list[Hit] | None]]]:
    """Hits in each run of an utterance's pieces, timed in its spooled frames; None for a run that failed."""
    pairs: Iterator[tuple[Item[bool], Any]] = zip(block.items, searcher.represent(block), strict=True)
    results: list[tuple[str, list[Hit] | None]] = []
    backgrounds = searcher.new_backgrounds(terms)
    for (key, failed), run in groupby(pairs, lambda pair: (pair[0].key, pair[1] is None)):
        items, matrices = zip(*run, strict=True)
        if not items[-1].input:
            lead = sum(item.frames for item in items if item.input)
            where = items[0].offset, lead, backgrounds
            results.append((key, None if failed else searcher.hits(terms, key, np.concatenate(matrices), *where)))
    return backgrounds, results


def _without_overlaps(hits: Iterable[Hit]) -> list[Hit]:
    """Both sides of a cut may have found the same place."""
    kept: list[Hit] = []
    for hit in sorted(hits, key=lambda hit: (hit.term, hit.start)):
        if not kept or kept[-1].term != hit.term or kept[-1].end <= hit.start:
            kept.append(hit)
        elif hit.score > kept[-1].score:
            kept[-1] = hit
    return kept


def _on_clock(hits: list[Hit], clock: Clock, shift: float) -> list[Hit]:
    if not (hits and clock.places):
        return hits
    firsts, ends = np.rint(np.array([(hit.start, hit.end) for hit in hits]) / shift).astype(int).T
    times = zip((clock.restore(firsts) * shift).tolist(), (clock.restore(ends, True) * shift).tolist(), strict=True)
    return [hit._replace(start=start, end=end) for hit, (start, end) in zip(hits, times, strict=True)]


def keep_best_hits(
    found: Iterable[tuple[str, list[Hit] | None]], options: TermSearchOptions, source: object
) -> list[Hit]:
    heaps: dict[str, list[tuple[float, Hit]]] = {}
    tally = Tally("searched")
    for key, hits in found:
        if hits is None:
            tally.skip(key, "it has too few frames")
        tally.done += hits is not None
        for hit in hits or []:
            heap = heaps.setdefault(hit.term, [])
            (heapq.heappush if len(heap) < options.max_hits else heapq.heappushpop)(heap, (hit.score, hit))
    tally.finish(source)
    return [hit for heap in heaps.values() for _, hit in heap]


def _against(backgrounds: Stats, hits: list[Hit], compare: str) -> list[Hit]:
    plain = {name: background.tolist() for name, background in backgrounds.items()}
    return [hit._replace(score=normalised(hit.score, plain[hit.term], compare)) for hit in hits] if plain else hits


def search_corpus(terms: list[Term], corpus: Corpus, searcher: Searcher, runner: Runner) -> list[Hit]:
    reach = 2 * max(int(np.diff(term.starts).max()) for term in terms)  # no match is longer
    backgrounds = ExactSum()
    found = runner.stream(search_block, _blocks_with_leads(corpus, reach), searcher, terms, sums=backgrounds)
    by_utterance = ((key, [hits for _, hits in runs]) for key, runs in groupby(found, lambda pair: pair[0]))

    def joined(key: str, runs: list[list[Hit] | None] | None) -> list[Hit] | None:
        searched = [hits for hits in runs or [[]] if hits is not None]
        if not searched:
            return None
        if runs and len(searched) < len(runs):
            log.warning("%s: %d stretches have too few frames, and were not searched", key, len(runs) - len(searched))
        hits = searched[0] if len(searched) == 1 else _without_overlaps(chain.from_iterable(searched))
        return _on_clock(hits, corpus.clock(key), searcher.frame_shift)

    hits = ((key, joined(key, runs)) for key, runs in corpus.with_speechless(by_utterance))
    best = keep_best_hits(hits, searcher.options, corpus.source)
    return _against(backgrounds.total(), best, searcher.options.compare)


def search_stored(
    terms: list[Term], stored: Iterable[tuple[str, np.ndarray]], searcher: Searcher, source: object
) -> list[Hit]:
    """In posteriorgrams that `decode` wrote with the same model and options."""
    backgrounds = searcher.new_backgrounds(terms)

    def hits(key: str, matrix: np.ndarray) -> list[Hit] | None:
        if not len(matrix):
            return None
        if matrix.shape[1] != terms[0].frames.shape[1] or abs(matrix[0].sum() - 1) > 0.2:
            raise HmmtokError(
                f"{source}: {key} is not a posteriorgram of {terms[0].frames.shape[1]} columns; "
                "write it with `hmmtok decode --posteriors`, with this model and --posterior-level"
            )
        return searcher.hits(terms, key, matrix.astype(np.float32, copy=False), backgrounds=backgrounds)

    best = keep_best_hits(((key, hits(key, matrix)) for key, matrix in stored), searcher.options, source)
    return _against(backgrounds, best, searcher.options.compare)
