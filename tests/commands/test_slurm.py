"""run-jobs --slurm: on a real Slurm, and on a mock for what that one cannot be made to do quickly."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from commands.processes import HMMTOK


@pytest.fixture
def slurm():
    """Only the scratch cluster that was started for the tests, never one that merely happens to be there."""
    if not (os.environ.get("HMMTOK_TEST_SLURM") and shutil.which("sbatch")):
        pytest.skip("needs a Slurm on loopback: run `tests/commands/slurm.sh make test` as root")
    return subprocess.check_output(["sinfo", "-h", "-o", "%R"], text=True).split()[0]


def test_training_through_slurm(cli, prepared, slurm):
    command = ["train-dphmm", "--num-rounds=1", "--start=random", "--landmarks=false", prepared / "data"]
    cli(*command, "local.mdl", "--nj=1")
    cli(*command, "slurm.mdl", "--nj=4", f"--cmd=hmmtok run-jobs --slurm --time=5 --partition={slurm}")
    assert Path("local.mdl").read_bytes() == Path("slurm.mdl").read_bytes()


def test_slurm_gets_the_resources_and_reports_failures(cli, slurm):
    show = "scontrol show job $SLURM_JOB_ID; exit $((TASK - 1))"
    message = cli.fails(
        "run-jobs", "--slurm", "--mem=1M", "--time=7", f"--partition={slurm}", "TASK=1:2", "TASK.log", "sh", "-c", show
    )
    assert "1 of 2 jobs failed: job 2 failed with status 1" in message
    assert all(
        part in Path("1.log").read_text() for part in ("MinMemoryNode=1M", "TimeLimit=00:07:00", f"Partition={slurm}")
    )
    assert "Slurm refused" in cli.fails("run-jobs", "--slurm", "--partition=absent", "x.log", "true")


def test_jobs_that_are_cancelled_in_the_queue_are_failures(cli, slurm):
    cancel = "scancel --state=PENDING ${SLURM_ARRAY_JOB_ID:?}"
    message = cli.fails("run-jobs", "--slurm", "--max-jobs-run=1", "TASK=1:3", "TASK.log", "sh", "-c", cancel)
    assert "2 of 3 jobs failed: job 2 never started" in message and os.listdir() == ["1.log"]


def test_a_job_that_slurm_kills_keeps_slurms_words(cli, slurm):
    cancel = "echo '# Ended (code 0) in a log that it prints'; scancel $SLURM_ARRAY_JOB_ID; sleep 60"
    assert "was cancelled in Slurm while it ran" in cli.fails("run-jobs", "--slurm", "9%a/log", "sh", "-c", cancel)
    assert "CANCELLED AT" in Path("9%a/log").read_text()


def test_quiet_jobs_past_the_largest_index_in_another_folder(cli, slurm):
    more = "--sbatch-options=--quiet --chdir=/"
    cli("run-jobs", "--slurm", more, "JOB=999:1002", "JOB.log", "sh", "-c", "echo JOB=$SLURM_ARRAY_TASK_ID")
    assert all(f"\n{job}={job}\n" in Path(f"{job}.log").read_text() for job in range(999, 1003))


def test_slurm_pls_config_and_path_sh(cli, slurm):
    Path("conf").mkdir()
    Path("conf/slurm.conf").write_text("command sbatch -Q\noption num_threads=* --cpus-per-task=$((2*$0))\n")
    Path("path.sh").write_text("word=sourced\n")
    words = ["echo", "$word", "$SLURM_CPUS_PER_TASK", "$[JOB+1]", ">out.JOB"]
    cli("run-jobs", "--kaldi", "--slurm", "JOB=1:2", "--num-threads", "1", "-p", slurm, "log/JOB.log", *words)
    assert Path("out.2").read_text() == "sourced 2 3\n"


def test_stopping_the_launcher_cancels_its_jobs(cli, slurm):
    job = "echo $SLURM_JOB_ID >part; mv part id; sleep 600"
    with subprocess.Popen([*HMMTOK, "run-jobs", "--slurm", "--sbatch-options=-Q", "log", "sh", "-c", job]) as launcher:
        while not Path("id").exists() and launcher.poll() is None:
            time.sleep(0.1)
        launcher.send_signal(signal.SIGTERM)
    state = subprocess.check_output(["squeue", "-htall", "-o%T", "-j", Path("id").read_text().strip()], text=True)
    assert state.strip() in ("CANCELLED", "COMPLETING")


MOCK = """
import json, os, subprocess, sys
from pathlib import Path

program, plan = Path(sys.argv[0]).name, json.loads(Path("plan").read_text())
if program == "scontrol":
    print(plan.get(sys.argv[2], ""))
elif program == "squeue":
    print(plan.get("states", ""))
elif program == "sbatch":
    with open("calls", "a") as calls:
        print(*sys.argv[1:-1], file=calls)
    options = dict(word.split("=", 1) for word in sys.argv if "=" in word)
    print(7, flush=True)
    for part in options["--array"].split("%")[0].split(","):
        first, last = map(int, part.split("-"))
        for index in range(first, last + 1):
            if index not in plan.get("unstarted", []):
                subprocess.run(["bash", sys.argv[-1]], env={**os.environ, "SLURM_ARRAY_TASK_ID": str(index)})
                Path(options["--output"].replace("%a", str(index))).write_text(plan.get("says", ""))
    sys.exit(plan.get("status", 0))
