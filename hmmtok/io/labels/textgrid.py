"""Reading Praat's TextGrids, in their long, short, chronological and binary forms."""

import io
import logging
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.inputs import look_ahead
from hmmtok.io.labels.ctm import BY_TIME, Span
from hmmtok.io.labels.tiers import Tier
from hmmtok.io.specifiers import Target
from hmmtok.io.text import decode_lines, open_whole
from hmmtok.io.text_limits import check_total

log = logging.getLogger(__name__)

BINARY_MAGIC = b"ooBinaryFile"
CHRONOLOGICAL = "Praat chronological TextGrid text file"
WIDE = 0xFFFF  # in place of a binary string's length: UTF-16 follows
# Strings, numbers and flags count. Comments, and other words such as `xmin =` or `[1]:`, do not.
TOKEN = re.compile(r'("[^"]*(?:""[^"]*)*"|[-+.]?[0-9][^\s="!]*|<(?:exists|absent)>|")|!.*|[^\s="]+')


class TextGrid(NamedTuple):
    start: float
    end: float
    tiers: list[Tier]


def read_textgrid(target: Target) -> TextGrid:
    """Times are not checked, as a fault in one tier need not stop the use of another."""
    with open_whole(target) as raw:
        head, stream = look_ahead(raw, len(BINARY_MAGIC))
        if head == BINARY_MAGIC:
            return parse_binary_textgrid(stream, target)
        return parse_textgrid(decode_lines(stream, target, whole=True), target)


def starts_textgrid(first_line: str) -> bool:
    return "ooTextFile" in first_line or CHRONOLOGICAL in first_line


def parse_textgrid(lines: Iterable[tuple[int, str]], name: object) -> TextGrid:
    values = _TextValues("\n".join(line for _, line in lines))
    with _damage_reported(name):
        form = values.string()
        if form == CHRONOLOGICAL:
            return _by_time(values, name)
        if not form.startswith("ooTextFile"):
            raise ValueError("it does not begin as Praat's files do")
        return _by_tier(values)


def parse_binary_textgrid(stream: io.BufferedReader, name: object) -> TextGrid:
    stream.read(len(BINARY_MAGIC))
    with _damage_reported(name):
        return _by_tier(_BinaryValues(stream, name))


@contextmanager
def _damage_reported(name: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise HmmtokError(f"{name}: not a whole TextGrid ({error}); save it again from Praat") from None


class _TextValues:
    def __init__(self, text: str) -> None:
        self._words = (found[1] for found in TOKEN.finditer(text) if found[1])
        self.ahead = next(self._words, None)

    def _take(self) -> str:
        word, self.ahead = self.ahead, next(self._words, None)
        if word is None or word == '"':
            raise ValueError("it ends early")
        return word

    def string(self) -> str:
        word = self._take()
        if not word.startswith('"'):
            raise ValueError(f"found {word[:30]} in place of a string")
        return word[1:-1].replace('""', '"')

    class_name = string

    def time(self) -> float:
        word = self._take()
        try:
            return float(word)
        except ValueError:
            raise ValueError(f"found {word[:30]!r} in place of a number") from None

    def count(self) -> int:
        return int(self.time())

    def exists(self) -> bool:
        return self._take() == "<exists>" if self.ahead in ("<exists>", "<absent>") else True


class _BinaryValues:
    """The same values in the same order, big-endian."""

    def __init__(self, stream: io.BufferedReader, name: object) -> None:
        self._stream, self._name, self._size, self._strings = stream, name, 0, 0

    def _take(self, size: int) -> bytes:
        content = self._stream.read(size)
        if len(content) < size:
            raise ValueError("it ends early")
        self._size += size
        return content

    def _length(self, width: int) -> int:
        return int.from_bytes(self._take(width), "big")

    def class_name(self) -> str:
        return self._take(self._length(1)).decode("latin-1")

    def string(self) -> str:
        self._strings += 1
        check_total(self._size, self._strings, self._name)
        if (length := self._length(2)) != WIDE:
            return self._take(length).decode("latin-1")
        content, missing = b"", self._length(2)
        while missing:  # the length counts characters, and some take two units
            part = self._take(2 * missing)
            content, missing = content + part, sum(0xD8 <= byte <= 0xDB for byte in part[::2])
        return content.decode("utf-16-be")

    def time(self) -> float:
        return float(struct.unpack(">d", self._take(8))[0])

    def count(self) -> int:
        return self._length(4)

    def exists(self) -> bool:
        return bool(self._length(1))


def _empty_tier(values: _TextValues | _BinaryValues) -> Tier:
    kind = values.class_name()
    if kind not in ("IntervalTier", "TextTier"):
        raise ValueError(f"found {kind[:30]!r} where a tier should begin")
    return Tier(values.string(), kind == "TextTier", values.time(), values.time(), [])


def _add_span(tier: Tier, values: _TextValues | _BinaryValues) -> None:
    start = values.time()
    tier.spans.append(Span(start, start if tier.has_points else values.time(), values.string()))


def _by_tier(values: _TextValues | _BinaryValues) -> TextGrid:
    if (kind := values.class_name()) != "TextGrid":
        raise ValueError(f"it is some other object, {kind[:30]!r}")
    grid = TextGrid(values.time(), values.time(), [])
    for _ in range(values.count() if values.exists() else 0):
        grid.tiers.append(tier := _empty_tier(values))
        for _ in range(values.count()):
            _add_span(tier, values)
        tier.spans.sort(key=BY_TIME)
    return grid


def _by_time(values: _TextValues, name: object) -> TextGrid:
    grid = TextGrid(values.time(), values.time(), [])
    grid.tiers.extend(_empty_tier(values) for _ in range(values.count()))
    while values.ahead is not None:
        if not 1 <= (number := values.count()) <= len(grid.tiers):
            raise ValueError(f"it has no tier {number}")
        _add_span(grid.tiers[number - 1], values)
    for tier in grid.tiers:
        tier.spans.sort(key=BY_TIME)
    if early := next(filter(_stops_early, grid.tiers), None):
        log.warning("%s: its tier %r stops before its end at %g s, as if it were cut off", name, early.name, early.end)
    return grid


def _stops_early(tier: Tier) -> bool:
    """The chronological form has no counts. Praat leaves no gap in a tier; other programs leave them anywhere."""
    reached = tier.spans[-1].end if tier.spans else tier.start
    gapless = all(earlier.end == later.start for earlier, later in pairwise(tier.spans))
    return not tier.has_points and gapless and reached < tier.end
