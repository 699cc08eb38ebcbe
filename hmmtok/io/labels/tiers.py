"""Tiers, as Praat and ELAN have them: finding them by name, and fitting spans into them."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import count
from typing import NamedTuple

from hmmtok.errors import HmmtokError, some
from hmmtok.io.labels.ctm import MAX_SECONDS, Span
from hmmtok.io.names import composed, phrase

LISTED_TIERS = 20


class Tier(NamedTuple):
    name: str  # two tiers may share one
    has_points: bool  # or else intervals
    start: float  # seconds
    end: float
    spans: list[Span]  # in order of time, with their text as typed, empty ones too. A point starts where it ends
    # The rest is ELAN's alone.
    participant: str = ""
    parent: str | None = None
    loose: frozenset[int] = frozenset()  # the spans whose ends have no time in the file, and are estimates


def listed(tiers: Iterable[Tier]) -> str:
    """For a message."""
    return some(dict.fromkeys(repr(tier.name) for tier in tiers), LISTED_TIERS) or "none"


def check_times(tier: Tier, name: object) -> Tier:
    for start, end, label in tier.spans:
        if not -MAX_SECONDS < start <= end < MAX_SECONDS:
            raise HmmtokError(f"{name}: {label[:60]!r} runs from {start:g} to {end:g} s; fix its times")
    return tier


def tiers_called(tiers: Sequence[Tier], wanted: str) -> list[Tier]:
    """Those of that name. If there are none, it may be a pattern, `tx` for `tx@Ann`, or several with commas."""
    if exact := [tier for tier in tiers if composed(tier.name) == composed(wanted)]:
        return exact
    if "," in wanted:
        names = {tier.name for part in wanted.split(",") for tier in tiers_called(tiers, part.strip())}
        return [tier for tier in tiers if tier.name in names]
    patterns = (phrase(wanted), phrase(wanted) + "@*")
    return [tier for tier in tiers if any(fnmatchcase(phrase(tier.name), pattern) for pattern in patterns)]


def lanes(spans: Iterable[Span]) -> list[list[Span]]:
    """At least one list, each in order and free of overlaps. A span goes to the first that has room for it."""
    filled: list[list[Span]] = [[]]
    for span in spans:
        for lane in filled:
            place = bisect(lane, span)
            fits_after = place == 0 or lane[place - 1].end <= span.start
            if fits_after and (place == len(lane) or span.end <= lane[place].start):
                lane.insert(place, span)
                break
        else:
            filled.append([span])
    return filled


def claim_name(name: str, taken: set[str]) -> str:
    """`name`, or else `name 2` or the like. It joins `taken`, which holds composed names."""
    tried = (name if number == 1 else f"{name} {number}" for number in count(1))
    free = next(one for one in tried if composed(one) not in taken)
    taken.add(composed(free))
    return free


def without_gaps(spans: Iterable[Span], filler: str, end: float = 0, start: float = 0) -> list[Span]:
    track, reached = [], start
    for span in spans:
        if reached < span.start:
            track.append(Span(reached, span.start, filler))
        track.append(span)
        reached = max(reached, span.end)
    return [*track, Span(reached, end, filler)] if reached < end else track
