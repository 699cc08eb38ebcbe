"""One pass over a CTM of any size: exact counts, and a sample of bounded size to take sound from."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Row

PASSAGE_SECONDS = 5.0
MAX_PASSAGES = 1000
MAX_PASSAGE_TOKENS = 250
MAX_SPARES = 8

Track = tuple[str, str]  # a CTM's id and channel


@dataclass
class Survey:
    durations: dict[str, Counter[int]]  # for each unit, its tokens by their length in hundredths of a second
    spares: dict[str, list[Row]]  # each unit's first tokens, in case the passages miss it
    passages: list[list[Row]] = field(default_factory=list)  # runs of tokens, drawn evenly, in random order
    ends: dict[Track, float] = field(default_factory=dict)  # seconds
    seconds: defaultdict[Track, float] = field(default_factory=lambda: defaultdict(float))  # in all tokens
    speech: defaultdict[Track, float] = field(default_factory=lambda: defaultdict(float))  # in all but silence


def survey_ctm(rows: Iterable[Row], units: Collection[str], source: object, silence: str | None = None) -> Survey:
    survey = Survey({unit: Counter() for unit in units}, {unit: [] for unit in units})
    rng, seen = random.Random(0), 0

    def offer(passage: list[Row]) -> None:
        nonlocal seen
        track = passage[0][:2]
        survey.ends[track] = max(survey.ends.get(track, 0.0), passage[-1][3])
        survey.seconds[track] += sum(row[3] - row[2] for row in passage)
        survey.speech[track] += sum(row[3] - row[2] for row in passage if row[4] != silence)
        seen += 1
        if seen <= MAX_PASSAGES:
            survey.passages.append(passage)
        elif (slot := rng.randrange(seen)) < MAX_PASSAGES:
            survey.passages[slot] = passage

    passage: list[Row] = []
    track_key = track_channel = ""
    latest = limit = 0.0
    for row in rows:
        key, channel, start, end, label = row
        try:
            survey.durations[label][int(100 * (end - start) + 0.5)] += 1
        except KeyError:
            raise HmmtokError(
                f"{source}: {label[:60]} is not a unit of the model; give the CTM of units that this model decoded"
            ) from None
        if len(spares := survey.spares[label]) < MAX_SPARES:
            spares.append(row)
        goes_on = key == track_key and channel == track_channel and latest <= start and end <= limit
        if not goes_on or len(passage) == MAX_PASSAGE_TOKENS:
            if passage:
                offer(passage)
            passage, track_key, track_channel, limit = [], key, channel, start + PASSAGE_SECONDS
        passage.append(row)
        latest = start
    if not passage:
        raise HmmtokError(f"{source}: holds no labels; check the command that wrote it")
    offer(passage)
    rng.shuffle(survey.passages)
    return survey
