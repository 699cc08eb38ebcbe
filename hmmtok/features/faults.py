"""Warnings about recordings: one line for each kind of fault, naming those that have it."""

import logging
from collections.abc import Iterable, Mapping

from hmmtok.errors import MAX_WARNINGS, some

log = logging.getLogger(__name__)

NO_SPEECH = "holds no speech that can be told from its background, and counts as silence"
LITTLE_SPEECH = "holds almost no speech, and perhaps none"


def warn_of_faults(faults: Mapping[str, Iterable[str]]) -> None:
    """`faults` are by the name of the file or utterance."""
    names: dict[str, list[str]] = {}
    for name, own in faults.items():
        for fault in own:
            names.setdefault(fault, []).append(name)
    ranked = sorted(names.items(), key=lambda pair: -len(pair[1]))
    for rank, (fault, own) in enumerate(ranked):
        who = f"{own[0]}:" if len(own) == 1 else f"each of {len(own)} recordings ({some(own, MAX_WARNINGS)})"
        log.log(logging.WARNING if rank < MAX_WARNINGS else logging.DEBUG, "%s %s", who, fault)
        for name in own[MAX_WARNINGS:]:
            log.debug("%s: %s", name, fault)
    if len(ranked) > MAX_WARNINGS or any(len(own) > MAX_WARNINGS for own in names.values()):
        log.warning("more recordings have such faults; --verbose names them all")
