"""A job array with Kaldi's JOB=1:N convention, run on this machine or handed to Slurm."""

import logging
import os
import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from hmmtok.errors import HmmtokError, some
from hmmtok.jobs.job_logs import describe_failure, logged_status
from hmmtok.jobs.kaldi_options import JOB_RANGE, KaldiOptions, split_options
from hmmtok.jobs.quoting import SHELL_OPERATORS, join_as_kaldi, join_as_text, words_for_kaldi
from hmmtok.jobs.runner import available_cpus
from hmmtok.jobs.slurm import run_in_slurm
from hmmtok.jobs.slurm_config import load_slurm_config
from hmmtok.options import Options, option

__all__ = ["SHELL_OPERATORS", "ArrayOptions", "JobArray", "run_array"]

log = logging.getLogger(__name__)

# What slurm.pl does on the node before the command.
KALDI_NODE_SETUP = (
    'echo "# Running on $HOSTNAME, as Slurm job $SLURM_JOB_ID"\n'
    "if [[ -f path.sh ]]; then . ./path.sh; fi\n"
    "if [[ ${CUDA_VISIBLE_DEVICES:-} == NoDevFiles ]]; then unset CUDA_VISIBLE_DEVICES; fi\n"
)


@dataclass(frozen=True, kw_only=True)
class ArrayOptions(Options):
    slurm: bool = option(False, "Submit a Slurm job array, and wait for it.")
    mem: str = option("", "Memory for each job, such as 2G (Slurm).")
    time: str = option("", "Time limit for each job, such as 30:00 (Slurm).")
    partition: str = option("", "Partition (Slurm).")
    num_threads: int = option(1, "Cores for each job.", low=1)
    max_jobs_run: int | None = option(None, "Most jobs at once. Locally, as many as the cores allow.", low=1)
    sbatch_options: str = option("", "More options for sbatch, such as '--account=lab --qos=long'.")


@dataclass(frozen=True)
class JobArray:
    variable: str  # replaced by the job's number wherever it appears; empty for a single job
    numbers: range
    log_name: str
    command: tuple[str, ...]
    kaldi: KaldiOptions | None = None  # given if the jobs are to run as under Kaldi's launchers

    @classmethod
    def parse(cls, arguments: list[str], kaldi: bool = False) -> "JobArray":
        """From `[JOB=1:N] LOG COMMAND...`; with `kaldi`, run.pl's options may stand before LOG."""
        settings, arguments = split_options(arguments) if kaldi else ([], arguments)
        kaldi_options = KaldiOptions.of(settings) if kaldi else None
        variable, numbers, first = "", range(1, 2), arguments[0] if arguments else ""
        if (match := JOB_RANGE.fullmatch(first)) and (kaldi or re.match("[A-Za-z_]", first)):
            variable, numbers = match[1], range(int(match[2]), int(match[3] or match[2]) + 1)
            if not numbers or (numbers[0] < 1 and (match[3] or not kaldi)):  # run.pl takes a lone JOB=0
                raise HmmtokError(f"{first}: an empty range, or one that starts at 0; write {variable}=1:N")
            arguments = arguments[1:]
        elif re.match(r"\w+=[^/]*:[^/]*$" if kaldi else r"[A-Za-z_]\w*=", first):
            raise HmmtokError(f"{first}: not a range of jobs; write JOB=1:N")
        if len(arguments) < 2:
            raise HmmtokError("a log file and a command are needed: [JOB=1:N] LOG COMMAND...")
        if not kaldi and arguments[0].startswith("-"):
            log.warning("%s is taken as the log's name; if it is an option for run.pl, add --kaldi", arguments[0])
        if len(numbers) > 1 and variable not in arguments[0]:
            raise HmmtokError(f"{arguments[0]}: all jobs would write this one log; put {variable} in its name")
        if not kaldi and (words := words_for_kaldi(arguments[1:])):
            log.warning(
                "passing on as plain text what run.pl would let bash act on: %s; if that is meant, add --kaldi",
                some(map(shlex.quote, words)),
            )
        return cls(variable, numbers, arguments[0], tuple(arguments[1:]), kaldi_options)

    def log(self, job: int) -> Path:
        return Path(self.log_name.replace(self.variable, str(job)) if self.variable else self.log_name)

    def script(self, job: int) -> str:
        """Bash that runs one job and writes its log."""
        return f"hmmtok_job={job}\n{self.script_of_any_job()}"

    def script_of_any_job(self, threads: int = 1, in_slurm: bool = False) -> str:
        """It takes the job's number from $hmmtok_job, so that its length does not grow with the array."""

        def for_job(text: str) -> str:
            return '"$hmmtok_job"'.join(map(shlex.quote, text.split(self.variable) if self.variable else [text]))

        # The log is named from here, as sbatch's options may start the job in another folder.
        here = shlex.quote(os.path.join(os.getcwd(), ""))
        job_log = ("" if os.path.isabs(self.log_name) else here) + for_job(self.log_name)
        line, run, accounting, elapsed = join_as_text(self.command), 'bash -o pipefail -c "$hmmtok_line"', "", ""
        if self.kaldi:  # whose scripts read these lines
            line, accounting = join_as_kaldi(self.command), f" threads={threads}"
            elapsed = ", elapsed time $SECONDS seconds"
            setup = shlex.quote(f"cd {here} || exit\n{KALDI_NODE_SETUP}") if in_slurm else ""
            run = f'echo "#"; bash <<<{setup}"( $hmmtok_line ) </dev/null"'
        return (
            f'hmmtok_line={for_job(line)} hmmtok_log={job_log}\n: >"$hmmtok_log" || exit\n'
            '{ printf "# %s\\n" "$hmmtok_line"; echo "# Started at $(date)"; SECONDS=0\n'
            f'{run}; status=$?\necho "# Accounting: time=$SECONDS{accounting}"\n'
            f'echo "# Ended (code $status) at $(date){elapsed}"; exit $status\n'
            '} </dev/null >>"$hmmtok_log" 2>&1'
        )


