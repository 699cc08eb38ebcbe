"""The note beside an archive of features, which says how they were computed."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.features.encoder.projection import Projection
from hmmtok.features.frontend import FrontEnd
from hmmtok.io.kaldi.tables import copy_features, feature_specifier
from hmmtok.io.names import split_entry
from hmmtok.io.specifiers import Target, parse_target, parse_wspecifier, split_range
from hmmtok.io.streams import open_text_output
from hmmtok.io.text import read_lines

log = logging.getLogger(__name__)

NOTE_SUFFIX = ".frontend"


def _archive_written(wspec: Target) -> str | None:
    """None for what can have no note, such as a pipe."""
    table = parse_wspecifier(wspec)
    archive = parse_target(table.target, writing=True)
    return archive.name if table.kind == "ark" and archive.kind == "file" and os.path.isfile(archive.name) else None


def write_note(wspec: Target, front_end: FrontEnd) -> None:
    """For a table that has just been written."""
    if archive := _archive_written(wspec):
        note = {"bytes": os.path.getsize(archive), "front_end": front_end.settings()}
        if front_end.projection:
            note["projection"] = front_end.projection.to_json()
        with open_text_output(Path(archive + NOTE_SUFFIX)) as stream:
            stream.write(json.dumps(note) + "\n")


def _read_note(archive: str) -> FrontEnd | None:
    with suppress(HmmtokError, OSError, ValueError, LookupError, TypeError):
        note = json.loads(Path(archive + NOTE_SUFFIX).read_text())
        if note["bytes"] == os.path.getsize(archive):
            projection = Projection.from_json(note["projection"]) if note["front_end"].get("encoder") else None
            return FrontEnd(**note["front_end"], projection=projection)
    return None


def _archives_of(rspec: Target) -> Iterator[str]:
    """Each once, as far as they can be told."""
    spec, seen = feature_specifier(rspec), set()
    with suppress(HmmtokError, OSError, ValueError, LookupError):
        place = parse_target(spec.target)
        if spec.kind != "scp" or not os.path.isfile(place.name):
            yield place.name
            return
        for _, line in read_lines(spec.target):
            location, selection = split_range(split_entry(line, 1)[1])
            if "," in (selection or ""):  # only some of the columns
                return
            if (name := parse_target(location).name) not in seen:
                seen.add(name)
                yield name


def front_end_of(rspec: Target) -> FrontEnd | None:
    """The settings of a table that has a note; None for anyone else's, or if it has changed since.

    An encoder's projection is learnt anew on each run, so all the archives of a script must name the same one.
    """
    archives = _archives_of(rspec)
    first = next(archives, None)
    front_end = _read_note(first) if first else None
    if not (front_end and front_end.projection):
        return front_end
    others = {name: _read_note(name) for name in archives}
    for name, theirs in others.items():
        if theirs and theirs.projection != front_end.projection:
            raise HmmtokError(
                f"{rspec}: joins {first} and {name}, whose encoder features were projected differently; "
                "compute the second with --features-from, and the first or its model"
            )
    return front_end if all(others.values()) else None


def copy_with_note(rspec: Target, wspec: Target, compress: bool, frame_shift: float) -> None:
    """A copy of an encoder's features keeps their note, as nothing else tells one projection from another."""
    front_end = front_end_of(rspec)
    copy_features(rspec, wspec, compress, frame_shift)
    archive = _archive_written(wspec)
    if front_end and front_end.projection:
        write_note(wspec, front_end)
        if not archive:
            log.warning("%s: will have no note of its encoder's projection, so no model can check that it fits", wspec)
    elif archive and (stale := _read_note(archive)) and stale.projection:  # another projection's is of the same size
        os.remove(archive + NOTE_SUFFIX)
