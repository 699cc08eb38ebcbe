"""Judging an alignment: each word's confidence, the doubtful stretches, and whether the transcript is the right one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmtok.features.clock import Clock
from hmmtok.features.windows import running_sum, runs_of
from hmmtok.hmm.loose import UNTRANSCRIBED
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import FILLER, Tokens
from hmmtok.io.labels.ctm import Span
from hmmtok.recognise.loose_search import LoosePath

UNKNOWN_UNIT = "spn"  # spoken noise, as in Kaldi
# Confidence is a logistic function of the word's log likelihood ratio over the root of its frames; or of its worst
# part's, as a word may have been stretched over its neighbour's speech.
PART_REACH, PART_ALLOWANCE = 0.08, 2.0  # seconds on each side; and what the worst of several may lack by chance
CONFIDENCE_SLOPE, CONFIDENCE_BIAS = 0.4, 0.1
WORST_RATIO, USUAL_RATIO = -8.0, 1.5  # of a frame
USUAL_SPREAD, ENOUGH_FOR_SPREAD = 2.7, 5.0  # from the parts' lower quartile to their median; seconds of words
UNSURE = 0.5
LEAST_MATCH = 0.35  # of the words, or else of the speech, in words that fit better than any speech
FEWEST_TO_JUDGE = 3  # words
# In seconds.
MARGIN = 0.15  # around a doubtful word, whose edges are doubtful too
LONGEST_PAUSE = 0.5  # within one stretch of untranscribed speech
MOST_QUOTED = 6  # words in a stretch's label


class Word(NamedTuple):
    start: float
    end: float
    label: str
    confidence: float


@dataclass
class Aligned:
    """Times are in seconds from the utterance's start."""

    key: str
    words: list[Word]
    units: list[Span]
    doubts: list[
        Span
    ]  # in order, and apart. Labels are `untranscribed`, or `unsure:`, `unsaid:` or `unknown:` and words
    is_mismatch: bool = False


def _find_known(words: Sequence[str], path: LoosePath, model: Model) -> np.ndarray:
    return np.array([place >= 0 and words[place] in (model.lexicon or ()) for place in path.words.labels.tolist()])


def _even_out(ratios: np.ndarray, in_words: np.ndarray, shift: float) -> np.ndarray:
    """A few frames that the model has never met, or a speaker that it fits badly, are no fault of the text."""
    ratios = np.maximum(ratios, WORST_RATIO)
    if not in_words.any():
        return ratios
    mean, shrinkage = ratios[in_words].mean(), 1.0
    if in_words.sum() * shift > ENOUGH_FOR_SPREAD:
        low, middle = np.quantile(_sum_parts(ratios * in_words, shift)[in_words], [0.25, 0.5])
        shrinkage = USUAL_SPREAD / max(middle - low, USUAL_SPREAD)
    return mean + (ratios - mean) * shrinkage + np.clip(USUAL_RATIO - mean, 0, USUAL_RATIO)


def _sum_parts(ratios: np.ndarray, shift: float) -> np.ndarray:
    reach = round(PART_REACH / shift)
    return running_sum(ratios, reach) / np.sqrt(2 * reach + 1)


def estimate_confidence(words: Sequence[str], path: LoosePath, model: Model) -> np.ndarray:
    """For each token; 0 for all but known words."""
    starts, shift, in_words = path.words.starts, model.pipeline.frame_shift, path.words.per_frame() >= 0
    ratios = _even_out(path.ratios, in_words, shift)
    worst = np.minimum.reduceat(_sum_parts(ratios * in_words, shift), starts[:-1]) + PART_ALLOWANCE
    whole = np.add.reduceat(ratios, starts[:-1], dtype=float) / np.sqrt(np.diff(starts))
    odds = CONFIDENCE_SLOPE * np.minimum(whole, worst) + CONFIDENCE_BIAS
    return _find_known(words, path, model) / (1 + np.exp(-odds.clip(-30, 30)))


def detect_mismatch(words: Sequence[str], path: LoosePath, model: Model) -> bool:
    """A text may go on beyond its recording, or a recording beyond its text; but not both."""
    sure = _find_known(words, path, model) & (path.evidence > 0)
    count = sum(word in (model.lexicon or ()) for word in words)
    in_sure_words = np.repeat(sure, np.diff(path.words.starts))[path.spoken]
    return bool(
        count >= FEWEST_TO_JUDGE
        and sure.sum() < LEAST_MATCH * count
        and in_sure_words.sum() <= LEAST_MATCH * len(in_sure_words)
    )


