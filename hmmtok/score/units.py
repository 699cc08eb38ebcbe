"""Scoring discovered units against reference phones, on frames of 10 ms."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import kaldialign
import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import SILENCE, Span
from hmmtok.io.matching import shared_ids
from hmmtok.io.names import NameMap, Spellings, composed, name_set

Alignments = Mapping[str, Sequence[Span]]

FRAMES_PER_SECOND = 100
TOLERANCE = 2  # frames between two boundaries that match
WINDOW_OVERHANG = 4  # frames at the end of a recording where no whole analysis window starts
SILENT_PHONES = (SILENCE, "SIL", "<sil>", "h#", "pau")
UNCOVERED = -1


class UnitCounts(NamedTuple):
    phones: list[str]
    units: list[str]
    frames: np.ndarray  # (phones, units)


@dataclass
class _Frames:
    """For each scored utterance, the phone and the unit of each frame that the reference covers."""

    keys: list[str]
    phone_names: list[str]
    unit_names: list[str]
    times: list[np.ndarray]
    phones: list[np.ndarray]
    units: list[np.ndarray]

    def counts(self) -> np.ndarray:
        shape = len(self.phone_names), len(self.unit_names)
        cells = np.concatenate(self.phones) * shape[1] + np.concatenate(self.units)
        return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def _frame(seconds: float) -> int:
    return max(0, int(seconds * FRAMES_PER_SECOND + 0.500001))  # halves go up, however the sum was rounded


def _paint(spans: Sequence[Span], numbers: Mapping[str, int], length: int) -> np.ndarray:
    frames = np.full(length, UNCOVERED)
    for start, end, label in sorted(spans):
        frames[_frame(start) : _frame(end)] = numbers[label]
    return frames


def _numbered(labels: Iterable[str]) -> tuple[list[str], dict[str, int]]:
    """The different labels in order, and the place among them of each spelling."""
    spellings = Spellings()
    names = sorted({spellings[label] for label in labels}, key=composed)
    places = {name: place for place, name in enumerate(names)}
    return names, {label: places[name] for label, name in spellings.items()}


def _frames(reference: Alignments, hypothesis: Alignments) -> _Frames:
    hypothesis = NameMap(hypothesis)
    keys = shared_ids(reference, hypothesis, "the reference", "the hypothesis", "they are not scored")
    phone_names, phone_numbers = _numbered(span.label for key in keys for span in reference[key])
    unit_names, unit_numbers = _numbered([SILENCE, *(span.label for key in keys for span in hypothesis[key])])
    frames = _Frames(keys, phone_names, unit_names, [], [], [])
    for key in keys:
        length, end = (_frame(max((span.end for span in side[key]), default=0)) for side in (reference, hypothesis))
        phones, units = _paint(reference[key], phone_numbers, length), _paint(hypothesis[key], unit_numbers, length)
        if 0 < end < length <= end + WINDOW_OVERHANG:
            units[end:] = units[end - 1]
        units[units == UNCOVERED] = unit_numbers[SILENCE]
        times = np.flatnonzero(phones != UNCOVERED)
        frames.times.append(times)
        frames.phones.append(phones[times])
        frames.units.append(units[times])
    if not any(len(times) for times in frames.times):
        raise HmmtokError("the reference covers no frame of 10 ms; check that its times are in seconds")
    return frames


def unit_counts(reference: Alignments, hypothesis: Alignments) -> UnitCounts:
    """How many frames each phone shares with each unit. Units are grouped by the phone that they share most with."""
    frames = _frames(reference, hypothesis)
    counts = frames.counts()
    order = np.lexsort((-counts.max(0), counts.argmax(0)))
    order = order[counts.sum(0)[order] > 0]
    return UnitCounts(frames.phone_names, [frames.unit_names[unit] for unit in order], counts[:, order])


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole > 0 else 0.0


def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(shares @ np.log2(1 / shares))


def _information(counts: np.ndarray) -> tuple[float, float]:
    """NMI = 200 I / (H(phone) + H(unit)), and PNMI = 100 I / H(phone)."""
    phone, unit = _entropy(counts.sum(1)), _entropy(counts.sum(0))
    mutual = max(0.0, phone + unit - _entropy(counts))
    return _percent(2 * mutual, phone + unit), _percent(mutual, phone)


def _run_starts(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(labels, prepend=UNCOVERED))


def count_matches(true: Sequence[int], found: Sequence[int], tolerance: int = TOLERANCE) -> int:
    """The most one-to-one pairs of two sorted lists of boundaries. On a line, taking the earliest is optimal."""
    matches = position = 0
    for boundary in true:
        while position < len(found) and found[position] < boundary - tolerance:
            position += 1
        if position < len(found) and found[position] <= boundary + tolerance:
            matches += 1
            position += 1
    return matches


def _boundary_scores(frames: _Frames) -> dict[str, float]:
    matches = num_true = num_found = 0
    for times, phones, units in zip(frames.times, frames.phones, frames.units, strict=True):
        true, found = (times[_run_starts(labels)[1:]].tolist() for labels in (phones, units))
        matches += count_matches(true, found)
        num_true += len(true)
        num_found += len(found)
    recall = _percent(matches, num_true)
    excess = _percent(num_found - num_true, num_true)  # over-segmentation
    return {
        "precision": _percent(matches, num_found),
        "recall": recall,
        "f": _percent(2 * matches, num_true + num_found),
        "r_value": 100 - (math.hypot(100 - recall, excess) + abs(recall - 100 - excess) / math.sqrt(2)) / 2,
    }


def _phone_error_rate(frames: _Frames, phone_of_unit: np.ndarray) -> float:
    errors = length = 0
    for phones, units in zip(frames.phones, frames.units, strict=True):
        true, found = (labels[_run_starts(labels)].tolist() for labels in (phones, phone_of_unit[units]))
        if true:
            errors += kaldialign.edit_distance(true, found)["total"]
            length += len(true)
    return _percent(errors, length)


def _bit_rate(utterances: Sequence[Sequence[Span]]) -> float:
    _, counts = np.unique([composed(span.label) for spans in utterances for span in spans], return_counts=True)
    seconds = sum(max(span.end for span in spans) - min(span.start for span in spans) for spans in utterances if spans)
    return float(counts.sum() * _entropy(counts) / seconds) if seconds > 0 else 0.0


def score_units(
    reference: Alignments, hypothesis: Alignments, silence: Collection[str] = SILENT_PHONES
) -> dict[str, float]:
    """Agreement of units with phones, in percent, on the frames that the reference covers.

    `speech_nmi` leaves out frames whose phone is in `silence`; elsewhere silence is a label like any other. `purity`
    and `per` (phone error rate, repeats merged) read each unit as its commonest phone. `bit_rate` is tokens per second
    times their unigram entropy, in bits.
    """
    hypothesis, silence = NameMap(hypothesis), name_set(silence)
    frames = _frames(reference, hypothesis)
    counts = frames.counts()
    nmi, pnmi = _information(counts)
    speech_nmi, _ = _information(counts[[name not in silence for name in frames.phone_names]])
    return {
        "nmi": nmi,
        "speech_nmi": speech_nmi,
        "pnmi": pnmi,
        **_boundary_scores(frames),
        "purity": _percent(counts.max(0).sum(), counts.sum()),
        "per": _phone_error_rate(frames, counts.argmax(0)),
        "bit_rate": _bit_rate([hypothesis[key] for key in frames.keys]),
        "num_units": int(counts.any(0).sum()),
        "num_phones": int(counts.any(1).sum()),
        "num_utterances": len(frames.keys),
        "num_frames": int(counts.sum()),
    }
