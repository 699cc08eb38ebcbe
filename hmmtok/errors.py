"""The error that users see, and the tally of skipped utterances."""

import logging
from collections.abc import Iterable
from itertools import islice

log = logging.getLogger(__name__)

MAX_WARNINGS = 20


class HmmtokError(Exception):
    """Bad input. The message is one line: the file or key, the cause, and the fix."""


class NothingDone(HmmtokError):
    """Every utterance was skipped."""


def some(names: Iterable[object], limit: int = 3) -> str:
    """The first few names, for a message."""
    first = [str(name) for name in islice(names, limit + 1)]
    return ", ".join(first[:limit]) + (", ..." if len(first) > limit else "")


class Tally:
    """Counts utterances done and skipped. Doing none is a failure."""

    def __init__(self, verb: str) -> None:
        self.verb = verb
        self.done = 0
        self.skipped = 0
        self._first_skip = ""

    def skip(self, key: str, reason: str) -> None:
        self.skipped += 1
        self._first_skip = self._first_skip or f"{key}: {reason}"
        log.log(logging.WARNING if self.skipped <= MAX_WARNINGS else logging.DEBUG, "skipping %s: %s", key, reason)
        if self.skipped == MAX_WARNINGS + 1:
            log.warning("more utterances are being skipped; --verbose names them all")

    def finish(self, source: object) -> None:
        if not self.done:
            cause = f"all {self.skipped} were skipped ({self._first_skip})" if self.skipped else "it holds none"
            raise NothingDone(f"{source}: {self.verb} no utterances: {cause}")
        log.info("%s %d utterances, skipped %d", self.verb, self.done, self.skipped)
