"""What the page says of each unit, and the passages that it shows, from a few minutes of the recordings."""

import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hmmtok.io.labels.ctm import Row, Span
from hmmtok.report.recordings import Excerpt, Place, Recordings
from hmmtok.report.spectra import SPECTRUM_STEP, band_levels, spectrogram
from hmmtok.report.survey import PASSAGE_SECONDS, Survey, Track
from hmmtok.report.tape import CONTEXT, Clip, Tape

SAMPLE_SECONDS = 420.0
MAX_SAMPLE_PASSAGES = 500
NUM_SHOWN = 5
MAX_EXAMPLES = 5
MAX_EXAMPLE_SECONDS = 1.0
MAX_SHOWN_PHONES = 300


class Token(NamedTuple):
    excerpt: Excerpt
    place: Place


class Heard(NamedTuple):
    """A passage with its sound."""

    rows: list[Row]
    excerpt: Excerpt
    offset: float  # the recording's clock less the CTM's


@dataclass
class Unit:
    name: str
    count: int
    seconds: float
    quartiles: tuple[int, ...]  # of the duration, in ms
    spectrum: np.ndarray | None = None  # [band] in dB
    tokens: list[Token] = field(default_factory=list)  # those that were read
    clips: list[Clip] = field(default_factory=list)
    phones: list[tuple[str, float]] = field(default_factory=list)  # the commonest, with their shares of its frames


@dataclass
class Passage:
    clip: Clip
    picture: np.ndarray
    units: list[Span]  # in seconds from the passage's start
    phones: list[Span]

    @property
    def seconds(self) -> float:
        return self.clip.place.end - self.clip.place.start


def count_units(durations: Mapping[str, Counter[int]]) -> dict[str, Unit]:
    units = {}
    for name, histogram in durations.items():
        lengths, counts = np.array(sorted(histogram.items()) or [(0, 0)]).T
        quartiles = 10 * lengths[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.25, 0.5, 0.75]))]
        units[name] = Unit(name, int(counts.sum()), float(lengths @ counts) / 100, tuple(quartiles.tolist()))
    return units


def _hear(rows: list[Row], recordings: Recordings) -> Heard | None:
    key, channel, start, _, _ = rows[0]
    place = recordings.place_of((key, channel, start, min(rows[-1][3], start + PASSAGE_SECONDS), ""))
    if place is None or (excerpt := recordings.read(place, CONTEXT)) is None:
        return None
    return Heard(rows, excerpt, place.start - start)


def examples_each(units: Mapping[str, Unit]) -> int:
    return max(1, min(MAX_EXAMPLES, 2500 // sum(unit.count > 0 for unit in units.values())))


def listen(survey: Survey, units: Mapping[str, Unit], recordings: Recordings) -> list[Heard]:
    """Read random passages, then single tokens of the units that those lack. Gives units their tokens and spectra."""
    frames: dict[str, list[np.ndarray]] = {name: [] for name in units}
    taken: set[Row] = set()

    def take(heard: Heard) -> None:
        levels, origin = band_levels(heard.excerpt.samples, recordings.rate), heard.excerpt.place.start
        for row in heard.rows:
            place = Place(heard.excerpt.place.owner, row[2] + heard.offset, row[3] + heard.offset)
            first, last = (round((time - origin) / SPECTRUM_STEP) for time in (place.start, place.end))
            if len(own := levels[first : max(last, first + 1)]):
                frames[row[4]].append(own)
                end = min(place.end, place.start + MAX_EXAMPLE_SECONDS)
                units[row[4]].tokens.append(Token(heard.excerpt, place._replace(end=end)))
                taken.add(row)

    passages: list[Heard] = []
    seconds = 0.0
    for rows in survey.passages:
        if seconds < SAMPLE_SECONDS and len(passages) < MAX_SAMPLE_PASSAGES and (heard := _hear(rows, recordings)):
            take(heard)
            passages.append(heard)
            seconds += len(heard.excerpt.samples) / recordings.rate
    recordings.renew_allowance()
    wanted = examples_each(units)
    for name, unit in units.items():
        for row in survey.spares[name]:
            if len(unit.tokens) < wanted and row not in taken:
                shortened = (*row[:3], min(row[3], row[2] + MAX_EXAMPLE_SECONDS), name)
                if heard := _hear([shortened], recordings):
                    take(heard)
        if frames[name]:
            unit.spectrum = np.concatenate(frames[name]).mean(0)
    return passages


def _varied(tokens: Sequence[Token], count: int, rng: random.Random) -> list[Token]:
    """Drawn at random, as the best would flatter the unit; from different passages where there are enough."""
    uses: Counter[int] = Counter()

    def turn(token: Token) -> int:
        uses[id(token.excerpt)] += 1
        return uses[id(token.excerpt)]

    return sorted(rng.sample(tokens, len(tokens)), key=turn)[:count]


def record_examples(units: Mapping[str, Unit], tape: Tape) -> None:
    """With many units, the examples get less context, and then become fewer."""
    rng, wanted = random.Random(0), examples_each(units)
    ranked = sorted(units.values(), key=lambda unit: -unit.count)
    groups = [_varied(unit.tokens, wanted, rng) for unit in ranked]
    lengths = [token.place.end - token.place.start for group in groups for token in group]
    context = min(CONTEXT, max(0.0, (tape.seconds_left - sum(lengths)) / (2 * len(lengths) + 1)))
    clips = tape.add_in_turns(groups, lambda token: tape.add(*token, context), tape.seconds_left)
    for unit, own in zip(ranked, clips, strict=True):
        unit.clips = [clip for clip in own if clip]


def _within(spans: Sequence[Span], start: float, end: float) -> list[Span]:
    cut = (Span(max(span.start, start) - start, min(span.end, end) - start, span.label) for span in spans)
    return [span for span in cut if span.end - span.start > 1e-6]


def show_passages(heard: Sequence[Heard], phones: Mapping[Track, Sequence[Span]], tape: Tape) -> list[Passage]:
    """Those with a reference come first, and scraps last."""
    passages = []
    for rows, excerpt, offset in sorted(heard, key=lambda one: (one.rows[0][:2] not in phones, len(one.rows) < 12)):
        start = rows[0][2]
        end = min(rows[-1][3], start + PASSAGE_SECONDS, excerpt.place.end - offset)
        if clip := tape.add(excerpt, Place(excerpt.place.owner, start + offset, end + offset)):
            first = round((clip.place.start - excerpt.place.start) * tape.rate)
            picture = spectrogram(excerpt.samples[first : first + clip.marks[2] - clip.marks[1]], tape.rate)
            own = _within([Span(*row[2:]) for row in rows], start, end)
            true = _within(phones.get(rows[0][:2], ()), start, end)[:MAX_SHOWN_PHONES]
            passages.append(Passage(clip, picture, own, true))
        if len(passages) == NUM_SHOWN:
            break
    return passages
