"""What a job's log says about its end. The format is that of Kaldi's launchers."""

import re
import signal
from pathlib import Path

VISIBLE_WITHIN = 30.0  # seconds for a network file system to show the file of a job that succeeded

ENDED = re.compile(r"^# (?:Ended \(code (\d+)(?:; signal (\d+))?|Finished at .* with status (\d+))", re.MULTILINE)
SLURM_NOTE = "# Slurm: "  # starts each line that is copied from what Slurm said of the job
# By the job's state, or by the words of slurmstepd. The first that matches counts.
SLURM_CAUSES = {
    "TIMEOUT|TIME LIMIT": "was killed at Slurm's time limit (ask for more with --time, or use more jobs)",
    "OUT_OF_MEMORY|oom[-_]kill|[Ee]xceeded .*memory": "was killed at Slurm's memory limit (ask for more with --mem)",
    "NODE.FAIL": "was killed by the failure of its node",
    "PREEMPT": "was killed by Slurm to make room for another job",
    "CANCELLED": "was cancelled in Slurm while it ran",
}


def _read(job_log: Path) -> str:
    return job_log.read_text(errors="replace") if job_log.is_file() else ""


def logged_status(job_log: Path) -> int | None:
    """The exit status, as a shell gives it: 128 plus the number of a fatal signal. None if the log does not say."""
    ends = ENDED.findall(_read(job_log))
    if not ends:
        return None
    code, fatal_signal, queued_code = ends[-1]
    return 128 + int(fatal_signal) if fatal_signal else int(code or queued_code)


def describe_failure(job: int, status: int | None, job_log: Path) -> str:
    if status is None and not job_log.exists():
        return f"job {job} never started"
    notes = "\n".join(re.findall(f"^{SLURM_NOTE}(.*)", _read(job_log), re.MULTILINE))
    if known := [cause for pattern, cause in SLURM_CAUSES.items() if re.search(pattern, notes)]:
        cause = known[0]
    elif status is None:
        cause = "was stopped before it could finish, perhaps by a time or memory limit"
    elif 128 < status < 160:
        cause = f"was killed by {signal.Signals(status - 128).name}"
        if status - 128 == signal.SIGKILL:
            cause += ", as happens when memory runs out (ask for more with --mem, or run fewer jobs)"
    else:
        cause = f"failed with status {status}"
    return f"job {job} {cause}; its log is {job_log}"
