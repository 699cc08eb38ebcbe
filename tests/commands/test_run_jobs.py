"""run-jobs on this machine, in its own manner and in that of Kaldi's run.pl."""

import os
import re
from pathlib import Path

import pytest


def test_run_jobs_keeps_text_as_text_and_operators_as_operators(cli):
    cli(
        "run-jobs",
        "JOB=2:3",
        "my logs/JOB.log",
        "echo",
        "--help",
        "$(date); it's JOB",
        "|",
        "tr",
        "i",
        "I",
        ">",
        "out JOB",
    )
    assert Path("out 3").read_text() == "--help $(date); It's 3\n"
    assert "# Ended (code 0)" in Path("my logs/2.log").read_text()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (
            ["JOB=1:3", "JOB.log", "test", "JOB", "!=", "2", "|", "cat"],
            "1 of 3 jobs failed: job 2 failed with status 1",
        ),
        (["one.log", "sh", "-c", "kill -SEGV $$"], "killed by SIGSEGV; its log is one.log"),
        (["JOB=0:3", "JOB.log", "true"], "starts at 0"),
        (["JOB=1:3", "same.log", "true"], "put JOB in its name"),
        (["JOB=1:3", "JOB.log"], "a command are needed"),
    ],
)
def test_run_jobs_failures(cli, arguments, expected):
    assert expected in cli.fails("run-jobs", *arguments)


# A line, and what it leaves in the file `out` under run.pl.
KALDI_LINES = [
    (["echo", "$[JOB+1]", ">out"], "3"),
    (["echo", "a.$((JOB*2)) b", ">", "out"], "a.4 b"),
    (["(", "echo", "JOB", ";", "echo", "b", ")", ">", "out"], "2 b"),
    (["echo", "in.*", ">", "out"], "in.1 in.2"),
    (["echo", "in.[12]", "x{a,b}", ">", "out"], "in.1 in.2 xa xb"),
    (["cat", "<(echo", "JOB)", ">", "out"], "2"),
    (["echo", "`echo", "JOB`", "1>out"], "2"),
    (["echo", "a", "b", "|", "awk", "{print \\$2}", ">", "out"], "b"),
    (["echo", "a", "|", "awk", '{print $1 "-JOB"}', ">out"], "a-2"),
    (["x=JOB", ";", "echo", "$x", ">", "out"], "2"),
    (["printf", "%s,", "", "a  b", "'c'", ">", "out"], ",a b,c,"),
    (["false", "|", "echo", "no pipefail", ">out"], "no pipefail"),
]


@pytest.mark.parametrize(("words", "expected"), KALDI_LINES)
def test_a_line_for_run_pl_works_with_kaldi_and_is_warned_of_without(cli, words, expected):
    Path("in.1").touch()
    Path("in.2").touch()
    assert cli("run-jobs", "--kaldi", "JOB=2:2", "log/JOB.log", *words).err == ""
    assert Path("out").read_text().split() == expected.split()
    assert "add --kaldi" in cli.run("run-jobs", "JOB=2:2", "log/JOB.log", *words).err


@pytest.mark.parametrize(
    "words",
    [
        ["echo", "--shard=JOB/8", "ark,t:a.JOB", "ark:gunzip -c a.gz |", "2>&1", "|", "awk", "{print $1}", ">", "out"],
        ["sh", "-c", "echo $HOME $(date) >out"],
        ["[", "JOB", "!=", "0", "]", "&&", "echo", "--kaldi", "née", "50%"],
    ],
)
def test_words_that_mean_the_same_are_not_warned_of(cli, words):
    assert cli("run-jobs", "JOB=1:1", "log", *words).err == ""


@pytest.mark.parametrize(
    "options",
    [
        "--kaldi --mem 2G --config conf/queue.conf --matylda 0.1 JOB=1:2",
        "--kaldi JOB=1:2 --num-threads 4 --gpu 0",
        "--mem=2G -V -q all.q --kaldi=true -pe smp 2 JOB=1:2 -l arch=*64 -sync y",
    ],
)
def test_a_queues_options_may_stand_on_either_side_of_the_range(cli, options):
    cli("run-jobs", *options.split(), "JOB.log", "echo", "--help", "-tc", "JOB")
    assert "\n--help -tc 2\n" in Path("2.log").read_text()


@pytest.mark.parametrize(
    "options", ["-tc 1 JOB=1:3", "--max-jobs-run 1 JOB=1:3 -tc 5", "-tc 3 JOB=1:3 --max-jobs-run 1", "--gpu 1 JOB=1:3"]
)
def test_the_smallest_limit_on_jobs_at_once_holds(cli, monkeypatch, options):
    Path("nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: the only one'\n")
    Path("nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    cli(
        "run-jobs",
        "--kaldi",
        *options.split(),
        "JOB.log",
        *["mkdir", "lock", "&&", "sleep", "0.1", "&&", "rmdir", "lock"],
    )


def test_the_log_has_the_lines_that_kaldis_scripts_read(cli):
    cli("run-jobs", "--kaldi", "--num-threads", "2", "lr=0.1/log", "echo", "a b")
    assert re.fullmatch(
        r'# echo "a b"\n# Started at .*\n#\na b\n# Accounting: time=\d+ threads=2\n'
        r"# Ended \(code 0\) at .*, elapsed time \d+ seconds\n",
        Path("lr=0.1/log").read_text(),
    )


@pytest.mark.parametrize(("pick", "run", "status"), [("all", "1234", 0), ("failed", "234", 0), ("incomplete", "34", 1)])
def test_pick_runs_only_what_the_logs_leave_to_do(cli, pick, run, status):
    for job, text in enumerate(["# Ended (code 0) at noon", "# Ended (code 1) at noon", "# Started at noon"], 1):
        Path(f"{job}.log").write_text(text)
    outcome = cli.run("run-jobs", "--kaldi", "--pick", pick, "JOB=1:4", "JOB.log", "echo", "JOB", ">>run")
    assert ("".join(sorted(Path("run").read_text().split())), outcome.status) == (run, status)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("JOB=1:2 JOB.log exit $[JOB-1]", "1 of 2 jobs failed: job 2 failed with status 1"),
        ("-tc 0 log true", "-tc 0: give a whole number"),
        ("--num-threads JOB=1:2 JOB.log true", "--num-threads has no value"),
        ("--pick some log true", "choose one of all, failed, incomplete"),
        ("JOB=1: JOB.log true", "not a range"),
        ("--gpu", "--gpu has no value"),
        (". true", "not a plain file"),
    ],
)
def test_kaldi_failures(cli, arguments, expected):
    assert expected in cli.fails("run-jobs", "--kaldi", *arguments.split())


def test_a_device_as_the_log_is_left_in_place(cli):
    Path("log").symlink_to(os.devnull)
    assert "failed with status 3" in cli.fails("run-jobs", "log", "exit", "3")
    assert Path("log").is_symlink()
