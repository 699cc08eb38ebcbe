"""Aligning a loose transcript with an utterance of any length, a window at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmtok.features.windows import running_sum
from hmmtok.hmm.loose import ANY_SPEECH_COST, UNTRANSCRIBED, LooseCompiler
from hmmtok.hmm.network import FILLER, StatePath, Tokens
from hmmtok.hmm.search import Observations

# In seconds.
WINDOW, UNSETTLED, PAUSE_REACH = 40.0, 8.0, 6.0  # a window's end is searched again, from a pause if one is near
LONGEST_LAST_WINDOW = 60.0
FEW_SKIPS, WIDENING, MOST_ACTIVE = 2, 4, 2000
LONGEST_ADRIFT = 4.0  # of speech after the last anchor
MOMENT = 0.5
WORDS_PER_SECOND = 6.0  # that a window is offered
ANCHOR_WORDS, ANCHOR_EVIDENCE = 6, 150.0
MOST_UNSETTLED = 200  # words after the last anchor, which the next window may go back to
SURE_EVIDENCE = 300.0  # for a place that was looked for, as a window had no anchor
LEAD_WORDS = 40  # offered before it
GRAM, DIAGONAL_WIDTH = 3, 40  # units
IMPOSSIBLE = 1e4
UNKNOWN_SPEECH = -1  # in place of a unit


@dataclass
class LoosePath:
    """On the utterance's spooled frames."""

    score: float
    words: Tokens  # places in the transcript, FILLER for a pause, or UNTRANSCRIBED
    ratios: np.ndarray  # [frame] log likelihood ratio against any speech
    units: Tokens
    spoken: np.ndarray  # [frame] whether speech fits it better than silence

    @classmethod
    def end_to_end(cls, parts: Sequence["LoosePath"]) -> "LoosePath":
        return cls(
            sum(part.score for part in parts),
            Tokens.end_to_end([part.words for part in parts]),
            np.concatenate([part.ratios for part in parts]),
            Tokens.end_to_end([part.units for part in parts]),
            np.concatenate([part.spoken for part in parts]),
        )

    def until(self, frame: int) -> "LoosePath":
        def head(tokens: Tokens) -> Tokens:
            count = np.searchsorted(tokens.starts, frame)
            return Tokens(tokens.labels[:count], np.append(tokens.starts[:count], frame))

        score = self.score * frame / len(self.spoken)
        return LoosePath(score, head(self.words), self.ratios[:frame], head(self.units), self.spoken[:frame])

    @property
    def evidence(self) -> np.ndarray:
        """[token]"""
        return np.add.reduceat(self.ratios, self.words.starts[:-1], dtype=float)

    @property
    def word_evidence(self) -> float:
        return float(self.evidence[self.words.labels >= 0].sum())

    def find_anchor(self, until: int) -> int | None:
        """The last token that starts before that frame, and ends a run that cannot have matched by chance."""
        said = np.flatnonzero(self.words.labels >= 0)
        places, sums = self.words.labels[said], np.cumsum([0, *self.evidence[said]])
        places = places + np.cumsum(self.words.labels == UNTRANSCRIBED)[said]  # which breaks a run, as a skip does
        first, last = places[: max(0, len(places) - ANCHOR_WORDS + 1)], places[ANCHOR_WORDS - 1 :]
        sure = (last - first == ANCHOR_WORDS - 1) & (sums[ANCHOR_WORDS:] - sums[: len(last)] > ANCHOR_EVIDENCE)
        sure &= self.words.starts[said[ANCHOR_WORDS - 1 :]] < until
        return int(said[ANCHOR_WORDS - 1 :][sure][-1]) if sure.any() else None

    def retract(self) -> None:
        """A word that a later window took again, or went back before, was a chance match."""
        labels = self.words.labels
        later = np.minimum.accumulate(np.where(labels >= 0, labels, np.inf)[::-1])[::-1]
        wrong = labels >= np.append(later[1:], np.inf)
        labels[wrong] = UNTRANSCRIBED
        self.units.labels[np.repeat(wrong, np.diff(self.words.starts))[self.units.starts[:-1]]] = UNKNOWN_SPEECH


def _count_skips(words: Tokens, free_start: int) -> int:
    places = words.labels[words.labels >= 0]
    return int(places[-1] + 1 - len(places) - min(places[0], free_start)) if len(places) else 0


