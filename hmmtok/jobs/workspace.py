"""A command's working folder: spooled features, job files and checkpoints."""

import fcntl
import hashlib
import logging
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from hmmtok import __version__
from hmmtok.errors import HmmtokError
from hmmtok.jobs import codec

log = logging.getLogger(__name__)
T = TypeVar("T")

MARKER = "hmmtok-work"


class Workspace:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._checkpoints: Path | None = None
        self._names: set[str] = set()

    def resume(self, *inputs: Any) -> None:
        """Turn checkpoints on. Those of an earlier run are used only if it had equal inputs and options."""
        folder = self.path / ("checkpoints-" + hashlib.sha256(codec.encode([__version__, *inputs])).hexdigest()[:16])
        for stale in self.path.glob("checkpoints-*"):
            if stale != folder:
                log.warning("%s: the inputs or options have changed since the last run; starting afresh", self.path)
                shutil.rmtree(stale)
        if any(folder.glob("*.state")):
            log.info("%s: resuming an unfinished run", self.path)
        folder.mkdir(exist_ok=True)
        self._checkpoints = folder

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """compute(), or its result from an earlier run."""
        result: Any = self.iterate(name, None, lambda state, index: compute(), 1)
        return result

    def iterate(self, name: str, state: T, step: Callable[[T, int], T], count: int) -> T:
        """state = step(state, index) for each index, going on from where an earlier run stopped."""
        assert name not in self._names, f"two stages are named {name}"
        self._names.add(name)
        path = self._checkpoints and self._checkpoints / f"{name}.state"
        done = 0
        if path and path.exists():
            try:
                done, state = codec.read(path)
            except HmmtokError:
                log.warning("%s: damaged; doing that stage again", path)
        for index in range(done, count):
            state = step(state, index)
            if path:
                codec.write(path, (index + 1, state))
        return state

    @property
    def worth_keeping(self) -> bool:
        return any(self.path.glob("checkpoints-*/*.state")) or any(self.path.glob("log/*"))


def claim(descriptor: int, name: object, refusal: str) -> None:
    """Lock an open file or folder until it is closed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise HmmtokError(f"{name}: {refusal}") from None
    except OSError:
        log.debug("%s: this file system has no locks", name)


@contextmanager
def open_workspace(path: Path | None, parent: Path | None = None) -> Iterator[Workspace]:
    """The folder `path`, or a new temporary one. It is removed at the end, unless a failure left work or logs in it."""
    path = (path or Path(tempfile.mkdtemp(prefix="hmmtok-work-", dir=parent))).absolute()
    made = [folder for folder in path.parents if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    if not (path / MARKER).exists() and any(path.iterdir()):
        raise HmmtokError(f"{path}: holds files that hmmtok did not make; name an empty folder with --work-dir")
    workspace = Workspace(path)
    with (path / MARKER).open("w") as marker:
        claim(marker.fileno(), path, "another hmmtok is working here; wait for it, or use another output")
        try:
            yield workspace
        except BaseException:
            if not workspace.worth_keeping:
                _remove(path)
                with suppress(OSError):
                    for folder in made:
                        folder.rmdir()
            raise
        _remove(path)


def _remove(path: Path) -> None:
    # The marker goes last: a run that is killed in between must still be able to claim the folder.
    for item in path.iterdir():
        if item.is_dir():
            shutil.rmtree(item, ignore_errors=True)
        elif item.name != MARKER:
            item.unlink()
    shutil.rmtree(path, ignore_errors=True)
