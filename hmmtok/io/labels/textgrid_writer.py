"""Writing TextGrids in Praat's long text form, which ELAN also imports."""

from collections.abc import Iterator, Sequence

import numpy as np

from hmmtok.io.labels.tiers import Tier, claim_name, lanes, without_gaps
from hmmtok.io.names import composed

EMPTY_GRID_SECONDS = 0.0101  # Praat refuses one of no length
SHORTEST_SECONDS = 0.001  # for a label of no length, which Praat would drop


def textgrid_bytes(tiers: Sequence[Tier], length: float = 0) -> bytes:
    """From 0 to `length`, or as far as the tiers reach. Gaps become empty intervals, and overlaps further tiers."""
    tiers = list(_as_praat_allows(tiers))
    start = min([0, *(tier.spans[0].start for tier in tiers if tier.spans)])
    end = max([length, *(tier.spans[-1].end for tier in tiers if tier.spans)]) or EMPTY_GRID_SECONDS
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_times(0, xmin=start, xmax=end)]
    lines += ["tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for place, tier in enumerate(tiers, 1):
        kind, parts, field = (
            ("TextTier", "points", "mark") if tier.has_points else ("IntervalTier", "intervals", "text")
        )
        spans = tier.spans if tier.has_points else without_gaps(tier.spans, "", end, start)
        lines += [f"    item [{place}]:", f'        class = "{kind}" ', f"        name = {_quoted(tier.name)} "]
        lines += [*_times(8, xmin=start, xmax=end), f"        {parts}: size = {len(spans)} "]
        for number, span in enumerate(spans, 1):
            times = _times(12, number=span.start) if tier.has_points else _times(12, xmin=span.start, xmax=span.end)
            lines += [f"        {parts} [{number}]:", *times, f"            {field} = {_quoted(span.label)} "]
    return ("\n".join(lines) + "\n").encode(errors="replace")


def _as_praat_allows(tiers: Sequence[Tier]) -> Iterator[Tier]:
    taken = {composed(tier.name) for tier in tiers}
    for tier in tiers:
        if tier.has_points:
            yield tier
            continue
        spans = (
            span if span.start < span.end else span._replace(end=span.start + SHORTEST_SECONDS)
            for span in tier.spans
            if span.start < span.end or span.label
        )
        for number, lane in enumerate(lanes(spans)):
            if not number or any(span.label for span in lane):
                yield tier._replace(name=claim_name(tier.name, taken) if number else tier.name, spans=lane)


def _times(indent: int, **times: float) -> list[str]:
    return [f"{' ' * indent}{name} = {np.format_float_positional(time, trim='-')} " for name, time in times.items()]


def _quoted(text: str) -> str:
    """A zero byte would end the file for Praat, so its picture stands for it."""
    return '"' + text.replace('"', '""').replace("\0", "\u2400") + '"'
