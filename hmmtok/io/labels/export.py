"""Timed labels in other tools' formats: TextGrid, EAF, HTK's MLF and .lab, Kaldi's alignments, and JSON Lines."""

import json
import logging
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.io.kaldi.htk_features import TICKS_PER_SECOND
from hmmtok.io.kaldi.tables import write_int_vectors
from hmmtok.io.keys import file_stem
from hmmtok.io.labels.ctm import SILENCE, Span
from hmmtok.io.labels.export_tiers import TIERED_FORMATS, Extent, check_overrun, export_tiers
from hmmtok.io.labels.htk_strings import quote_label
from hmmtok.io.labels.references import MLF_MAGIC
from hmmtok.io.labels.tiers import without_gaps
from hmmtok.io.names import NameMap, Spellings, composed
from hmmtok.io.outputs import open_folder
from hmmtok.io.streams import Target, open_text_output

log = logging.getLogger(__name__)

FORMATS = (*TIERED_FORMATS, "mlf", "lab", "ali", "jsonl")
MAX_OVERLAP = 0.0101  # seconds; what rounding a start and a duration to two decimals can cause
OVERHANG = 0.045  # seconds at a recording's end in which no whole analysis window starts
DISCOPHON_STEP = 10  # ms, of its phones
MAX_FRAMES = 50_000_000

Alignments = Mapping[str, list[Span]]


def export_alignments(
    alignments: Alignments,
    output: Target,
    format: str,
    frame_shift: float = 0.01,
    symbols: Target | None = None,
    extents: Mapping[str, Extent] | None = None,
) -> None:
    """textgrid, eaf and lab fill a folder. ali and jsonl have an integer for each frame, which `symbols` explains.

    With `extents`, each id's labels cover its whole recording.
    """
    if format not in FORMATS:
        raise HmmtokError(f"--format={format}: choose from {', '.join(FORMATS)}")
    if symbols is not None and format not in ("ali", "jsonl"):
        raise HmmtokError(f"--symbols: {format} keeps the labels as they are; drop the option")
    tracks = {key: _track(key, spans, format) for key, spans in alignments.items()}
    if extents is not None:
        tracks = {key: _covering(key, spans, extents[key].length, format) for key, spans in tracks.items()}
    if format == "mlf":
        if unfit := [key for key in tracks if re.search('["*?]', key)]:
            log.warning('HTK takes " * and ? for markup, so it will not match these ids rightly: %s', some(unfit))
        with open_text_output(output) as stream:
            stream.write(MLF_MAGIC + "\n")
            for key, spans in tracks.items():
                name = file_stem(key).replace('"', '\\"')
                stream.write(f'"*/{name}.lab"\n{_label_lines(spans)}.\n')
    elif format in TIERED_FORMATS:
        export_tiers(tracks, "units", output, format, extents)
    elif format == "lab":
        with open_folder(output) as save:
            for key, spans in tracks.items():
                save(file_stem(key) + ".lab", _label_lines(spans).encode())
    else:
        _write_frames(tracks, output, format, frame_shift, symbols, extents is not None)
    if format == "jsonl":
        _say_step(frame_shift)
    log.info("exported %d utterances", len(tracks))


def _track(key: str, spans: list[Span], format: str) -> list[Span]:
    """Without the overlaps that rounding causes. Only tiers can hold others."""
    track: list[Span] = []
    for span in spans:
        if span.end <= span.start:
            continue
        if track and track[-1].end > span.start:
            earlier = track.pop()
            if earlier.end - span.start > MAX_OVERLAP:
                if format not in TIERED_FORMATS:
                    raise HmmtokError(
                        f"{key}: {earlier.label} and {span.label} overlap at {span.start:g} s; export to textgrid or "
                        "eaf, give simultaneous speech its own channel or id, or run find-terms with --overlap=false"
                    )
                track.append(earlier)
            elif earlier.start < span.start:
                track.append(earlier._replace(end=span.start))
        track.append(span)
    return track


