"""Choosing a runner, and the folder that it works in."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from hmmtok.io.outputs import is_device
from hmmtok.io.specifiers import Target, parse_target, parse_wspecifier
from hmmtok.jobs.launcher import LauncherRunner
from hmmtok.jobs.runner import Progress, Runner, no_progress
from hmmtok.jobs.workspace import open_workspace
from hmmtok.options import Options, option


@dataclass(frozen=True, kw_only=True)
class JobOptions(Options):
    title = "Running"

    nj: int | None = option(None, "Threads, or jobs of --cmd. By default one for each core.", low=1, high=100_000)
    cmd: str = option("", "Run jobs through this launcher, such as 'hmmtok run-jobs --slurm' or Kaldi's queue.pl.")
    work_dir: str = option("", "Folder for spooled features, jobs and checkpoints. By default beside the output.")


def work_dir_beside(outputs: Iterable[Target | None]) -> Path | None:
    for output in filter(None, outputs):
        place = parse_target(parse_wspecifier(output).target, writing=True)
        if place.kind == "file" and not is_device(place.name):
            return Path(os.path.abspath(place.name) + ".work")
    return None


@contextmanager
def start_runner(
    options: JobOptions, work_dir: Path | None = None, progress: Progress = no_progress
) -> Iterator[Runner]:
    """With no folder, a temporary one: under the current folder if jobs on other machines must see it."""
    work_dir = Path(options.work_dir).expanduser() if options.work_dir else work_dir
    with open_workspace(work_dir, Path.cwd() if options.cmd else None) as workspace, threadpool_limits(1):
        if options.cmd:
            yield LauncherRunner(workspace, options.cmd, options.nj, progress)
        else:
            yield Runner(workspace, options.nj, progress)
