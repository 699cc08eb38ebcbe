"""Text files as people save them: any Unicode encoding, any line ends, gzip, and spreadsheets' CSV."""

import codecs
import csv
import io
import logging
import re
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from hmmtok.errors import HmmtokError, some
from hmmtok.io import text_limits
from hmmtok.io.inputs import look_ahead, open_unzipped
from hmmtok.io.keys import check_key, check_word, make_key, match_key
from hmmtok.io.names import BLANKS, NameMap, Spellings, composed, name_set, phrase, split_entry, split_fields
from hmmtok.io.specifiers import Target, is_specifier, parse_rspecifier
from hmmtok.io.text_limits import check_file, check_line, check_total

log = logging.getLogger(__name__)

SNIFF_BYTES = 8
CHECK_EVERY = 4096  # characters
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# With no mark, the zero bytes of the first ASCII characters give the encoding away.
ZERO_PATTERNS = {"x000x000": "utf-32-le", "000x000x": "utf-32-be", "x0x0x0x0": "utf-16-le", "0x0x0x0x": "utf-16-be"}
NOT_TEXT = {
    b"PK\x03\x04": "a zip file (a workbook, or a hmmtok model); save a table as CSV, or check the arguments' order",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\xfd7zXZ": "xz data; expand it first",
    b"BZh91AY": "bzip2 data; expand it first",
}
ID_HEADING = re.compile(
    r"#? ?((utt(erance)?|(audio|wav|sound)?[ _-]?file|rec(ording)?|audio|wav|clip|doc(ument)?|segment)"
    r"[ _-]?(id|name|path)?|id|key|name|path)",
    re.IGNORECASE,
)
VALUE_HEADING = re.compile(
    r"(label|topic|class|category|speaker|spk|group|fold|doc(ument)?|value|term|word)s?[ _-]?(id|name)?", re.IGNORECASE
)

Row = tuple[int, list[str]]


def sniff_encoding(head: bytes) -> str:
    marked = (encoding for mark, encoding in MARKS.items() if head.startswith(mark))
    pattern = "".join("x" if byte else "0" for byte in head[:SNIFF_BYTES])
    return next(marked, ZERO_PATTERNS.get(pattern, "utf-8"))


def read_lines(target: Target, whole: bool = False, verbatim: bool = False) -> Iterator[tuple[int, str]]:
    """The number and the stripped text of each line that is not blank.

    A reader that keeps all of it says `whole`, which limits its size. With `verbatim`, for a file that no person types,
    only ASCII spaces are stripped: any other may be a word.
    """
    with open_whole(target) if whole else open_unzipped(target) as stream:
        yield from decode_lines(stream, target, whole, verbatim)


def open_whole(target: Target) -> AbstractContextManager[io.BufferedReader]:
    check_file(target)
    return open_unzipped(target)


def decode_lines(
    stream: io.BufferedReader, name: object, whole: bool = False, verbatim: bool = False
) -> Iterator[tuple[int, str]]:
    head, stream = look_ahead(stream, SNIFF_BYTES)
    _refuse_other_formats(head, name)
    encoding = sniff_encoding(head)
    text = io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    longest, size, next_check = text_limits.MAX_LINE_BYTES, 0, 0
    try:
        for number, line in enumerate(iter(partial(text.readline, longest + 1), ""), 1):
            size += len(line)
            if size > next_check:
                check_line(len(line), f"{name}:{number}")
                if whole:
                    check_total(size, number, name)
                next_check = size + min(longest, CHECK_EVERY)
            if "\0" in line or not line.isascii():
                line = _checked(line, f"{name}:{number}", verbatim)
            if line := line.strip(BLANKS).rstrip("\x1a"):  # DOS tools end a file with Ctrl-Z
                yield number, line
    except UnicodeError:
        raise HmmtokError(f"{name}: damaged or cut-off {encoding.upper()} text; save it again as UTF-8") from None
    finally:
        if not stream.closed:
            text.detach()


def as_utf8(stream: io.BufferedReader, name: object) -> io.BufferedReader:
    """An archive may mix text and binary entries. One that an editor saved in another form is all text: convert it."""
    head, stream = look_ahead(stream, 4096)
    _refuse_other_formats(head, name)
    if sniff_encoding(head) == "utf-8" and (b"\r" not in head or b"\0" in head):
        return stream
    return io.BufferedReader(_Encoded(decode_lines(stream, name)))