"""


@pytest.fixture
def mock(cli, monkeypatch):
    """mock(**plan) sets what Slurm's programs do. sbatch's options go to the file `calls`."""
    Path("bin").mkdir()
    for name in ("sbatch", "scancel", "scontrol", "squeue"):
        Path("bin", name).write_text(f"#!{sys.executable}\n{MOCK}")
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}/bin:{os.environ['PATH']}")
    Path("plan").write_text("{}")
    return lambda **plan: Path("plan").write_text(json.dumps(plan))


@pytest.mark.parametrize(
    ("plan", "expected"),
    [
        ({"says": "slurmstepd: error: *** JOB 7 ON a CANCELLED AT noon DUE TO TIME LIMIT ***"}, "Slurm's time limit"),
        ({"says": "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.batch."}, "Slurm's memory limit"),
        ({"states": "1 OUT_OF_MEMORY"}, "Slurm's memory limit"),
        ({"states": "1 NODE_FAIL"}, "failure of its node"),
        ({"states": "1 DEADLINE", "unstarted": [1]}, "never started (Slurm: DEADLINE)"),
        ({"states": "1 FAILED", "unstarted": [1]}, "check that the nodes can write"),
        ({}, "stopped before it could finish"),
    ],
)
def test_slurms_reason_is_told(cli, mock, plan, expected):
    mock(status=1, **plan)
    assert expected in cli.fails("run-jobs", "--slurm", "log", "eval", "kill -9 $PPID")
    assert "says" not in plan or plan["says"] in Path("log").read_text()


def test_an_old_log_does_not_speak_for_a_job_that_never_started(cli, mock):
    cli("run-jobs", "--slurm", "JOB=1:3", "JOB.log", "true")
    mock(unstarted=[2], states="1 COMPLETED\n3 COMPLETED")
    assert "1 of 3 jobs failed: job 2 never started" in cli.fails("run-jobs", "--slurm", "JOB=1:3", "JOB.log", "true")


def test_a_log_that_is_slow_to_show_is_waited_for(cli, mock, monkeypatch):
    mock(unstarted=[1], states="1 COMPLETED")
    monkeypatch.setattr("hmmtok.jobs.slurm.time.sleep", lambda _: Path("log").write_text("# Ended (code 0) at noon"))
    cli("run-jobs", "--slurm", "log", "true")


@pytest.mark.parametrize(
    ("config", "jobs", "arrays"),
    [
        ("MaxArraySize = 4", range(1, 4), ["1-3"]),
        ("MaxArraySize = 4", range(1, 10), ["0-3", "0-3", "0-0"]),
        ("MaxArraySize = 99\nSchedulerParameters = max_array_tasks=2", range(1, 4), ["1-2", "3-3"]),
        ("", range(1000, 1002), ["0-1"]),
    ],
)
def test_arrays_are_cut_to_the_clusters_limit(cli, mock, config, jobs, arrays):
    mock(config=config)
    cli("run-jobs", "--slurm", "--max-jobs-run=2", f"JOB={jobs[0]}:{jobs[-1]}", "JOB.log", "echo", "JOB", ">>", "run")
    assert Path("run").read_text().split() == list(map(str, jobs))
    given = [word for word in Path("calls").read_text().split() if word.startswith("--array")]
    assert given == [f"--array={indices}%2" for indices in arrays]


def test_no_more_arrays_follow_one_that_was_cancelled(cli, mock):
    mock(config="MaxArraySize = 2", unstarted=[1], states="0 COMPLETED\n1 CANCELLED")
    assert "5 of 6 jobs failed" in cli.fails("run-jobs", "--slurm", "JOB=1:6", "JOB.log", "true")
    assert len(Path("calls").read_text().splitlines()) == 1


CONFIG = """# Ours
command sbatch --account='the lab'
option mem=* --mem=$0  # for the job
option mem=0
default gpu=0
option gpu=0 -p cpu
option gpu=* -p card --gres=gpu:$0
option allow_k20=true
option max_jobs_run=*
"""
DEFAULT = "--export=PATH --ntasks-per-node=1"


@pytest.mark.parametrize(
    ("options", "partitions", "expected"),
    [
        ("--mem 2G --num-threads 4", [], f"{DEFAULT} --mem-per-cpu=2G --cpus-per-task=4"),
        ("--mem 0", ["shared", "gpu"], f"{DEFAULT} --partition=shared"),
        ("--time 9 --gpu 2", ["shared", "gpu"], f"{DEFAULT} --partition=gpu --gres=gpu:2 --time=4:0:0 --time=9"),
        ("--gpu 1 --partition=v100", [], f"{DEFAULT} --gres=gpu:1 --time=4:0:0 --partition=v100"),
        ("--config my.conf --mem 0 --allow-k20 true -q long", [], "--account=the lab -p cpu -q long"),
        ("--mem 1G --config my.conf --gpu 1 --mem 3G", [], "--account=the lab --mem=3G -p card --gres=gpu:1"),
    ],
)
def test_kaldis_options_become_sbatchs(cli, mock, options, partitions, expected):
    mock(partition="\n".join(f"PartitionName={name}" for name in partitions))
    Path("my.conf").write_text(CONFIG, encoding="utf-8-sig", newline="\r\n")
    cli("run-jobs", "--kaldi", "--slurm", *options.split(), "JOB=1:2", "-tc", "1", "JOB.log", "true")
    assert Path("calls").read_text().startswith(f"{expected} --wait --parsable --array=1-2%1 ")


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ("command sbatch", "--mem 2G: my.conf does not describe it"),
        ("option mem=* --mem=$0", "names no command"),
        ("command sbatch\nmem=2G", "my.conf:2: found 'mem=2G'"),
        ("command sbatch 'a\noption mem=*", "check its quotes"),
    ],
)
def test_a_bad_config_is_refused_before_any_log_is_lost(cli, mock, config, expected):
    Path("my.conf").write_text(config)
    Path("log").touch()
    assert expected in cli.fails("run-jobs", "--kaldi", "--slurm", "--config", "my.conf", "--mem", "2G", "log", "true")
    assert Path("log").exists() and not Path("calls").exists()