def run_array(array: JobArray, options: ArrayOptions) -> None:
    """Run all jobs to their end; then report the first that failed."""
    kaldi = array.kaldi or KaldiOptions()
    threads = int(kaldi.resources.get("num_threads", options.num_threads))
    at_once = min(filter(None, [options.max_jobs_run, kaldi.max_jobs_run]), default=None)
    sbatch = _sbatch_command(array, options) if options.slurm else []
    logs, failures = _pick_jobs(array, kaldi.pick)
    for job_log in logs.values():
        job_log.parent.mkdir(parents=True, exist_ok=True)
        if job_log.is_file():
            job_log.unlink()
        elif job_log.is_dir() or (job_log.exists() and options.slurm):
            raise HmmtokError(f"{job_log}: not a plain file, so it cannot say how the job ended; name another log")
    script = array.script_of_any_job(threads, options.slurm)
    if options.slurm:
        failures |= run_in_slurm(sbatch, script, logs, at_once)
    else:
        at_once = at_once or max(1, _count_gpus() if kaldi.uses_gpus else available_cpus() // threads)
        failures |= _run_here(script, logs, at_once)
    if failures:
        unstarted = sum(not array.log(job).exists() for job in failures)
        among = f" ({unstarted} left no log)" if 0 < unstarted < len(failures) else ""
        raise HmmtokError(f"{len(failures)} of {len(array.numbers)} jobs failed{among}: {failures[min(failures)]}")


def _pick_jobs(array: JobArray, pick: str) -> tuple[dict[int, Path], dict[int, str]]:
    """The logs of the jobs to run, and the failures of an earlier run that are to stand."""
    logs, failures = {}, {}
    for job in array.numbers:
        status = None if pick == "all" else logged_status(array.log(job))
        if status is None or (status and pick == "failed"):
            logs[job] = array.log(job)
        elif status:
            failures[job] = describe_failure(job, status, array.log(job))
    return logs, failures


def _run_here(script: str, logs: dict[int, Path], at_once: int) -> dict[int, str]:
    def run(job: int) -> int:
        # Read from a pipe, since one argument may hold no more than 128 kB.
        status = subprocess.run(["bash"], input=os.fsencode(f"hmmtok_job={job}\n{script}\n")).returncode
        return 128 - status if status < 0 else status

    with ThreadPoolExecutor(at_once) as pool:
        statuses = dict(zip(logs, pool.map(run, logs), strict=True))
    return {job: describe_failure(job, status, logs[job]) for job, status in statuses.items() if status}


def _count_gpus() -> int:
    if not shutil.which("nvidia-smi"):
        return 0
    return len(re.findall(rb"^GPU", subprocess.run(["nvidia-smi", "-L"], capture_output=True).stdout, re.MULTILINE))


def _sbatch_command(array: JobArray, options: ArrayOptions) -> list[str]:
    try:
        more = shlex.split(options.sbatch_options)
    except ValueError as error:
        raise HmmtokError(f"--sbatch-options={options.sbatch_options}: {error}; check its quotes") from error
    given = {"mem": options.mem, "time": options.time, "partition": options.partition}
    resources = {name: value for name, value in given.items() if value}
    if not array.kaldi:
        flags = (f"--{name}={value}" for name, value in resources.items())
        return ["sbatch", "--job-name=hmmtok", f"--cpus-per-task={options.num_threads}", *flags, *more]
    if options.num_threads > 1:
        resources["num_threads"] = str(options.num_threads)
    command = load_slurm_config(array.kaldi.config).sbatch_command(resources | array.kaldi.resources)
    return [*command, *array.kaldi.for_sbatch, *more]