def _find_doubts(
    words: Sequence[str], path: LoosePath, confidence: np.ndarray, model: Model
) -> Iterator[tuple[int, int, str, Sequence[str]]]:
    """First frame, end, kind and words."""
    shift, starts = model.pipeline.frame_shift, path.words.starts.tolist()
    margin, known = round(MARGIN / shift), _find_known(words, path, model)
    due = since = 0
    for token, place in enumerate(path.words.labels.tolist()):
        first, end = starts[token : token + 2]
        if place == UNTRANSCRIBED:
            for begin, finish in runs_of(path.spoken[first:end], round(LONGEST_PAUSE / shift)).tolist():
                yield first + begin - margin, first + finish + margin, "untranscribed", ()
        if place < 0:
            continue
        if place > due:
            near = since if due and first - since > LONGEST_PAUSE / shift else first
            yield near - 2 * margin, near + 2 * margin, "unsaid", words[due:place]
        if confidence[token] < UNSURE:
            yield first - margin, end + margin, "unsure" if known[token] else "unknown", [words[place]]
        due, since = place + 1, end
    if due < len(words):
        yield since - 2 * margin, since + 2 * margin, "unsaid", words[due:]


def _merge_doubts(doubts: Iterator[tuple[int, int, str, Sequence[str]]], frames: int) -> Iterator[tuple[int, int, str]]:
    merged: list[tuple[int, int, dict[str, list[str]]]] = []
    for first, end, kind, words in sorted(doubts, key=lambda doubt: doubt[0]):
        if not merged or first > merged[-1][1]:
            merged.append((max(first, 0), end, {}))
        start, stop, kinds = merged[-1]
        kinds.setdefault(kind, []).extend(words)
        merged[-1] = start, min(max(stop, end), frames), kinds
    for first, end, kinds in merged:
        quoted = {kind: "_".join(own[:MOST_QUOTED]) + "…" * (len(own) > MOST_QUOTED) for kind, own in kinds.items()}
        yield first, end, "+".join(f"{kind}:{text}" if text else kind for kind, text in quoted.items())


def _shorten_pauses(tokens: Tokens, pause: int, frames: int) -> np.ndarray:
    """Its starts, with so many frames taken from each side of a pause that meets another token."""
    taken = np.minimum(frames, (np.diff(tokens.starts) - 1) // 2) * (tokens.labels == pause)
    return tokens.starts + np.concatenate([[0], taken[1:] - taken[:-1], [0]])


def judge(key: str, words: Sequence[str], path: LoosePath, model: Model, clock: Clock) -> Aligned:
    shift, frames = model.pipeline.frame_shift, len(path.spoken)

    def to_seconds(
        firsts: Sequence[int] | np.ndarray, ends: Sequence[int] | np.ndarray
    ) -> Iterator[tuple[float, float]]:
        edges = clock.restore(np.array(firsts, int)), clock.restore(np.array(ends, int), as_end=True)
        return zip((edges[0] * shift).tolist(), (edges[1] * shift).tolist(), strict=True)

    confidence = estimate_confidence(words, path, model)
    if detect_mismatch(words, path, model):
        return Aligned(key, [], [], [Span(*next(to_seconds([0], [frames])), "mismatch")], is_mismatch=True)
    fade = round(model.info.get("fade", 0) / shift)
    starts, units = _shorten_pauses(path.words, FILLER, fade), path.units.joined(model.silence_unit)
    tokens = zip(to_seconds(starts[:-1], starts[1:]), path.words.labels, confidence, strict=True)
    said = [Word(*times, words[place], float(sure)) for times, place, sure in tokens if place >= 0]
    starts, names = _shorten_pauses(units, model.silence_unit, fade), [*model.units, UNKNOWN_UNIT]
    timed = zip(to_seconds(starts[:-1], starts[1:]), units.labels.tolist(), strict=True)
    doubts = list(_merge_doubts(_find_doubts(words, path, confidence, model), frames))
    places = zip(to_seconds([doubt[0] for doubt in doubts], [doubt[1] for doubt in doubts]), doubts, strict=True)
    return Aligned(
        key, said, [Span(*times, names[unit]) for times, unit in timed], [Span(*times, own[2]) for times, own in places]
    )
