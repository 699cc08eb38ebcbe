"""Timed labels from other tools: CTM, HTK's MLF and .lab, Praat's TextGrid, and TIMIT's .phn."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from hmmtok.errors import HmmtokError, some
from hmmtok.io.folders import LABEL_SUFFIXES, find_files, name_files, with_suffix_in
from hmmtok.io.inputs import look_ahead
from hmmtok.io.kaldi.htk_features import TICKS_PER_SECOND
from hmmtok.io.keys import key_of_stem
from hmmtok.io.labels.ctm import BY_TIME, MAX_SECONDS, SILENCE, Span, parse_ctm
from hmmtok.io.labels.htk_strings import STRING, unquote_label
from hmmtok.io.labels.textgrid import (
    BINARY_MAGIC,
    TextGrid,
    Tier,
    parse_binary_textgrid,
    parse_textgrid,
    starts_textgrid,
)
from hmmtok.io.names import NameMap, composed, split_fields
from hmmtok.io.streams import Target
from hmmtok.io.text import decode_lines, open_whole

log = logging.getLogger(__name__)

MLF_MAGIC = "#!MLF!#"
TIMIT_RATE = 16000
PREFERRED_SUFFIXES = (".textgrid", ".phn", ".lab", ".rec")  # a .lab beside a TextGrid is its untimed transcript
PHONE_TIER = re.compile(r"(.* - )?(phones?|phonemes?|units?|segments?|mau)", re.IGNORECASE)
TIMES = r"([0-9]{1,18})\s+([0-9]{1,18})\s+"
HTK_LINE = re.compile(rf"{TIMES}({STRING})", re.ASCII)
TIMIT_LINE = re.compile(rf"{TIMES}(\S+)", re.ASCII)

Lines = Iterable[tuple[int, str]]


def read_alignments(target: Target, tier: str | None = None) -> dict[str, list[Span]]:
    """Spans in order of time, from one file or a folder in depth. Files get their ids as recordings do.

    `tier` names a TextGrid's tier. Without it, that is the only one, or the one called phones or the like.
    """
    if not os.path.isdir(target):
        return NameMap(_read_file(target, key_of_stem(Path(target).stem), tier))
    folder = Path(target)
    found = with_suffix_in(find_files(folder), LABEL_SUFFIXES)
    files = next(filter(None, (with_suffix_in(found, [suffix]) for suffix in PREFERRED_SUFFIXES)), None)
    if not files:
        raise HmmtokError(f"{folder}: holds no .TextGrid, .lab or .phn file; name such a folder, a CTM or an MLF")
    if len(files) < len(found):
        log.info("%s: reading its %d %s files, and no other labels", folder, len(files), files[0].suffix)
    alignments: dict[str, list[Span]] = {}
    for key, path in name_files(files, folder).items():
        alignments.update(_read_file(path, key, tier))
    return NameMap(alignments)


def _read_file(target: Target, key: str, tier: str | None) -> dict[str, list[Span]]:
    with open_whole(target) as raw:
        head, stream = look_ahead(raw, len(BINARY_MAGIC))
        if head == BINARY_MAGIC:
            return {key: _chosen_tier(parse_binary_textgrid(stream, target), target, tier)}
        return _parse_text(decode_lines(stream, target, whole=True), target, key, tier)


def _parse_text(rest: Iterator[tuple[int, str]], target: Target, key: str, tier: str | None) -> dict[str, list[Span]]:
    head = list(itertools.islice(rest, 1))
    lines = itertools.chain(head, rest)
    first, suffix = head[0][1] if head else "", Path(target).suffix.lower()
    if first == MLF_MAGIC:
        return _parse_mlf(rest, target)
    if starts_textgrid(first) or suffix == ".textgrid":
        return {key: _chosen_tier(parse_textgrid(lines, target), target, tier)}
    if suffix == ".mlf":
        raise HmmtokError(f"{target}: its first line is not {MLF_MAGIC}; add that line")
    if suffix in LABEL_SUFFIXES:
        return {key: _parse_labels(lines, target, TIMIT_RATE if suffix == ".phn" else TICKS_PER_SECOND)}
    return parse_ctm(lines, target)


def _checked(start: float, end: float, label: str, where: object) -> Span:
    if not 0 <= start <= end < MAX_SECONDS:
        raise HmmtokError(f"{where}: {label[:60]!r} runs from {start:g} to {end:g} s; fix its times")
    return Span(start, end, "_".join(split_fields(label.strip())) or SILENCE)


def _parse_labels(lines: Lines, name: object, ticks_per_second: int) -> list[Span]:
    """`start end label` lines. What follows a label, and alternatives after ///, are left out."""
    spans, is_htk = [], ticks_per_second == TICKS_PER_SECOND
    for number, line in itertools.takewhile(lambda item: item[1] != "///", lines):
        fields = (HTK_LINE if is_htk else TIMIT_LINE).match(line)
        if not fields:
            unit = "100 ns" if is_htk else "samples"
            raise HmmtokError(
                f"{name}:{number}: found {line[:60]!r}; write `start end label`, in whole units of {unit}"
            )
        start, end = int(fields[1]) / ticks_per_second, int(fields[2]) / ticks_per_second
        label = unquote_label(fields[3]) if is_htk else fields[3]
        spans.append(_checked(start, end, label, f"{name}:{number}"))
    return sorted(spans, key=BY_TIME)


def _pattern_path(line: str) -> Path:
    """HTK takes a pattern as it stands, but programs that write one escape quotes, and bytes above 127."""
    pattern = re.sub(r"""(?:\\(?:[0-3][0-7]{2}|["'\\]))+""", lambda found: unquote_label(found[0]), line[1:-1])
    return Path(*(part for part in PurePosixPath(pattern).parts if part.strip("*/")))


def _parse_mlf(lines: Iterator[tuple[int, str]], name: object) -> dict[str, list[Span]]:
    entries: dict[Path, list[Span]] = {}
    seen = set()
    for number, line in lines:
        if line == MLF_MAGIC:  # several were joined
            continue
        if not re.fullmatch(r'".+"', line):
            raise HmmtokError(f'{name}:{number}: found {line[:60]!r}; start each entry with a line like "*/utt.lab"')
        body = []
        for item in lines:
            if item[1] == ".":
                break
            body.append(item)
        else:
            raise HmmtokError(f"{name}:{number}: cut off, as {line} has no closing full stop; copy or make it again")
        path = _pattern_path(line)
        if composed(str(path)) in seen or not path.stem:
            raise HmmtokError(f"{name}:{number}: {line} occurs twice or names no file; give each entry its own name")
        seen.add(composed(str(path)))
        entries[path] = _parse_labels(body, name, TICKS_PER_SECOND)
    return {key: entries[path] for key, path in name_files(list(entries), Path()).items()}


def _chosen_tier(grid: TextGrid, name: object, wanted: str | None) -> list[Span]:
    tiers: NameMap[list[Tier]] = NameMap()
    for tier in grid.tiers:
        if not tier.has_points:
            tiers.setdefault(tier.name, []).append(tier)
    if wanted is None:
        chosen = [title for title in tiers if len(tiers) == 1 or PHONE_TIER.fullmatch(title)]
    else:
        chosen = [wanted] if wanted in tiers else []
    if len(chosen) != 1:
        raise HmmtokError(f"{name}: its interval tiers are {some(map(repr, tiers), 8) or 'none'}; name one with --tier")
    first, *namesakes = tiers[chosen[0]]
    if namesakes:
        log.warning("%s: %d tiers are called %r; reading the first", name, 1 + len(namesakes), first.name)
    return [_checked(*interval, name) for interval in first.spans]
