"""Running numbered jobs as Slurm arrays, and finding out what became of each."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.jobs.job_logs import SLURM_NOTE, VISIBLE_WITHIN, describe_failure, logged_status
from hmmtok.jobs.ranges import as_ranges

DEFAULT_MAX_ARRAY_SIZE = 1001
POLL_SECONDS = 1.0
# States in which Slurm, and not the job, made the end.
STOPPED = {"BOOT_FAIL", "CANCELLED", "DEADLINE", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
FINISHED = {"COMPLETED", "FAILED", "REVOKED", "SPECIAL_EXIT", *STOPPED}
# The command sees its job's number there, even where the index had to be another.
FIND_JOB = "hmmtok_job=${hmmtok_jobs[SLURM_ARRAY_TASK_ID]:?}\nexport SLURM_ARRAY_TASK_ID=$hmmtok_job\n"
QUIET = re.compile(r"-Q+|--qui(et?)?")  # it would hide the job's id, without which nothing can be cancelled


def _ask(*command: str) -> str:
    """What one of Slurm's programs prints; nothing if it is missing or fails."""
    if not shutil.which(command[0]):
        return ""
    # squeue's variables are the user's own filters and formats.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, env=environment)
    return "" if done.returncode else done.stdout.decode(errors="replace")


def partitions() -> list[str]:
    return re.findall(r"^PartitionName=(\S+)", _ask("scontrol", "show", "partition"), re.MULTILINE)


def _plan_arrays(jobs: Sequence[int]) -> list[dict[int, int]]:
    """For each array, the job at each index. They are equal if the cluster allows it."""
    config = _ask("scontrol", "show", "config")
    size, tasks = (re.search(rf"{name}\s*=\s*(\d+)", config) for name in ("MaxArraySize", "max_array_tasks"))
    end = int(size[1]) if size else DEFAULT_MAX_ARRAY_SIZE  # indices stay below it
    most = max(1, min(end, int(tasks[1]) if tasks else end))
    parts = (jobs[first : first + most] for first in range(0, len(jobs), most))
    return [{job: job for job in part} if part[-1] < end else dict(enumerate(part)) for part in parts]


