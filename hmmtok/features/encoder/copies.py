"""A copy of an encoder's features keeps their note, as nothing else tells one projection from another."""

import json
import logging
import os
from pathlib import Path

from hmmtok.features.extract import NOTE_SUFFIX, _archives_of, _read_note, front_end_of
from hmmtok.io.kaldi.tables import copy_features
from hmmtok.io.specifiers import Target, parse_target, parse_wspecifier
from hmmtok.io.streams import open_text_output

log = logging.getLogger(__name__)


def copy_with_note(rspec: Target, wspec: Target, compress: bool, frame_shift: float) -> None:
    front_end = front_end_of(rspec)
    sources = list(_archives_of(rspec)) if front_end and front_end.projection else []
    copy_features(rspec, wspec, compress, frame_shift)
    table = parse_wspecifier(wspec)
    archive = parse_target(table.target, writing=True)
    is_file = table.kind == "ark" and archive.kind == "file" and os.path.isfile(archive.name)
    if is_file and sources and all(map(_read_note, sources)):
        note = json.loads(Path(sources[0] + NOTE_SUFFIX).read_text()) | {"bytes": os.path.getsize(archive.name)}
        with open_text_output(Path(archive.name + NOTE_SUFFIX)) as stream:
            stream.write(json.dumps(note) + "\n")
        return
    if sources:
        log.warning("%s: will have no note of its encoder's projection, so no model can check that it fits", wspec)
    if is_file and (stale := _read_note(archive.name)) and stale.projection:  # another projection's is of the same size
        os.remove(archive.name + NOTE_SUFFIX)
