"""The same result from threads and processes; and what happens when jobs fail."""

import os
from pathlib import Path

import pytest

from hmmtok.hmm.model_file import save_model

QUICK = ["--num-rounds=2", "--num-gauss=2"]
LOCAL = "--cmd=hmmtok run-jobs"


def launcher(tmp_path, body):
    """A launcher in Kaldi's manner: it joins its arguments for bash, forwards only PATH, and runs `body` first."""
    script = tmp_path / "launch.sh"
    script.write_text(
        "#!/bin/bash\n"
        "range=${1#JOB=} log=$2 failed=0; shift 2\n"
        'for job in $(seq "${range%:*}" "${range#*:}"); do\n'
        f'  ({body}; env -i PATH="$PATH" bash -c "${{*//JOB/$job}}") >"${{log//JOB/$job}}" 2>&1\n'
        '  status=$?; echo "# Ended (code $status) at now" >>"${log//JOB/$job}"; ((status == 0)) || failed=1\n'
        "done\n"
        "exit $failed\n"
    )
    script.chmod(0o755)
    return f"--cmd={script}"


@pytest.mark.parametrize(
    "command",
    [
        ["train-hmm", *QUICK, "--sat", "--hlda-dim=20", "--splice=1", "--merge-to=8", "{data}", "{tokens}"],
        [
            "train-hmm",
            "--supervised",
            "--num-iters=2",
            "--num-leaves=45",
            "--lexicon={lexicon}",
            "{data}",
            "{data}/text",
        ],
        ["train-dphmm", *QUICK, "--initial-units=8", "{data}"],
        ["train-som", "--num-rounds=2", "--map-shape=3x2", "{data}"],
    ],
    ids=["self-training", "supervised", "dphmm", "som"],
)
def test_trainers_give_the_same_bytes_for_any_jobs(cli, prepared, speech, command):
    places = {"data": prepared / "data", "tokens": prepared / "sgmm.txt", "lexicon": speech.folder / "lexicon.txt"}
    command = [word.format(**places) for word in command]
    cli(*command, "one", "--nj=1")
    cli(*command, "threads", "--nj=4")
    cli(*command, "my models/processes", "--nj=2", LOCAL)
    assert Path("one").read_bytes() == Path("threads").read_bytes() == Path("my models/processes").read_bytes()
    assert sorted(os.listdir()) == ["my models", "one", "threads"] and os.listdir("my models") == ["processes"]


def test_features_and_decoding_are_the_same_through_a_kaldi_launcher(cli, prepared, tmp_path):
    cmd = launcher(tmp_path, "true")
    cli("compute-feats", "--nj=4", cmd, prepared / "data", "ark:feats.ark")
    assert Path("feats.ark").read_bytes() == (prepared / "data/feats.ark").read_bytes()
    for name, jobs in (("here", ["--nj=1"]), ("there", ["--nj=4", cmd])):
        cli(
            "decode",
            *jobs,
            f"--lattices={name}.lat",
            f"--posteriors={name}.ark",
            prepared / "sgmm.mdl",
            "feats.ark",
            f"{name}.txt",
        )
    for suffix in ("txt", "lat", "ark"):
        assert Path(f"here.{suffix}").read_bytes() == Path(f"there.{suffix}").read_bytes()


def test_more_jobs_than_utterances(cli, prepared):
    Path("one.scp").write_text((prepared / "data/feats.scp").read_text().splitlines()[0])
    outcome = cli("decode", "--nj=10", LOCAL, prepared / "sgmm.mdl", "one.scp", "-")
    assert "only 1 of the 10 jobs" in outcome.err and len(outcome.out.splitlines()) == 1


def test_a_failed_job_is_tried_once_more(cli, prepared, tmp_path):
    cmd = launcher(tmp_path, f"if ((job == 2)) && mkdir {tmp_path}/once; then exit 1; fi")
    outcome = cli("decode", "--nj=3", cmd, prepared / "sgmm.mdl", prepared / "data", "-")
    assert "job 2 failed with status 1" in outcome.err
    assert outcome.out == cli("decode", prepared / "sgmm.mdl", prepared / "data", "-").out


def test_a_job_that_fails_twice_is_reported_with_its_signal_and_log(cli, prepared, tmp_path):
    cmd = launcher(tmp_path, f"if ((job == 2)); then echo try >>{tmp_path}/tries; exit 137; fi")
    message = cli.fails("train-hmm", "--nj=3", cmd, prepared / "data", prepared / "sgmm.txt", "final.mdl")
    assert "job 2 was killed by SIGKILL" in message and "fewer jobs" in message
    assert Path(message.split("its log is ")[1].split(";")[0]).is_file()
    assert Path("tries").read_text() == "try\ntry\n" and not Path("final.mdl").exists()


def test_bad_input_that_a_job_finds_is_reported_as_such(cli, prepared):
    message = cli.fails(
        "align", "--nj=2", LOCAL, prepared / "sgmm.mdl", prepared / "data", prepared / "data/text", "ctm"
    )
    assert "is not a unit of the model" in message


def test_a_missing_launcher_is_named(cli, prepared):
    assert "no such program" in cli.fails("decode", "--cmd=queue.pl", prepared / "sgmm.mdl", prepared / "data", "out")
    assert os.listdir() == []


def test_a_second_try_that_never_starts_is_not_blamed_on_the_first(cli, prepared, tmp_path):
    cmd = launcher(tmp_path, "exit 3")
    script = tmp_path / "launch.sh"
    script.write_text(script.read_text().replace("\n", "\nmkdir once || { echo queue is full; exit 1; }\n", 1))
    message = cli.fails("decode", "--nj=1", cmd, prepared / "sgmm.mdl", prepared / "data", "out")
    assert "job 1 never started (queue is full)" in message


def test_our_launcher_in_kaldis_manner_has_kaldis_limits(cli, prepared):
    command = ["decode", "--nj=2", f"{LOCAL} --kaldi --gpu 0", prepared / "sgmm.mdl", prepared / "data"]
    cli(*command, "out")
    assert Path("out").read_text() == cli("decode", *command[-2:], "-").out
    assert "cannot take spaces" in cli.fails(*command, "$out")


def test_jobs_run_this_copy_whatever_the_current_folder_holds(cli, prepared):
    for name in ("hmmtok/__init__.py", "numpy.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("raise ImportError('found in the current folder')")
    outcome = cli("decode", "--nj=1", LOCAL, prepared / "sgmm.mdl", prepared / "data", "-")
    assert len(outcome.out.splitlines()) == 48


def test_search_and_word_alignment_are_the_same_through_a_launcher(cli, prepared, word_model):
    save_model("words.mdl", word_model)
    data = prepared / "data"
    for name, jobs in (("threads", "--nj=1"), ("jobs", LOCAL)):
        cli("align", "--nj=1", jobs, "--confidence", "words.mdl", data, data / "text", f"{name}.ctm")
        cli("search", "--nj=1", jobs, "--span=spk00-0000:0.3-0.8", prepared / "sgmm.mdl", data, data, f"{name}.hits")
    for kind in ("ctm", "hits"):
        assert Path(f"jobs.{kind}").read_text() == Path(f"threads.{kind}").read_text() != ""