class _Encoded(io.RawIOBase):
    """Lines as a stream of UTF-8."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self._line = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if count := self._line.readinto(buffer):
            return count
        _, line = next(self._lines, (0, ""))
        self._line = io.BytesIO(f"{line}\n".encode() if line else b"")
        return self._line.readinto(buffer)


def decode_text(content: bytes, where: object) -> str:
    """A key or a line from such an archive."""
    text = content.decode("utf-8", "surrogateescape")
    return _checked(text, where) if "\0" in text or not text.isascii() else text


def _refuse_other_formats(head: bytes, name: object) -> None:
    for magic, description in NOT_TEXT.items():
        if head.startswith(magic):
            raise HmmtokError(f"{name}: holds {description}")


def _checked(line: str, where: object, verbatim: bool = False) -> str:
    if "\0" in line:
        raise HmmtokError(f"{where}: binary data where text is expected; check the file and the arguments' order")
    if stray := re.search("[\udc80-\udcff]", line):
        raise HmmtokError(
            f"{where}: byte 0x{ord(stray[0]) - 0xDC00:02X} is not UTF-8, so the file is binary or in a legacy "
            "code page such as Windows-1252; save it as UTF-8 (iconv -f CP1252 -t UTF-8)"
        )
    # Files that were joined keep their byte-order marks; text pasted from the web brings zero-width spaces.
    line = line.replace("\ufeff", "")
    return line if verbatim else line.strip().strip("\u200b").strip()


def read_map(target: Target, known_keys: Collection[str] | None = None) -> dict[str, str]:
    """`id value` lines, or a spreadsheet's two columns. A value may hold spaces.

    With `known_keys`, any header row is recognised, and ids may be written as file names. Other ids are kept.
    Values that are equal but for composed letters or the kind of their spaces all get the first one's spelling.
    """
    if is_specifier(target):
        target = parse_rspecifier(target).target
    known = name_set(known_keys or ())
    lines = [item for item in read_lines(target, whole=True) if not re.match(r"#(\s|$)|sep=.?$", item[1])]
    delimiter = _find_delimiter([line for _, line in lines[:200]], known)
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    rows = _without_header(_without_empty_cells(rows), known, delimiter)
    values: NameMap[str] = NameMap()
    spellings, blank = Spellings(form=phrase), []
    for number, cells in rows:
        if len(cells) > 2:
            raise HmmtokError(f"{target}:{number}: {len(cells)} columns; keep two, the id and then its value")
        key = _id_of(cells[0], known, bool(delimiter), f"{target}:{number}")
        value = spellings[" ".join(split_fields(cells[1].strip()))] if len(cells) == 2 else ""
        if not value and delimiter in (",", ";"):
            blank.append(key)
        elif not value:
            raise HmmtokError(f"{target}:{number}: {key} has no value; write `id value` on each line")
        elif values.setdefault(key, value) != value:
            raise HmmtokError(f"{target}:{number}: {key} is both {values[key][:60]!r} and {value[:60]!r}; keep one")
    if blank:
        log.warning("%s: leaving out %d ids with an empty value: %s", target, len(blank), some(blank))
    return values


def _id_of(cell: str, known: NameMap[None], in_columns: bool, where: str) -> str:
    if key := match_key(cell, known):
        return check_word(known.spelling(key), where)
    if in_columns or " " in cell:  # a file's name, whose spaces are _ in its id
        return check_key("_".join(cell.split()), where)
    return check_word(cell, where)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = [cell.strip() for cell in split_entry(line, 1)]
        return [cell[1:-1] if re.fullmatch(r'"[^"]+"', cell) else cell for cell in cells]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]
    return [cell for cell in cells if cell] if delimiter == "\t" else cells


def _find_delimiter(lines: list[str], known: Collection[str]) -> str | None:
    """What parts the columns; None is whitespace. The reading that gives the most plausible rows wins."""

    def merit(delimiter: str | None) -> tuple[int, int, int]:
        rows = [[cell for cell in _cells(line, delimiter) if cell] for line in lines]
        ids = [cells[0] for cells in rows if len(cells) > 1]
        return (
            sum(match_key(key, known) is not None for key in ids) if known else 0,
            len(ids),
            sum(make_key(key) == composed(key) and not re.search('[,;"]', key) for key in ids),
        )

    tabbed = all("\t" in line for line in lines[1:])
    return max(["\t", ";", ",", None] if tabbed else [None, ";", ","], key=merit)


def _without_empty_cells(rows: list[Row]) -> list[Row]:
    """Spreadsheets pad their exports with empty rows and columns."""
    used = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    return [(number, [cells[column] for column in used if column < len(cells)]) for number, cells in rows if any(cells)]


def _named_columns(headings: list[str]) -> list[int]:
    """Where the id and the value are, if the headings leave no doubt."""
    values = [column for column, heading in enumerate(headings) if VALUE_HEADING.fullmatch(heading)]
    ids = [column for column, heading in enumerate(headings) if ID_HEADING.fullmatch(heading) and column not in values]
    return ids + values if len(ids) == len(values) == 1 else []


def _without_header(rows: list[Row], known: Collection[str], delimiter: str | None) -> list[Row]:
    """Drops the row of headings, a title above it, and the columns that it shows to be something else."""
    for position, (_, cells) in enumerate(rows[:4]):
        if match_key(cells[0], known):
            break
        if len(cells) == 3 and not cells[0] and position == 0:  # the row numbers that pandas and R write
            return [(number, cells[1:]) for number, cells in rows[1:]]
        if len(cells) < 2 or not cells[1]:
            continue
        rest = rows[position + 1 :]
        if (named := _named_columns(cells)) and named != list(range(len(cells))):
            return [(number, [(other + [""] * len(cells))[column] for column in named]) for number, other in rest]
        value_recurs = any(cells[1:] == other[1:] for _, other in rest)
        headings = bool(ID_HEADING.fullmatch(cells[0])) + bool(VALUE_HEADING.fullmatch(cells[1]))
        only_stranger = bool(rest) and all(match_key(other[0], known) for _, other in rest[:20])
        if not value_recurs and (headings == 2 or (delimiter and (headings or only_stranger))):
            return rest
        if delimiter:
            break
    return rows
