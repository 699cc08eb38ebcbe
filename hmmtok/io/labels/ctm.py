"""CTM: one `id channel start duration label` line for each timed token."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.keys import FOLDER_JOINER, check_word
from hmmtok.io.names import NameMap, split_entry
from hmmtok.io.streams import Target, open_text_output
from hmmtok.io.text import read_lines

SILENCE = "sil"
MAX_SECONDS = 1e7  # 115 days; a later time is in some other unit
MICROSECONDS = 1_000_000
BY_TIME = itemgetter(0, 1)

Row = tuple[str, str, float, float, str]  # id, channel, start, end, label


class Span(NamedTuple):
    start: float  # seconds
    end: float
    label: str


def read_ctm(target: Target) -> dict[str, list[Span]]:
    """Spans in order of time. An id that has several channels becomes `id-A`, `id-B` and so on."""
    return parse_ctm(read_lines(target, whole=True), target)


def ctm_rows(lines: Iterable[tuple[int, str]], name: object) -> Iterator[Row]:
    """Each line as it comes, for a CTM that need not fit in memory."""
    key = ""
    for number, line in lines:
        fields = split_entry(line)
        try:
            start, duration, label = float(fields[2]), float(fields[3]), fields[4]
        except (IndexError, ValueError):
            start = duration = math.nan
        if line.startswith((";;", "# ")):
            continue
        if not (start >= 0 and duration >= 0 and start + duration < MAX_SECONDS) or (
            len(fields) > 5 and not _is_confidence(fields[5])
        ):
            raise HmmtokError(
                f"{name}:{number}: found {line[:80]!r}; a CTM line is `id channel start duration label [confidence]`, "
                "with times in seconds, such as 1.25, and no spaces in the label"
            )
        if fields[0] != key:
            key = check_word(fields[0], f"{name}:{number}")
        yield key, fields[1], start, start + duration, label


def span_of(row: Row) -> Span:
    """Rounding makes each end equal to the next start, which 0.1 + 0.2 is not."""
    return Span(row[2], round(row[3] * 1e9) / 1e9, sys.intern(row[4]))


def parse_ctm(lines: Iterable[tuple[int, str]], name: object) -> dict[str, list[Span]]:
    return group_rows(ctm_rows(lines, name), name)


def group_rows(all_rows: Iterable[Row], name: object) -> dict[str, list[Span]]:
    channels: NameMap[dict[str, list[Span]]] = NameMap()
    for (key, channel), rows in groupby(all_rows, itemgetter(0, 1)):
        channels.setdefault(key, {}).setdefault(channel, []).extend(map(span_of, rows))
    result: NameMap[list[Span]] = NameMap()
    for key, sides in channels.items():
        for channel, spans in sides.items():
            side = key if len(sides) == 1 else key + FOLDER_JOINER + channel
            if side in result:
                raise HmmtokError(f"{name}: {side} is both an id and a channel of another id; rename one")
            result[side] = sorted(spans, key=BY_TIME)
    return result


def _is_confidence(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return field.strip("<>") == "NA"
    return True


@lru_cache(1 << 16)
def _seconds(microseconds: int) -> str:
    """Two decimals, and up to six where they are needed."""
    text = f"{microseconds / MICROSECONDS:.6f}"
    return text[:-4] + text[-4:].rstrip("0")


@contextmanager
def write_ctm(target: Target) -> Iterator[Callable[..., None]]:
    """Gives write(key, spans, channel="1"). A span may end in a confidence. Spans that touch still do when read."""
    with open_text_output(target) as stream:
        labels: set[str] = set()

        def write(key: str, spans: Iterable[tuple[Any, ...]], channel: str = "1") -> None:
            prefix = f"{check_word(key, target)} {channel}"
            lines = []
            for start, end, label, *confidence in spans:
                if label not in labels:
                    labels.add(check_word(label, f"{target}: {key}"))
                more = f" {confidence[0]:.2f}" if confidence else ""
                first = round(float(start) * MICROSECONDS)
                length = round(float(end) * MICROSECONDS) - first
                lines.append(f"{prefix} {_seconds(first)} {_seconds(length)} {label}{more}\n")
            stream.write("".join(lines))

        yield write
