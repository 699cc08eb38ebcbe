"""From a result for each piece to one for each utterance, on its own clock."""

import dataclasses
import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from hmmtok.errors import MAX_WARNINGS, Tally
from hmmtok.features.clock import Clock
from hmmtok.features.corpus import Corpus
from hmmtok.hmm.lattice import join_lattices
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import FILLER, StatePath, Tokens
from hmmtok.hmm.posteriors import PosteriorOptions, posteriors_of_pause
from hmmtok.io.language.lattices import Lattice

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wanted:
    """Results beyond the best path."""

    nbest: int = 0
    lattice_beam: float | None = None
    posteriors: PosteriorOptions | None = None


@dataclass
class Recognised:
    key: str
    score: float
    words: Tokens  # with negative labels for pauses
    units: Tokens
    nbest: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)
    lattice: Lattice | None = None
    posteriors: np.ndarray | None = None

    @classmethod
    def of_path(cls, key: str, path: StatePath) -> "Recognised":
        return cls(key, path.score, path.words, path.units)


@dataclass(frozen=True)
class Pauses:
    """What stands for frames that were never searched."""

    word: int = FILLER
    unit: int = FILLER
    wanted: Wanted = Wanted()
    posteriors: np.ndarray | None = None  # one row
    aligned: bool = False  # the words are given, so none may be added

    @classmethod
    def of_model(
        cls, model: Model, words: Sequence[str], wanted: Wanted | None = None, aligned: bool = False
    ) -> "Pauses":
        wanted, unit = wanted or Wanted(), model.silence_unit if model.silence_unit >= 0 else FILLER
        row = posteriors_of_pause(model, wanted.posteriors) if wanted.posteriors else None
        return cls(unit if words == model.units else FILLER, unit, wanted, row, aligned)

    def result(self, key: str, frames: int) -> Recognised:
        words, units = (Tokens(np.array([k], np.int32), np.array([0, frames])) for k in (self.word, self.unit))
        edge = [np.array([value]) for value in (0, 1, max(self.word, -1), 0.0, frames)]
        return Recognised(
            key,
            0.0,
            words,
            units,
            [(0.0, (self.word,) if self.word >= 0 else ())] if self.wanted.nbest else [],
            None if self.wanted.lattice_beam is None else Lattice([], *edge),
            None if self.posteriors is None else np.tile(self.posteriors, (frames, 1)),
        )


def _joined(pieces: Sequence[Recognised], nbest: int) -> Recognised:
    if len(pieces) == 1:
        return pieces[0]
    best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for piece in pieces if nbest else []:
        ranked = sorted((score + more, string + ending) for score, string in best for more, ending in piece.nbest)
        best = heapq.nlargest(nbest, ((score, string) for string, score in {s: score for score, s in ranked}.items()))
    lattices = [piece.lattice for piece in pieces if piece.lattice]
    posteriors = [piece.posteriors for piece in pieces if piece.posteriors is not None]
    return Recognised(
        pieces[0].key,
        sum(piece.score for piece in pieces),
        Tokens.end_to_end([piece.words for piece in pieces]),
        Tokens.end_to_end([piece.units for piece in pieces]),
        best if nbest else [],
        join_lattices(lattices) if lattices else None,
        np.concatenate(posteriors) if posteriors else None,
    )


def _outside_words(clock: Clock, words: Tokens, pause: int) -> Clock:
    """A gap within a word moves to its nearer edge. That happens only where an utterance is searched whole."""
    token = np.searchsorted(words.starts[:-1], clock.places, "right") - 1
    places, first, end = np.array(clock.places), words.starts[token], words.starts[token + 1]
    moved = np.where(words.labels[token] == pause, places, np.where(places - first <= end - places, first, end))
    places, gap = np.unique(moved, return_inverse=True)
    return Clock(tuple(places.tolist()), tuple(np.bincount(gap, clock.lengths).astype(int).tolist()), clock.spooled)


def _with_gaps(tokens: Tokens, clock: Clock, pause: int, otherwise: int) -> Tokens:
    """A gap lengthens a `pause` that touches it, or else becomes a token of its own, labelled `otherwise`."""
    places = np.array(clock.places)
    sides = [np.searchsorted(tokens.starts[1:-1], places, side) for side in ("left", "right")]
    pause_before, pause_after = (tokens.labels[token] == pause for token in sides)
    starts = clock.restore(tokens.starts)
    early = pause_after & ~pause_before | pause_after & (places == 0)
    starts[sides[1][early]] = clock.restore(places[early], as_end=True)
    alone = places[~(pause_before | pause_after)]
    where = np.searchsorted(tokens.starts, alone)
    return Tokens(
        np.insert(tokens.labels, where, otherwise), np.insert(starts, where, clock.restore(alone, as_end=True))
    )


def _on_clock(result: Recognised, clock: Clock, pauses: Pauses) -> Recognised:
    if not clock.places:
        return result
    if result.lattice:
        result.lattice.frame = clock.restore(result.lattice.frame)
    if result.posteriors is not None and pauses.posteriors is not None:
        searched, result.posteriors = result.posteriors, np.tile(pauses.posteriors, (clock.frames, 1))
        result.posteriors[clock.restore(np.arange(clock.spooled))] = searched
    clock = _outside_words(clock, result.words, pauses.word)
    return dataclasses.replace(
        result,
        words=_with_gaps(result.words, clock, pauses.word, FILLER if pauses.aligned else pauses.word),
        units=_with_gaps(result.units, clock, pauses.unit, pauses.unit),
    )


def join_pieces(
    corpus: Corpus, results: Iterable[Recognised | str], verb: str, pauses: Pauses | None = None
) -> Iterator[Recognised]:
    """From each item's result, or the reason that it has none. A piece that failed leaves a hole, with a warning."""
    pauses = pauses or Pauses()
    holes = dataclasses.replace(pauses, word=FILLER, unit=FILLER)
    tally, score, frames, failed = Tally(verb), 0.0, 0, 0

    def spoken() -> Iterator[tuple[str, Recognised]]:
        nonlocal score, frames, failed
        for key, group in groupby(zip(corpus.items, results, strict=True), lambda pair: pair[0].key):
            outcomes = list(group)
            failures = [(item, outcome) for item, outcome in outcomes if isinstance(outcome, str)]
            if len(failures) == len(outcomes):
                tally.skip(key, failures[0][1])
                continue
            for item, reason in failures:
                first = corpus.clock(key).restore(item.offset)
                level, failed = logging.WARNING if failed < MAX_WARNINGS else logging.DEBUG, failed + 1
                log.log(level, "%s: leaving out frames %d to %d: %s", key, first, first + item.frames, reason)
            pieces = [holes.result(key, item.frames) if isinstance(own, str) else own for item, own in outcomes]
            result = _joined(pieces, pauses.wanted.nbest)
            del outcomes, pieces  # a long recording's posteriors take gigabytes
            score, frames = score + result.score, frames + int(result.units.starts[-1])
            yield key, _on_clock(result, corpus.clock(key), pauses)

    for key, result in corpus.with_speechless(spoken()):
        if result is None and pauses.aligned:
            tally.skip(key, "it holds no speech")
        else:
            tally.done += 1
            yield result or pauses.result(key, corpus.clock(key).frames)
    tally.finish(corpus.source)
    if failed:
        log.warning("%d stretches of long utterances were left out", failed)
    if frames:
        log.info("log score per frame: %.3f", score / frames)
