"""Runs passes as jobs through a launcher with Kaldi's convention: `CMD JOB=1:N LOG COMMAND...`."""

import logging
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hmmtok.errors import HmmtokError
from hmmtok.jobs import codec
from hmmtok.jobs.job_logs import VISIBLE_WITHIN, describe_failure, logged_status
from hmmtok.jobs.kaldi_options import asks_for_kaldi
from hmmtok.jobs.ranges import as_ranges
from hmmtok.jobs.runner import Progress, Runner, Task, Work, deal, no_progress
from hmmtok.jobs.sums import ExactSum
from hmmtok.jobs.this_copy import python_command
from hmmtok.jobs.workspace import Workspace

log = logging.getLogger(__name__)

ENCODER_PLACES = ("HMMTOK_ENCODER", "HF_HOME", "HF_HUB_CACHE", "XDG_CACHE_HOME")  # where jobs find an encoder's files


class LauncherRunner(Runner):
    def __init__(
        self, workspace: Workspace, command: str, num_jobs: int | None, progress: Progress = no_progress
    ) -> None:
        super().__init__(workspace, num_jobs, progress)
        try:
            self.command = shlex.split(command)
        except ValueError as error:
            raise HmmtokError(f"--cmd={command}: {error}; check its quotes") from error
        if self.command[:1] == ["hmmtok"]:  # this very installation, whether or not it is on the PATH
            quotes_words = not asks_for_kaldi(self.command[2:])
            self.command[:1] = python_command("hmmtok")
        else:
            quotes_words = self.command[:1] == [sys.executable] and "--kaldi" not in self.command
        if not self.command or not shutil.which(self.command[0]):
            raise HmmtokError(f"--cmd={command}: no such program; give its path, or use --cmd='hmmtok run-jobs'")
        if re.search(r"JOB|[^\w@%+=:,./-]", str(workspace.path)) and not quotes_words:
            raise HmmtokError(
                f"{workspace.path}: Kaldi's launchers cannot take spaces, quotes or JOB in a path; "
                "choose another --work-dir, or use --cmd='hmmtok run-jobs'"
            )
        if "JOB" in str(workspace.path):
            raise HmmtokError(f"{workspace.path}: launchers replace JOB in paths; choose another --work-dir")
        self._noted_fewer_jobs = False
        for leftover in workspace.path.glob("pass-*"):
            shutil.rmtree(leftover, ignore_errors=True)

    def each_block(
        self, task: Task, blocks: Sequence[Work], shared: Sequence[Any], sums: ExactSum
    ) -> Iterator[list[Any]]:
        if not blocks:
            return
        if len(blocks) < self.num_jobs and not self._noted_fewer_jobs:
            log.info("there is work for only %d of the %d jobs", len(blocks), self.num_jobs)
            self._noted_fewer_jobs = True
        shards = deal([block.size for block in blocks], min(self.num_jobs, len(blocks)))
        # A fresh name, since jobs of a killed run may still be writing to their own folder.
        folder = self.workspace.path / f"pass-{uuid.uuid4().hex[:8]}"
        folder.mkdir()
        try:
            self._write_jobs(folder, task, [[blocks[index] for index in shard] for shard in shards], shared)
            self._run_jobs(folder, task.__name__, len(shards))
            for job in range(1, len(shards) + 1):
                sums.merge(codec.read(folder / f"sums.{job}"))
            places = sorted((index, job, k) for job, shard in enumerate(shards, 1) for k, index in enumerate(shard))
            for _, job, k in places:
                yield codec.read(folder / f"results.{job}.{k}")
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _write_jobs(self, folder: Path, task: Task, shards: list[list[Work]], shared: Sequence[Any]) -> None:
        codec.write(folder / "task", (codec.name_of(task), list(shared)))
        for job, shard in enumerate(shards, 1):
            codec.write(folder / f"blocks.{job}", shard)
        # In a script, paths and settings survive launchers that re-quote arguments and forward only PATH.
        hub = "".join(
            f"export {name}={shlex.quote(os.environ[name])}\n" for name in ENCODER_PLACES if name in os.environ
        )
        (folder / "job.sh").write_text(
            "export OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 OMP_NUM_THREADS=1\n"
            f"export HMMTOK_SIMD={shlex.quote(os.environ.get('HMMTOK_SIMD', ''))}\n"
            f"export PYTHONPATH={shlex.quote(os.environ.get('PYTHONPATH', ''))}\n"
            f"{hub}"
            f"cd {shlex.quote(os.getcwd())} || exit\n"
            f'exec {shlex.join([*python_command("hmmtok.jobs.worker"), str(folder)])} "$1"\n'
        )

    def _run_jobs(self, folder: Path, name: str, count: int) -> None:
        logs = self.workspace.path / "log"
        logs.mkdir(exist_ok=True)
        for old_log in logs.glob(f"{name}.*.log"):
            old_log.unlink()
        failed, complaint = self._launch(folder, logs / f"{name}.JOB.log", range(1, count + 1))
        for job in failed:
            job_log = logs / f"{name}.{job}.log"
            if (folder / f"error.{job}").exists():  # bad input: trying again would not help
                raise HmmtokError((folder / f"error.{job}").read_text())
            if job_log.exists():  # or it would be taken for the log of a second try that never starts
                job_log = job_log.replace(job_log.with_suffix(".first.log"))
            log.warning("%s; trying it once more", describe_failure(job, logged_status(job_log), job_log))
        for jobs in as_ranges(failed):
            failed_again, complaint = self._launch(folder, logs / f"{name}.JOB.log", jobs)
            for job in failed_again:
                job_log = logs / f"{name}.{job}.log"
                if not job_log.exists():
                    raise HmmtokError(f"job {job} never started ({complaint}); check --cmd")
                raise HmmtokError(f"{describe_failure(job, logged_status(job_log), job_log)}; it failed twice")

    def _launch(self, folder: Path, log_name: Path, jobs: range) -> tuple[list[int], str]:
        """The jobs that did not finish, and the launcher's last words."""
        arguments = [*self.command, f"JOB={jobs[0]}:{jobs[-1]}", str(log_name), "sh", str(folder / "job.sh"), "JOB"]
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        try:
            output = process.communicate()[0].decode(errors="replace").strip()
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            process.wait()
            raise
        deadline = time.monotonic() + (VISIBLE_WITHIN if process.returncode == 0 else 0)
        while True:
            present = set(os.listdir(folder))
            missing = [job for job in jobs if f"sums.{job}" not in present]
            if not missing or time.monotonic() >= deadline:
                return missing, (output.splitlines() or [f"exit status {process.returncode}"])[-1]
            time.sleep(0.2)
