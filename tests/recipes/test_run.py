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


def test_the_demo(digits, tmp_path):
    out = run(RECIPES / "digits/demo.sh", tmp_path / "demo", HMMTOK_CORPORA=str(tmp_path)).stdout
    assert float(out.partition("from discovered units: ")[2].partition("%")[0]) > 90
    assert (tmp_path / "demo/report.html").exists()


def test_digits_from_a_users_data_directories(digits, tmp_path):
    run(sys.executable, RECIPES / "digits/local/prepare.py", digits, tmp_path / "kaldi")
    run(RECIPES / "digits/run.sh", "--nj", 1, "--stop-stage", 1, tmp_path / "kaldi", tmp_path / "work")
    assert figures(tmp_path / "work")["supervised_accuracy"] > 90


def test_a_recipe_runs_from_the_root_of_a_clone_that_is_not_built(digits, tmp_path):
    clone = tmp_path / "clone"
    for name in ("hmmtok", "recipes", "conf"):
        shutil.copytree(RECIPES.parent / name, clone / name, ignore=shutil.ignore_patterns("*.so"))
    run("recipes/digits/run.sh", "--nj=1", "--cmd=hmmtok run-jobs", "--stop-stage=0", digits, "exp", cwd=clone)
    assert (clone / "exp/data/train/feats.scp").stat().st_size