@dataclass
class _Array:
    """One submission."""

    jobs: dict[int, int]  # by their indices
    folder: Path  # for the script, and for what Slurm itself writes of each job
    job_id: str = ""
    cluster: tuple[str, ...] = ()  # as an option
    status: int = 0
    complaint: str = ""
    cancelled: bool = False

    def run(self, sbatch: Sequence[str], script: Path, at_once: int | None) -> None:
        indices = ",".join(f"{run[0]}-{run[-1]}" for run in as_ranges(list(self.jobs)))
        command = [word for word in sbatch if not QUIET.fullmatch(word)]
        command += ["--wait", "--parsable", f"--array={indices}" + (f"%{at_once}" if at_once else "")]
        if not any(word.startswith(("-o", "--out")) for word in command):
            # Slurm has no way to write a backslash in a pattern.
            pattern = os.devnull if "\\" in str(self.folder) else str(self.folder).replace("%", "%%") + "/%a.out"
            command.append(f"--output={pattern}")
        with tempfile.TemporaryFile("w+", errors="replace") as errors:
            with subprocess.Popen(
                [*command, script], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, errors="replace"
            ) as process:
                try:
                    for line in process.stdout or ():
                        if found := re.fullmatch(r"(\d+)(?:;(\S+))?", line.strip()):
                            self.job_id, self.cluster = found[1], (f"--clusters={found[2]}",) if found[2] else ()
                    self.status = process.wait()
                except BaseException:
                    process.terminate()
                    raise
            errors.seek(0)
            self.complaint = " ".join(errors.read().split()) or f"sbatch ended with status {self.status}"

    def cancel(self) -> None:
        if self.job_id:
            _ask("scancel", *self.cluster, self.job_id)

    def final_states(self) -> dict[int, str]:
        """Of the jobs that Slurm still remembers. sbatch may have lost touch with it before they ended."""
        query = ("--noheader", "--array", "--states=all", f"--jobs={self.job_id}", "--format=%K %T")
        while self.job_id:
            rows = re.findall(r"^(\d+) ([A-Z_]+)$", _ask("squeue", *self.cluster, *query), re.MULTILINE)
            if all(state in FINISHED for _, state in rows):
                return {self.jobs[int(index)]: state for index, state in rows if int(index) in self.jobs}
            time.sleep(POLL_SECONDS)
        return {}

    def keep_notes(self, logs: Mapping[int, Path], states: Mapping[int, str]) -> dict[int, str]:
        """Add what Slurm said of each job to its log, if it has one."""
        notes = {}
        for index, job in self.jobs.items():
            output = self.folder / f"{index}.out"
            lines = output.read_text(errors="replace").splitlines() if output.is_file() else []
            lines = [*filter(str.strip, lines), *([states[job]] if states.get(job) in STOPPED else [])]
            if lines and logs[job].is_file():
                with logs[job].open("a", errors="replace") as stream:
                    stream.writelines(["\n", *(f"{SLURM_NOTE}{line}\n" for line in lines)])
            notes[job] = "; ".join(lines[-2:])
        return notes

    def failures(self, logs: Mapping[int, Path]) -> dict[int, str]:
        """A job succeeded only if its log says so: sbatch counts one that was cancelled in the queue as a success."""
        unfinished = [job for job in self.jobs.values() if logged_status(logs[job]) != 0]
        if self.status and not self.job_id and not any(logs[job].exists() for job in self.jobs.values()):
            raise HmmtokError(f"Slurm refused the jobs ({self.complaint}); check --partition, --mem and --time")
        states = self.final_states() if unfinished or self.status else {}
        # Where Slurm saw a job through, or cannot be asked, a network file system may only be slow to show its log.
        unknown = bool(self.job_id) and not states and not self.status
        late = [job for job in unfinished if unknown or states.get(job) == "COMPLETED"]
        deadline = time.monotonic() + VISIBLE_WITHIN
        while (late := [job for job in late if logged_status(logs[job]) is None]) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        notes = self.keep_notes(logs, states)
        self.cancelled = "CANCELLED" in states.values()
        failures = {}
        for job in self.jobs.values():
            if not logs[job].exists():
                failures[job] = _describe_missing_log(job, logs[job], states.get(job), notes[job])
            elif (status := logged_status(logs[job])) != 0 or states.get(job) in (*STOPPED, "FAILED"):
                failures[job] = describe_failure(job, status or None, logs[job])
        if self.status and not failures and set(states.values()) != {"COMPLETED"}:
            raise HmmtokError(
                f"the logs show no failure, but Slurm does ({self.complaint}); see sacct -j {self.job_id}"
            )
        return failures


def _describe_missing_log(job: int, job_log: Path, state: str | None, note: str) -> str:
    if state in ("COMPLETED", "FAILED"):
        return f"job {job} left no log (Slurm: {note or state}); check that the nodes can write {job_log.absolute()}"
    cause = f" (Slurm: {note})" if note else ", as happens when it is cancelled in the queue"
    return f"job {job} never started{cause}; run it again"


def run_in_slurm(sbatch: Sequence[str], script: str, logs: Mapping[int, Path], at_once: int | None) -> dict[int, str]:
    """Run the bash `script` with $hmmtok_job set to each key of `logs`. Returns why each job that failed did so.

    Arrays are submitted one after another, which keeps `at_once` and stays within the cluster's limit on queued jobs.
    """
    if not shutil.which(sbatch[0]):
        raise HmmtokError(
            f"--slurm: {sbatch[0]} is not on the PATH; load Slurm, or drop --slurm to run on this machine"
        )
    failures: dict[int, str] = {}
    cancelled = False
    for jobs in _plan_arrays(sorted(logs)):
        if cancelled:
            failures |= {job: f"job {job} never started, as earlier ones were cancelled" for job in jobs.values()}
            continue
        first_log = logs[min(jobs.values())].absolute()
        # Beside the logs, as the nodes need not share this machine's temporary folder.
        with tempfile.TemporaryDirectory(prefix=".slurm-", dir=first_log.parent, ignore_cleanup_errors=True) as folder:
            array = _Array(jobs, Path(folder))
            path = Path(folder, first_log.name.partition(".")[0] + ".sh")  # Slurm names the job after it
            numbers = " ".join(f"[{index}]={job}" for index, job in jobs.items())
            path.write_bytes(os.fsencode(f"#!/usr/bin/env bash\nhmmtok_jobs=({numbers})\n{FIND_JOB}{script}\n"))
            try:
                array.run(sbatch, path, at_once)
                failures |= array.failures(logs)
            except BaseException:
                array.cancel()
                raise
        cancelled = array.cancelled
    return failures
