"""Pronunciation lexicons: `word [probability] unit...`, a line for each pronunciation."""

import re
from collections.abc import Iterable

from hmmtok.errors import HmmtokError
from hmmtok.io.language.grammar import EPSILON
from hmmtok.io.names import NameMap, Spellings, composed, split_entry, warn_of_stray_spaces
from hmmtok.io.streams import Target, open_text_output
from hmmtok.io.text import read_lines

# For each word, (probability, units) of each pronunciation.
Lexicon = dict[str, list[tuple[float, tuple[str, ...]]]]

FRACTION = re.compile(r"-?((\d*[.,]\d+|\d+\.)(e[-+]?\d+)?|\de-\d+)", re.IGNORECASE | re.ASCII)
COMMENT = re.compile(r"^;;;.*|^#\s.*|(?<=[A-Z\d])\s+#\s+[a-z].*", re.ASCII)  # as in CMUdict; elsewhere # may be a unit
VARIANT = re.compile(r"(?<=.)\([0-9]+\)$")  # CMUdict's WORD(2)
WRITTEN_HERE = re.compile(r"[01]\.[0-9]{8}")  # a probability from write_lexicon
# The Montreal Forced Aligner's: the probability, that of a pause after the word, and two corrections for one before.
ALIGNER_NUMBERS = 4
ALIGNER_FLOOR = 0.01  # for a probability that was rounded to 0


def read_lexicon(target: Target) -> Lexicon:
    lines, tabbed = [], True
    for number, line in read_lines(target, whole=True):
        if fields := split_entry(COMMENT.sub("", line)):
            lines.append((number, fields))
            tabbed &= "\t" in line
    if not lines:
        raise HmmtokError(f"{target}: is empty; write `word unit unit ...` on each line")
    warn_of_stray_spaces(dict.fromkeys(field for _, fields in lines for field in fields), target)
    # Units may be named by whole numbers, so a 1 is a probability only beside fractions, or if every line has it.
    seconds = [fields[1] if len(fields) > 2 else "" for _, fields in lines]
    weighted = set(seconds) == {"1"} or any(map(FRACTION.fullmatch, seconds))
    numbered = (fields[1:] for _, fields in lines if len(fields) > 2 and _is_number(fields[1]))
    with_pauses, words = _has_pause_columns(numbered), Spellings()
    entries: dict[str, dict[str, tuple[float, tuple[str, ...]]]] = {}
    for number, (word, *units) in lines:
        where = f"{target}:{number}"
        # The aligner parts its columns by tabs, and lets any line go without numbers.
        if with_pauses or (weighted and tabbed and units and not _is_number(units[0])):
            count = _leading_numbers(units[:ALIGNER_NUMBERS])
            probability = (_number(units[0]) or ALIGNER_FLOOR) if count else 1.0
            del units[:count]
        else:
            given = units.pop(0) if weighted and units else "1"
            if given not in ("0", "1") and not FRACTION.fullmatch(given):
                raise HmmtokError(f"{where}: {word[:60]} has no probability, though other lines do; give it one")
            probability = _number(given)
        if not units:
            raise HmmtokError(f"{where}: {word[:60]} has no pronunciation; write `word unit unit ...`, with spaces")
        if not 0 < probability <= 1:
            raise HmmtokError(f"{where}: {probability:g} is not a probability; give one above 0 and up to 1")
        if not (with_pauses and word == EPSILON):  # the aligner's name for a pause
            entries.setdefault(words[VARIANT.sub("", word)], {})[composed(" ".join(units))] = probability, tuple(units)
    return NameMap((word, list(spellings.values())) for word, spellings in entries.items())


def _is_number(field: str) -> bool:
    return field.isascii() and (field.isdigit() or bool(FRACTION.fullmatch(field)))


def _number(field: str) -> float:
    return float(field.replace(",", "."))


def _leading_numbers(fields: list[str]) -> int:
    return next((place for place, field in enumerate(fields) if not _is_number(field)), len(fields))


def _has_pause_columns(rows: Iterable[list[str]]) -> bool:
    """Whether numbers after the probability are the aligner's. They may also be states: 7.2 is one of the unit 7."""
    found = False
    for fields in rows:
        count = _leading_numbers(fields[:ALIGNER_NUMBERS])
        if WRITTEN_HERE.fullmatch(fields[0]) or any(map(FRACTION.fullmatch, fields[count:])):
            return False
        if any(map(FRACTION.fullmatch, fields[1:count])) and count < len(fields) and not _is_number(fields[count]):
            found |= 0 <= _number(fields[1]) <= 1
    return found


def write_lexicon(target: Target, lexicon: Lexicon) -> None:
    entries = [entry for spellings in lexicon.values() for entry in spellings]
    # A first symbol such as 0.1, the first state of the unit 0, would be read back as a probability.
    weighted = any(weight != 1 or units[0] == "1" or FRACTION.fullmatch(units[0]) for weight, units in entries)
    with open_text_output(target) as stream:
        for word, spellings in lexicon.items():
            for weight, units in spellings:
                stream.write(" ".join([word, *([f"{max(weight, 1e-8):.8f}"] if weighted else []), *units]) + "\n")
