"""Timed labels from other tools: CTM, HTK's MLF and .lab, Praat's TextGrid, ELAN's EAF, and TIMIT's .phn."""

import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Literal, NamedTuple

from hmmtok.errors import HmmtokError
from hmmtok.io.folders import LABEL_SUFFIXES, find_files, name_files, with_suffix_in
from hmmtok.io.inputs import look_ahead
from hmmtok.io.kaldi.htk_features import TICKS_PER_SECOND
from hmmtok.io.keys import key_of_stem
from hmmtok.io.labels.ctm import BY_TIME, MAX_SECONDS, SILENCE, Span, parse_ctm
from hmmtok.io.labels.eaf import HEAD_BYTES, eaf_tiers, parse_eaf, starts_eaf
from hmmtok.io.labels.htk_strings import STRING, unquote_label
from hmmtok.io.labels.textgrid import BINARY_MAGIC, parse_binary_textgrid, parse_textgrid, starts_textgrid
from hmmtok.io.labels.tiers import Tier, listed, tiers_called, without_gaps
from hmmtok.io.names import NameMap, composed, split_fields
from hmmtok.io.streams import Target
from hmmtok.io.text import decode_lines, open_whole

log = logging.getLogger(__name__)

MLF_MAGIC = "#!MLF!#"
TIMIT_RATE = 16000
PREFERRED_SUFFIXES = (".textgrid", ".phn", ".lab", ".rec", ".eaf")  # a .lab beside a TextGrid is its untimed transcript
PHONE_TIER = re.compile(r"(.* - )?(phones?|phonemes?|units?|segments?|mau)(@.*)?", re.IGNORECASE)
WORD_TIER = re.compile(r"(.*[ _-])?words?(@.*)?|ORT-MAU", re.IGNORECASE)
TIMES = r"([0-9]{1,18})\s+([0-9]{1,18})\s+"
HTK_LINE = re.compile(rf"{TIMES}({STRING})", re.ASCII)
TIMIT_LINE = re.compile(rf"{TIMES}(\S+)", re.ASCII)

Lines = Iterable[tuple[int, str]]


Level = Literal["phones", "words", "any"]


class _Wanted(NamedTuple):
    tier: str | None
    level: Level


def read_alignments(target: Target, tier: str | None = None, level: Level = "phones") -> dict[str, list[Span]]:
    """Spans in order of time, from one file or a folder in depth. Files get their ids as recordings do.

    `tier` names a TextGrid's or an ELAN file's tier. Without it, that is the only one, or the one called after `level`.
    Words may come from a tier for each speaker. At the level "any", all tiers are read if none stands out.
    """
    wanted = _Wanted(tier, level)
    if not os.path.isdir(target):
        return NameMap(_read_file(target, key_of_stem(Path(target).stem), wanted))
    folder = Path(target)
    found = with_suffix_in(find_files(folder), LABEL_SUFFIXES)
    suffixes = PREFERRED_SUFFIXES if tier is None else (".textgrid", ".eaf", *PREFERRED_SUFFIXES)
    files = next(filter(None, (with_suffix_in(found, [suffix]) for suffix in suffixes)), None)
    if not files:
        raise HmmtokError(f"{folder}: holds no .TextGrid, .eaf, .lab or .phn file; name such a folder, a CTM or an MLF")
    if len(files) < len(found):
        log.info("%s: reading its %d %s files, and no other labels", folder, len(files), files[0].suffix)
    alignments: dict[str, list[Span]] = {}
    for key, path in name_files(files, folder).items():
        alignments.update(_read_file(path, key, wanted))
    return NameMap(alignments)


def _read_file(target: Target, key: str, wanted: _Wanted) -> dict[str, list[Span]]:
    with open_whole(target) as raw:
        head, stream = look_ahead(raw, HEAD_BYTES)
        if head.startswith(BINARY_MAGIC):
            return {key: _chosen_spans(parse_binary_textgrid(stream, target).tiers, target, wanted)}
        if starts_eaf(head) or Path(target).suffix.lower() == ".eaf":
            spans = _chosen_spans(eaf_tiers(parse_eaf(stream, target), target), target, wanted)
            return {key: without_gaps(spans, SILENCE)}  # as a TextGrid's empty intervals
        return _parse_text(decode_lines(stream, target, whole=True), target, key, wanted)


def _parse_text(rest: Iterator[tuple[int, str]], target: Target, key: str, wanted: _Wanted) -> dict[str, list[Span]]:
    head = list(itertools.islice(rest, 1))
    lines = itertools.chain(head, rest)
    first, suffix = head[0][1] if head else "", Path(target).suffix.lower()
    if first == MLF_MAGIC:
        return _parse_mlf(rest, target)
    if starts_textgrid(first) or suffix == ".textgrid":
        return {key: _chosen_spans(parse_textgrid(lines, target).tiers, target, wanted)}
    if suffix == ".mlf":
        raise HmmtokError(f"{target}: its first line is not {MLF_MAGIC}; add that line")
    if suffix in LABEL_SUFFIXES:
        return {key: _parse_labels(lines, target, TIMIT_RATE if suffix == ".phn" else TICKS_PER_SECOND)}
    if wanted.tier is not None:
        log.warning("%s: --tier has no effect on a CTM", target)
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


def _chosen_spans(tiers: list[Tier], name: object, wanted: _Wanted) -> list[Span]:
    tiers = [tier for tier in tiers if not tier.has_points]
    if wanted.tier is not None:
        found = tiers_called(tiers, wanted.tier)
    elif len({composed(tier.name) for tier in tiers}) == 1:
        found = tiers
    else:
        found = [tier for tier in tiers if (WORD_TIER if wanted.level == "words" else PHONE_TIER).fullmatch(tier.name)]
    chosen: NameMap[list[Tier]] = NameMap()
    for tier in found or (tiers if wanted.level == "any" else []):
        chosen.setdefault(tier.name, []).append(tier)
    if not chosen or (len(chosen) > 1 and wanted.level == "phones"):
        raise HmmtokError(f"{name}: its interval tiers are {listed(tiers)}; name one with --tier")
    spans: list[Span] = []
    for first, *namesakes in chosen.values():
        if namesakes:
            log.warning("%s: %d tiers are called %r; reading the first", name, 1 + len(namesakes), first.name)
        if first.loose and wanted.level != "any":
            message = (
                "%s: %d annotations of %r have no end time in the file, and get even shares of the time around them"
            )
            log.warning(message, name, len(first.loose), first.name)
        spans += (_checked(*interval, name) for interval in first.spans)
    if len(chosen) > 1:
        log.info("%s: reading the tiers %s together", name, listed(own[0] for own in chosen.values()))
    return sorted(spans, key=BY_TIME)
