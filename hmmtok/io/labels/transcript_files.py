"""One recording's transcript: ELAN's or Praat's tiers, a list of timed labels, or plain text."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.htk_features import TICKS_PER_SECOND
from hmmtok.io.labels.ctm import BY_TIME, Span
from hmmtok.io.labels.eaf import eaf_tiers, read_eaf
from hmmtok.io.labels.htk_strings import STRING, unquote_label
from hmmtok.io.labels.textgrid import read_textgrid, starts_textgrid
from hmmtok.io.labels.tiers import Tier, check_times
from hmmtok.io.text import read_lines

TIERED_SUFFIXES = (".eaf", ".textgrid")
SUFFIXES = (*TIERED_SUFFIXES, ".txt", ".lab")  # the first is preferred
LABEL_TIER = "labels"
# Control characters part words too, as no table can hold them. U+202F does not: Mongolian spells with it.
WORD = re.compile(r"(?:[^\s\x00-\x1f\x7f-\x9f\ufeff]|\u202f)+")
HTK_TIMES = re.compile(r"([0-9]{1,18})\s+([0-9]{6,18})(?:\s+(.*))?")  # so `1 2 3 go` is speech
SECOND_TIMES = re.compile(r"([0-9]+(?:[.,][0-9]+)?)\s+([0-9]+[.,][0-9]+)(?:\s+(.*))?")  # as Audacity writes them
SCORED_LABEL = re.compile(rf"({STRING})(?:\s+-?[0-9]+\.[0-9]+(?:\s.*)?)?")


class Transcript(NamedTuple):
    tiers: list[Tier]  # on the recording's clock; none if it is untimed
    words: list[str]  # if it is untimed
    document: Element | None = None  # of an ELAN file


def words_of(text: str) -> list[str]:
    return [word for word in WORD.findall(text) if word.strip()]


def read_transcript(path: Path, source: str) -> Transcript:
    """Of the recording whose file is `source`."""
    if path.suffix.lower() == ".eaf":
        document = read_eaf(path)
        return Transcript(eaf_tiers(document, path, source), [], document)
    if path.suffix.lower() != ".textgrid":
        lines = list(read_lines(path, whole=True))
        if not lines or not starts_textgrid(lines[0][1]):
            return _from_lines(lines, path)
    return Transcript(read_textgrid(path).tiers, [])


def _from_lines(lines: list[tuple[int, str]], path: Path) -> Transcript:
    first = list(itertools.takewhile(lambda item: item[1] != "///", lines))  # HTK's alternatives follow
    timed = [HTK_TIMES.fullmatch(line) or SECOND_TIMES.fullmatch(line) for _, line in first]
    if 2 * sum(map(bool, timed)) <= len(timed):
        return Transcript([], [word for _, line in lines for word in words_of(line)])
    in_seconds, spans = any(found and found.re is SECOND_TIMES for found in timed), []
    for number, line in first:
        if not (found := re.fullmatch(r"([0-9]+(?:[.,][0-9]+)?)\s+([0-9]+(?:[.,][0-9]+)?)(?:\s+(.*))?", line)):
            raise HmmtokError(f"{path}:{number}: found {line[:60]!r} among timed lines; write `start end text`")
        start, end = (
            float(time.replace(",", ".")) / (1 if in_seconds else TICKS_PER_SECOND) for time in found.group(1, 2)
        )
        label = found[3] or ""
        if not in_seconds and (scored := SCORED_LABEL.fullmatch(label)):
            label = unquote_label(scored[1])
        spans.append(Span(start, end, label))
    tier = Tier(LABEL_TIER, False, 0.0, max(span.end for span in spans), sorted(spans, key=BY_TIME))
    return Transcript([check_times(tier, path)], [])