def _covering(key: str, spans: list[Span], length: float, format: str) -> list[Span]:
    """From 0 to `length`. Gaps stay in tiers; elsewhere silence, but for the last window's overhang."""
    check_overrun(key, max((span.end for span in spans), default=0), length)
    track = [span._replace(end=min(span.end, length)) for span in spans if span.start < length]
    if format in TIERED_FORMATS:
        return track
    if track and (length - track[-1].end <= OVERHANG or track[-1].label == SILENCE):
        track[-1] = track[-1]._replace(end=length)
    return without_gaps(track, SILENCE, length)


def _say_step(frame_shift: float) -> None:
    """The file does not hold its step, and both benchmarks assume 20 ms."""
    step = round(1000 * frame_shift, 6)
    if step % DISCOPHON_STEP:
        log.info("give fastabx the frequency %g; DiscoPhon takes only multiples of %d ms", 1000 / step, DISCOPHON_STEP)
    else:
        log.info("give DiscoPhon --step-units=%g, and fastabx the frequency %g", step, 1000 / step)


def _label_lines(spans: list[Span]) -> str:
    return "".join(
        f"{round(start * TICKS_PER_SECOND)} {round(end * TICKS_PER_SECOND)} {quote_label(label)}\n"
        for start, end, label in spans
    )


def number_labels(labels: Iterable[str], silence_id: int) -> dict[str, int]:
    """Silence, then u0, u1, ... by their own numbers, so that all CTMs of one model agree; then the rest in order."""
    spellings = Spellings()
    names = {spellings[label] for label in labels} - {SILENCE}
    ids = {SILENCE: silence_id}
    ids |= {name: silence_id + 1 + int(name[1:]) for name in names if re.fullmatch(r"u(0|[1-9][0-9]{0,5})", name)}
    ids |= {name: number for number, name in enumerate(sorted(names - ids.keys(), key=composed), max(ids.values()) + 1)}
    return NameMap(sorted(ids.items(), key=lambda item: item[1]))


def _frame_ids(key: str, spans: list[Span], ids: Mapping[str, int], frame_shift: float, whole: bool) -> np.ndarray:
    """Each frame takes the label at its centre; a gap is silence."""
    if spans and spans[-1].end / frame_shift > MAX_FRAMES:
        raise HmmtokError(f"{key}: more than {MAX_FRAMES} frames; check that its times and --frame-shift are seconds")

    def frames_before(time: float) -> int:
        return math.ceil(time / frame_shift - 0.5 - 1e-6)  # a boundary on a centre gives the frame to the later label

    frames = np.full(frames_before(spans[-1].end) if spans else 0, ids[SILENCE], np.int32)
    for start, end, label in spans:
        frames[frames_before(start) : frames_before(end)] = ids[label]
    if whole and spans and (len(frames) + 0.5 - 1e-6) * frame_shift <= spans[-1].end:
        return np.append(frames, np.int32(ids[spans[-1].label]))  # fastabx asks for a frame centred on the very end
    return frames


def _write_frames(
    tracks: Alignments, output: Target, format: str, frame_shift: float, symbols: Target | None, whole: bool
) -> None:
    labels = dict.fromkeys(span.label for spans in tracks.values() for span in spans)
    ids = number_labels(labels, silence_id=1 if format == "ali" else 0)  # Kaldi keeps 0 for epsilon
    if symbols is None and (others := sorted(name for name in labels if not re.fullmatch(rf"u\d+|{SILENCE}", name))):
        log.warning("labels such as %s are numbered in sorted order; --symbols writes the numbers", some(others))
    with ExitStack() as stack:
        if symbols is not None:
            table = {"<eps>": 0, **ids} if format == "ali" else ids
            stack.enter_context(open_text_output(symbols)).writelines(f"{name} {table[name]}\n" for name in table)
        if format == "ali":
            write = stack.enter_context(write_int_vectors(output))
            for key, spans in tracks.items():
                write(key, _frame_ids(key, spans, ids, frame_shift, whole))
            return
        stream = stack.enter_context(open_text_output(output))
        for key, spans in tracks.items():
            # DiscoPhon reads `file`. fastabx reads `audio` and drops a suffix, so an id with a dot needs one to lose.
            units = _frame_ids(key, spans, ids, frame_shift, whole).tolist()
            record = {"file": key, "audio": key + ".wav", "units": units}
            stream.write(json.dumps(record, ensure_ascii=False) + "\n")
