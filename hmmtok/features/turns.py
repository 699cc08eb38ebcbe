"""Dividing a recording into turns: runs of phrases that sound like one speaker at one level.

A turn is what gets normalised, and is presumed to have one speaker. It is made of stretches, between which lie long
pauses that are left out.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hmmtok.features.bands import bands_of
from hmmtok.features.faults import LITTLE_SPEECH, NO_SPEECH
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.levels import is_sounding
from hmmtok.features.speech import find_cores
from hmmtok.features.windows import running_maximum, runs_of

Stretch = tuple[int, int]  # its first frame and its end

# In seconds.
SHORTEST_JUDGED = 1.5  # a shorter sound may be all speech, with no background to stand above
SHORTEST_SCANT, SCANT_SHARE = 4.0, 0.025  # a longer sound with no greater share of cores is warned of
LONGEST_CLIP = 20.0  # an utterance with no more sound is one turn
LONGEST_TURN = 60.0
SHORTEST_PAUSE = 0.12  # between cores, for a turn to end there
MARGIN, SHORTEST_GAP = 0.7, 0.6  # kept on each side of a pause, if it leaves so much to drop
NEAR_SPEECH = 0.3  # consonants lie within this of a core
EDGE = 0.15  # of a pause, which may hold a consonant
CLEAR_PAUSE = 0.9  # a turn is as likely as not to end in a pause this long
SYLLABLE = 0.15  # frames of speech within it count as one observation
ENOUGH_SPEECH = 0.8  # of cores, for a turn's statistics
# In log likelihood.
CUT_COST, SHORT_TURN_COST = 20.0, 40.0
LEVEL_WEIGHT = 3.0


class Speech(NamedTuple):
    turns: list[list[Stretch]]
    near: np.ndarray  # the frames that are near enough to a core to be speech
    fault: str = ""


def find_turns(raw: np.ndarray, front_end: FrontEnd) -> Speech:
    shift, near = front_end.shift_seconds, np.zeros(len(raw), bool)
    sounding = runs_of(is_sounding(raw, front_end), len(raw))
    if not len(sounding):
        return Speech([], near, NO_SPEECH)
    start, stop = sounding[0].tolist()
    sound, seconds = raw[start:stop, : front_end.spectral_dim], (stop - start) * shift
    cores = find_cores(sound, front_end)
    if seconds < SHORTEST_JUDGED:
        cores[:] = True
    if not cores.any():
        return Speech([], near, NO_SPEECH)
    near[start:stop] = running_maximum(cores.view(np.int8), round(NEAR_SPEECH / shift))
    phrases = runs_of(cores, round(SHORTEST_PAUSE / shift))
    firsts = _first_phrases(sound, cores, phrases, front_end) if seconds > LONGEST_CLIP else [0]
    kept = _stretches(phrases, len(sound), shift)
    cuts = [0, *(_cut_between(sound, phrases[k - 1, 1], phrases[k, 0], shift) for k in firsts[1:]), len(sound)]
    turns = []
    for first, end in pairwise(cuts):
        own = kept[np.searchsorted(kept[:, 1], first, "right") : np.searchsorted(kept[:, 0], end)].clip(first, end)
        turns.append([(start + begin, start + finish) for begin, finish in own.tolist()])
    is_scant = seconds > SHORTEST_SCANT and cores.mean() < SCANT_SHARE
    return Speech(turns, near, LITTLE_SPEECH if is_scant else "")


def _stretches(phrases: np.ndarray, frames: int, shift: float) -> np.ndarray:
    """[stretch][first, end]: the phrases with their margins."""
    gaps = np.column_stack([np.append(0, phrases[:, 1]), np.append(phrases[:, 0], frames)])
    gaps[1:, 0] += round(MARGIN / shift)
    gaps[:-1, 1] -= round(MARGIN / shift)
    edges = np.concatenate([[0], gaps[(gaps[:, 1] - gaps[:, 0]) * shift >= SHORTEST_GAP].ravel(), [frames]])
    stretches = edges.reshape(-1, 2)
    return stretches[stretches[:, 1] > stretches[:, 0]]


def _first_phrases(sound: np.ndarray, cores: np.ndarray, phrases: np.ndarray, front_end: FrontEnd) -> list[int]:
    """The phrase that begins each turn, by dynamic programming. Each turn's speech is a Gaussian with its own mean."""
    shift, bands = front_end.shift_seconds, bands_of(front_end)
    counts, sums, scatter = [], [], np.zeros(sound.shape[1])
    for first, end in phrases.tolist():
        speech = sound[first:end][cores[first:end]].astype(float)
        if bands.to_bands is None:  # the level, and then the shape
            level = speech.mean(axis=1, keepdims=True)
            speech = np.hstack([level, (speech - level)[:, 1:]])
        counts.append(len(speech))
        sums.append(speech.sum(axis=0))
        scatter += np.square(speech - sums[-1] / len(speech)).sum(axis=0)
    weights = np.append(LEVEL_WEIGHT, np.full(len(scatter) - 1, 12 / max(12, len(scatter) - 1)))
    scale = np.sqrt(0.5 * weights * sum(counts) / (scatter + 1e-6) * shift / SYLLABLE)
    total, frames = np.cumsum([0 * sums[0], *sums], axis=0) * scale, np.cumsum([0, *counts])
    pauses = np.append(np.inf, phrases[1:, 0] - phrases[:-1, 1]) * shift
    cut_costs = CUT_COST * np.maximum(1 - pauses / CLEAR_PAUSE, 0)
    earliest = np.searchsorted(phrases[:, 0], phrases[:, 1] - LONGEST_TURN / shift).clip(max=np.arange(len(phrases)))
    best, back = np.zeros(len(phrases) + 1), [0]
    for end, low in enumerate(earliest.tolist(), 1):
        length = frames[end] - frames[low:end]
        fit = np.square(total[end] - total[low:end]).sum(axis=1) / length
        shortfall = np.maximum(ENOUGH_SPEECH / shift / length, 1)
        scores = best[low:end] + fit - cut_costs[low:end] - SHORT_TURN_COST * np.log(shortfall)
        back.append(low + int(scores.argmax()))
        best[end] = scores[back[-1] - low]
    firsts = [len(phrases)]
    while firsts[-1]:
        firsts.append(back[firsts[-1]])
    return firsts[:0:-1]


def _cut_between(sound: np.ndarray, end: int, start: int, shift: float) -> int:
    """Where in a pause its background changes most, away from the consonants at its edges."""
    edge = min(round(EDGE / shift), (start - end) // 3)
    if (start - end) * shift >= 2 * MARGIN + SHORTEST_GAP or start - end - 2 * edge < 3:
        return int(end + start) // 2
    pause = sound[end + edge : start - edge].astype(float)
    pause = (pause - pause.mean(axis=0)) / (np.diff(pause, axis=0).std(axis=0) + 1e-3)
    before = np.arange(1, len(pause))
    # The usual statistic would be over the root of these counts; leaving that out favours the middle.
    change = np.square(np.cumsum(pause, axis=0)[:-1]).sum(axis=1) / np.sqrt(before * before[::-1])
    return int(end + edge + 1 + change.argmax())