@dataclass
class LooseSearch:
    compiler: LooseCompiler
    words: Sequence[str]
    seen: Observations
    silent: np.ndarray  # [frame] by the detector
    gaps: Sequence[int]  # frames before which a long pause was left out
    beam: float

    def _frames(self, seconds: float) -> int:
        return round(seconds / self.compiler.model.pipeline.frame_shift)

    def run(self) -> LoosePath | None:
        parts: list[LoosePath] = []
        frame = sure = unsure = 0  # the words up to the last anchor; and how many were found since
        while frame < len(self.seen):
            is_last = len(self.seen) - frame <= self._frames(LONGEST_LAST_WINDOW)
            table = self._score(frame, len(self.seen) if is_last else frame + self._frames(WINDOW))
            free = min(unsure, MOST_UNSETTLED)
            if (path := self._search(table, sure + unsure - free, is_last, free)) is None:
                return None
            if len(self.words) - sure > LEAD_WORDS and path.find_anchor(len(table)) is None:
                path = self._search_ahead(table, sure, is_last, path) or path
            if (cut := self._choose_cut(path, is_last)) == len(self.seen):
                return path
            parts.append(path.until(cut))
            frame += len(parts[-1].spoken)
            if (anchor := path.find_anchor(len(parts[-1].spoken))) is not None:
                sure, unsure = int(path.words.labels[anchor]) + 1, 0
            if len(places := parts[-1].words.labels[parts[-1].words.labels >= sure]):
                # Chance matches leap through the text, and true ones walk.
                unsure = min(unsure + len(places) + FEW_SKIPS, int(places[-1]) + 1 - sure)
        whole = LoosePath.end_to_end(parts)
        whole.retract()
        return whole

    def _score(self, first: int, end: int) -> np.ndarray:
        seen, model = self.seen, self.compiler.model
        bonus = None if seen.silence_bonus is None else seen.silence_bonus[first:end]
        table = self.compiler.score(
            Observations(seen.features[first:end], bonus, mixtures=seen.mixtures), self.silent[first:end]
        )
        inside = [gap - first for gap in self.gaps if first < gap < end]
        table[inside, :-1] -= IMPOSSIBLE * np.append(~model.is_silence, True)  # no word reaches over a long pause
        return table

    def _search(self, table: np.ndarray, place: int, is_last: bool, free_start: int = 0) -> LoosePath | None:
        compiler = self.compiler
        seconds = max(len(table) * compiler.model.pipeline.frame_shift, WINDOW)
        end = place + free_start + math.ceil(WORDS_PER_SECOND * seconds)
        # Text that goes far beyond the recording's end would cost more to pass over than any beam.
        open_end = not is_last or end < len(self.words)
        network = compiler.compile_words(self.words[place:end], open_end, free_start)
        search = compiler.make_search(network)
        found = search.best_path(Observations(table, scores=table), self.beam)
        if found and _count_skips(found.words, free_start) > FEW_SKIPS:  # chance matches may have led the true path
            found = search.best_path(Observations(table, scores=table), WIDENING * self.beam, MOST_ACTIVE) or found
        path = self._describe(found, table, place) if found else None
        if path and len(table) == len(self.seen) and (allowed := self._allow_real_gaps(path)) is not None:
            stricter = table.copy()
            stricter[~allowed, compiler.any_sound] -= IMPOSSIBLE
            found = search.best_path(Observations(stricter, scores=stricter), WIDENING * self.beam, MOST_ACTIVE)
            if found and np.sum(found.words.labels >= 0) >= np.sum(path.words.labels >= 0):
                return self._describe(found, table, place)
        return path

    def _allow_real_gaps(self, path: LoosePath) -> np.ndarray | None:
        """The frames that may stay untranscribed; None if all may.

        Between two words that follow each other, a moment that fits badly is likelier to be theirs than left out.
        """
        labels, starts = path.words.labels, path.words.starts
        if not (labels == UNTRANSCRIBED).any():
            return None
        before = np.maximum.accumulate(labels.clip(-1))
        after = np.minimum.accumulate(np.where(labels >= 0, labels, len(self.words))[::-1])[::-1]
        is_brief = np.add.reduceat(path.spoken, starts[:-1], dtype=int) < self._frames(MOMENT)
        is_slight = (labels == UNTRANSCRIBED) & is_brief & (after == before + 1)
        return np.repeat((labels == UNTRANSCRIBED) & ~is_slight, np.diff(starts)) if is_slight.any() else None

    def _describe(self, path: StatePath, table: np.ndarray, place: int) -> LoosePath:
        compiler, words, units = self.compiler, path.words, path.units
        any_speech = table[:, compiler.any_speech] + ANY_SPEECH_COST * compiler.scale
        ratios = (table[np.arange(len(table)), path.pdfs] - any_speech) / compiler.scale
        units.labels[path.pdfs[units.starts[:-1]] >= compiler.any_speech] = UNKNOWN_SPEECH
        words.labels[words.labels >= 0] += place
        spoken = table[:, compiler.any_speech] == table[:, compiler.any_sound]
        return LoosePath(path.score, words, ratios, units, spoken)

    def _choose_cut(self, path: LoosePath, is_last: bool) -> int:
        """Where a long stretch with no anchor begins, the next window can look for its place in the text."""
        cut = len(path.spoken) if is_last else self._find_pause(path.words)
        anchor = path.find_anchor(len(path.spoken)) if len(self.words) > LEAD_WORDS else None
        if anchor is None or len(self.words) - path.words.labels[anchor] <= LEAD_WORDS:
            return cut
        end = int(path.words.starts[anchor + 1])
        return end if path.spoken[end:cut].sum() > self._frames(LONGEST_ADRIFT) else cut

    def _find_pause(self, words: Tokens) -> int:
        """The start of a pause, else a place within untranscribed speech, else the start of a word."""
        latest = self._frames(WINDOW - UNSETTLED)
        token = np.searchsorted(words.starts, latest, "right") - 1
        if words.labels[token] == UNTRANSCRIBED or words.starts[token] < latest // 2:
            return latest
        starts = words.starts[: token + 1]
        pauses = starts[(words.labels[: token + 1] == FILLER) & (starts > latest - self._frames(PAUSE_REACH))]
        return int(pauses[-1] if len(pauses) else starts[-1])

    def _search_ahead(self, table: np.ndarray, place: int, is_last: bool, usual: LoosePath) -> LoosePath | None:
        """The text may hold whole pages that were not said."""
        first = max(place, self._find_place(table, usual.spoken, place) - LEAD_WORDS)
        path = self._search(table, first, is_last, 2 * LEAD_WORDS)
        return path if path and path.word_evidence > usual.word_evidence + SURE_EVIDENCE else None

    def _find_place(self, table: np.ndarray, spoken: np.ndarray, place: int) -> int:
        """Where the units that fit best, frame by frame, share most n-grams with the rest of the text."""
        model, (grams, positions, owners) = self.compiler.model, self._index
        by_unit = np.column_stack(
            [table[:, :-2][:, model.pdf_unit == unit].max(axis=1) for unit in range(len(model.units))]
        )
        best = running_sum(by_unit, 2).argmax(axis=1)[spoken]
        runs = Tokens(best, np.arange(len(best) + 1)).joined()
        heard = self._number_grams(runs.labels[(np.diff(runs.starts) > 1) & (runs.labels != model.silence_unit)])
        votes = np.zeros(len(owners) // DIAGONAL_WIDTH + 2)
        for offset, (low, high) in enumerate(
            zip(*(np.searchsorted(grams, heard, s) for s in ("left", "right")), strict=True)
        ):
            diagonals = (positions[low:high] - offset).clip(0) // DIAGONAL_WIDTH
            votes[diagonals] += math.log(max(1, len(owners) / DIAGONAL_WIDTH / max(high - low, 1)))
        votes[: np.searchsorted(owners, place) // DIAGONAL_WIDTH] = 0
        votes[1:] = votes[1:] + votes[:-1]
        return int(owners[min(int(votes.argmax()) * DIAGONAL_WIDTH, len(owners) - 1)]) if len(owners) else place

    def _number_grams(self, units: np.ndarray) -> np.ndarray:
        base, count = len(self.compiler.model.units), max(0, len(units) - GRAM + 1)
        return np.sum([units[k : k + count].astype(np.int64) * base**k for k in range(GRAM)], axis=0)

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The text's n-grams, sorted; the position of each; and the word at each position."""
        compiler, numbers = self.compiler, self.compiler.model.unit_number
        spelled = [compiler.lexicon[word][0][1] if word in compiler.known else () for word in self.words]
        grams = self._number_grams(np.array([numbers.get(name, 0) for names in spelled for name in names], int))
        order = np.argsort(grams, kind="stable")
        return grams[order], order, np.repeat(np.arange(len(spelled)), list(map(len, spelled)))
