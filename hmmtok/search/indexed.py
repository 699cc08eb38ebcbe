"""Search in an index: a fast pass over its string picks places, and DTW on its compact posteriors rescores them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmtok.features.windows import running_minimum
from hmmtok.hmm.mixtures import ranges
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.hits import Hit
from hmmtok.jobs.runner import Runner, group_by_size
from hmmtok.jobs.sums import Stats
from hmmtok.search.archive import Archive
from hmmtok.search.by_example import (
    Examples,
    Term,
    TermSearchOptions,
    background_of,
    group_examples,
    list_spans,
    normalised,
)
from hmmtok.search.compact import Compact, pooled
from hmmtok.search.strings import Alignments, align_locally, profile_of

LENIENCE = 2.0  # added to each row's log likelihood ratio, so that an alignment takes in all of a poor match
GAP = 0.5
CANDIDATES = 2000
FRAMES_AT_ONCE = 100_000
SAMPLE_STRETCHES, SAMPLE_FRAMES = 120, 500  # the sample of an archive that gives a term's chance matches


def examples_in(archive: Archive, spans: Mapping[str, Sequence[Span]]) -> Examples:
    wanted = list_spans(spans, archive.all_keys, archive.source)
    numbers = {key: number for number, key in enumerate(archive.all_keys)}

    def cut(key: str, span: Span) -> list[np.ndarray]:
        clock = archive.clock(numbers[key])
        times = clock.shrink(np.array([span.start, span.end]) / archive.manifest.frame_shift)
        first, end = archive.firsts[numbers[key]] + np.rint(times.clip(0, clock.spooled)).astype(int)
        frames = archive.read(np.arange(first, end))
        return [frames[np.flatnonzero(frames.roots.any(axis=1))].dense(archive.manifest.num_columns)]

    return group_examples(wanted, (cut(key, span) for key, span in wanted), archive.source)


def _merged(firsts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stretches that overlap become one."""
    order = np.argsort(firsts, kind="stable")
    firsts, ends = firsts[order], np.maximum.accumulate(ends[order])
    apart = np.flatnonzero(firsts[1:] > ends[:-1])
    return firsts[np.append(0, apart + 1)], ends[np.append(apart, -1)]


@dataclass(frozen=True)
class IndexSearcher:
    archive: Archive
    options: TermSearchOptions

    def _candidates(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """Stretches of frames that hold the best alignments of its examples. Each lies within one utterance."""
        archive, step = self.archive, self.archive.step
        tables = [pooled(example, step) for example in term.examples]
        lengths = np.array([len(table) for table in tables])
        offset = math.log(archive.manifest.num_columns) + LENIENCE
        profile = profile_of(np.concatenate(tables), archive.manifest.likeness, offset)
        queries = np.split(np.arange(len(profile)), np.cumsum(lengths)[:-1])
        # Examples mostly agree on the places, so each needs fewer.
        keep = math.ceil(
            (self.options.candidates or max(CANDIDATES, 2 * self.options.max_hits)) / math.sqrt(len(tables))
        )
        found = Alignments.joined(
            [
                align_locally(
                    profile, queries, string, keep, gap=GAP, apart=int(lengths.min()) // 2, first_column=first
                )
                for first, string in archive.strings()
            ]
        ).best(keep)
        if not len(found.query):
            return found.first_column, found.end_column
        # The rows that an alignment leaves out may be spoken slowly.
        margin = 2 + lengths.max() / 10 + term.slack / step
        firsts = step * (found.first_column - 1.5 * found.first_row - margin)
        ends = step * (found.end_column + 1.5 * (lengths[found.query] - found.end_row) + margin)
        owners = archive.utterance_at(step * found.first_column)
        firsts, ends = np.maximum(firsts, archive.firsts[owners]), np.minimum(ends, archive.ends[owners])
        return _merged(firsts.astype(np.int64), ends.astype(np.int64))

    def _documents(self, firsts: np.ndarray, ends: np.ndarray, gap: int) -> Iterator[tuple[np.ndarray, Compact]]:
        """The stretches end to end, with `gap` blanks between them, in batches; and each frame's place."""
        for batch in group_by_size((ends - firsts + gap).tolist(), FRAMES_AT_ONCE, FRAMES_AT_ONCE):
            lengths = (ends - firsts + gap)[batch]
            places = np.repeat(firsts[batch], lengths) + ranges(0 * lengths, lengths)
            places[places >= np.repeat(ends[batch], lengths)] = -1
            yield places, self.archive.read(places)

    def _sample(self, frames: int) -> Compact:
        """Stretches from all over the archive; or all of it, if it is small."""
        total, count = self.archive.num_symbols * self.archive.step, max(20, SAMPLE_STRETCHES * SAMPLE_FRAMES // frames)
        if total <= count * frames:
            return self.archive.read(np.arange(total))
        firsts = np.arange(count) * (total // count)
        return Compact.end_to_end([own for _, own in self._documents(firsts, firsts + frames, 2)])

    @cached_property
    def _usual_sample(self) -> Compact:
        return self._sample(SAMPLE_FRAMES)

    def _background(self, term: Term) -> list[float]:
        frames = 3 * max(map(len, term.examples))
        sample = self._usual_sample if frames <= SAMPLE_FRAMES else self._sample(frames)
        background: list[float] = background_of(term.fuse(term.matches(sample, True)[0])).tolist()
        return background

    def _rescored(self, term: Term, document: Compact) -> Iterator[tuple[int, int, float]]:
        """The best places that do not overlap."""
        costs, firsts = term.matches(document, True)
        fused = term.fuse(costs)
        lowest = running_minimum(fused, max(1, min(map(len, term.examples)) // 4))
        places = np.flatnonzero((fused == lowest) & np.isfinite(fused))
        taken, wanted = bytearray(len(document)), self.options.max_hits
        for place in places[np.argsort(fused[places], kind="stable")].tolist():
            if taken[place]:
                continue
            first, end = term.locate(costs, firsts, place)
            if taken.find(1, first, end) < 0:
                taken[first:end] = b"\1" * (end - first)
                yield first, end, -float(fused[place])
                if not (wanted := wanted - 1):
                    return

    def hits(self, term: Term) -> list[Hit]:
        found = [
            (-score, int(places[first]), int(places[end - 1]) + 1)
            for places, document in self._documents(*self._candidates(term), 2 * term.slack + 2)
            for first, end, score in self._rescored(term, document)
        ]
        if not found:
            return []
        costs, firsts, ends = zip(*sorted(found)[: self.options.max_hits], strict=True)
        background = None if self.options.normalise is False else self._background(term)
        keys, times = self.archive.all_keys, self.archive.times(np.array(firsts), np.array(ends))
        return [
            Hit(term.name, keys[owner], start, end, normalised(-cost, background) if background else -cost)
            for cost, (owner, start, end) in zip(costs, times, strict=True)
        ]


@dataclass
class TermBlock:
    term: Term
    size: int


def search_index(block: TermBlock, searcher: IndexSearcher) -> tuple[Stats, list[Hit]]:
    return {}, searcher.hits(block.term)


def search_archive(terms: Sequence[Term], archive: Archive, options: TermSearchOptions, runner: Runner) -> list[Hit]:
    blocks = [TermBlock(term, len(term.frames)) for term in terms]
    return list(runner.stream(search_index, blocks, IndexSearcher(archive, options)))
