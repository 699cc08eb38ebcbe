"""Recipes from start to end, on generated miniatures."""

import shutil
import sys

import pytest
from recipes.running import RECIPES, figures, run
from synthesize import write_digits


def test_switchboard_with_the_papers_settings(tmp_path):
    corpus, work = tmp_path / "the corpus", tmp_path / "my work"
    run(sys.executable, RECIPES / "switchboard/local/miniature.py", corpus)
    done = run(RECIPES / "switchboard/run.sh", "--nj", 1, corpus, work)
    assert done.stdout == (work / "RESULTS").read_text()
    assert set(figures(work)) == {"eer_sgmm", "eer_one_round", "eer_hmm"} and figures(work)["eer_hmm"] < 25


def test_timit_stops_at_a_failure_and_resumes(tmp_path):
    corpus, work, conf = tmp_path / "the corpus", tmp_path / "my work", tmp_path / "quick.conf"
    run(sys.executable, RECIPES / "timit/local/miniature.py", "--twins", corpus)
    command = [RECIPES / "timit/run.sh", "--nj", 1, "--config", conf, corpus, work]
    assert "no such file or preset" in run(*command, status=1).stderr
    assert not (work / "RESULTS").exists()
    conf.write_text("--num-rounds=12\n--initial-units=16\n--num-gauss=2\n")
    run(*command)
    assert figures(work)["dphmm_f"] > 60 and "search_misses_cut" in figures(work)
    assert (work / "exp/train.counts.tsv").read_text().startswith("phone\t")
    assert run(*command).stderr.count("already done") == 3


@pytest.fixture
def digits(tmp_path):
    write_digits(tmp_path / "fsdd", num_speakers=2, num_takes=8)
    return tmp_path / "fsdd"


@pytest.fixture
def few_digits(digits):
    """Three words, with one test take."""
    for path in [*digits.glob("*/[3-9]_*"), *digits.glob("*/[0-2]_*_[1-4].wav")]:
        path.unlink()
    return digits


def test_the_demo(digits, tmp_path):
    out = run(RECIPES / "digits/demo.sh", tmp_path / "demo", HMMTOK_CORPORA=str(tmp_path)).stdout
    assert float(out.partition("from discovered units: ")[2].partition("%")[0]) > 90
    assert (tmp_path / "demo/report.html").exists()


def test_digits_from_a_users_data_directories(few_digits, tmp_path):
    corpus, work = tmp_path / "the corpus", tmp_path / "my work"
    run(sys.executable, RECIPES / "digits/local/prepare.py", few_digits, corpus)
    command = [RECIPES / "digits/run.sh", "--nj", 1, "--speakers", "spk01"]
    run(*command, "--stop-stage", 2, corpus, work)
    run(*command, "--stage", 4, "--stop-stage", 4, corpus, work)  # stages 3 and 5 are slow on any corpus
    found = figures(work)
    assert min(found["supervised_accuracy"], found["som_accuracy"], found["som_supervised_accuracy"]) > 80
    assert {"plsa_vs_unadapted", "plsa_unsupervised_10"} < set(found)
    rows = [line.split("|") for line in (work / "RESULTS").read_text().splitlines()]
    rates = [float(row[4]) for row in rows if len(row) == 9 and row[2].strip() == "PLSA"]
    assert len(rates) == 2 and rates[0] < 40  # supervised, then unsupervised


def test_commands_in_one_process_stop_at_the_first_failure(tmp_path):
    (tmp_path / "a 'text'").write_text("a one\n")
    script = """source "$1"; find_python
    scores() { for hyp in "$1" missing "$1"; do hmmtok score wer --ignore '' "$1" "$hyp"; done; }
    in_one_process log scores "$2"
    """
    done = run("bash", "-c", script, "bash", RECIPES / "utils/recipe.sh", "a 'text'", status=1, cwd=tmp_path)
    assert done.stdout.count("wer 0.00") == 1
    assert done.stderr.startswith("hmmtok: ERROR: missing") and "see log" in done.stderr


def test_a_recipe_runs_from_the_root_of_a_clone_that_is_not_built(few_digits, tmp_path):
    clone = tmp_path / "clone"
    for name in ("hmmtok", "recipes", "conf"):
        shutil.copytree(RECIPES.parent / name, clone / name, ignore=shutil.ignore_patterns("*.so"))
    run("recipes/digits/run.sh", "--nj=1", "--cmd=hmmtok run-jobs", "--stop-stage=0", few_digits, "exp", cwd=clone)
    assert (clone / "exp/data/train/feats.scp").stat().st_size
