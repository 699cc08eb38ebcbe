"""Options and inputs whose right effect takes more to show than that they have one."""

import shutil
from pathlib import Path

import pytest

from hmmtok.hmm.model_file import load_model, mark_adapted, save_model
from hmmtok.train.discover import DiscoverOptions, learn_feature_space

QUICK = ["--num-units=8", "--num-rounds=1", "--report=false", "--delta-order=0"]


@pytest.fixture
def audio(cli, speech):
    Path("audio").mkdir()
    for path in sorted((speech.folder / "audio").iterdir())[::8]:
        shutil.copy(path, "audio")
    return "audio"


@pytest.fixture
def models(audio, cli, unit_model):
    """Two models of one shape, one adapted from the first, and a little data."""
    other = unit_model.replace(self_loop=unit_model.self_loop * 0.9)
    for name, model in (("one", unit_model), ("other", other), ("adapted", mark_adapted(unit_model, other))):
        save_model(name, model)
    cli("make-data", audio, "data")
    cli("compute-feats", "data")


def search(model, table):
    return "search", "--from-posteriors", model, min(Path("audio").iterdir()), table, "hits"


@pytest.mark.parametrize(
    ("written", "read"), [("ark:p.ark", "p.ark"), ("ark,scp:p.ark,p.scp", "scp:p.scp"), ("htk:p", "htk:p/")]
)
def test_search_refuses_another_models_posteriors(cli, models, written, read):
    cli("decode", f"--posteriors={written}", "one", "data", "/dev/null")
    assert "posteriors of another model" in cli.fails(*search("other", read)) and not Path("hits").exists()
    cli(*search("one", read))
    cli(*search("adapted", read))


def test_one_foreign_archive_in_a_script_is_enough(cli, models):
    for name in ("one", "other"):
        cli("decode", f"--posteriors=ark,scp:{name}.ark,{name}.scp", name, "data", "/dev/null")
    lines = [Path(f"{name}.scp").read_text().splitlines(keepends=True) for name in ("one", "other")]
    Path("both.scp").write_text("".join(lines[0][:-1] + lines[1][-1:]))
    assert "other.ark: holds the posteriors of another model" in cli.fails(*search("one", "both.scp"))


def test_posteriors_with_no_mark_or_a_stale_one_are_searched(cli, models):
    cli("decode", "--posteriors=ark:| cat >piped.ark", "one", "data", "/dev/null")
    cli(*search("one", "piped.ark"))
    expected = Path("hits").read_text()
    cli("decode", "--posteriors=p.ark", "--posterior-scale=1", "other", "data", "/dev/null")
    shutil.copy("piped.ark", "p.ark")
    cli(*search("one", "p.ark"))
    assert Path("hits").read_text() == expected != ""


@pytest.mark.parametrize(("given", "asked"), [({}, [-1]), ({"num_voices": 0}, []), ({"num_voices": 3}, [3])])
def test_the_pilot_finds_voices_unless_told_not_to(speech, runner, monkeypatch, given, asked):
    counts = []
    monkeypatch.setattr(
        "hmmtok.train.self_training.cluster_speakers",
        lambda corpus, pipeline, count, *rest: counts.append(count) or (corpus, None),
    )
    learn_feature_space(speech.corpus.sample(900), speech.pipeline, DiscoverOptions.pick(given), 0, runner)
    assert counts == asked


def test_a_preset_of_discover_serves_every_method(cli, audio):
    assert (
        "--num-gauss, --boundary-weight will not be used"
        in cli("discover", *QUICK, "--method=som", "--config=short-words", audio, "o").err
    )
    model = load_model("o/final.mdl")
    assert model.info["method"] == "som" and model.unit_start[1] == 2


@pytest.mark.parametrize(
    "options",
    [
        ["--method=som", "--config=short-words", "--num-gauss=2"],
        ["--method=som", "--config=short-words", "--config=own.conf"],
        ["--config=paper-dphmm"],
    ],
)
def test_what_the_user_asked_for_is_never_dropped(cli, audio, options):
    Path("own.conf").write_text("# discover: mine\n--num-gauss=2\n")
    assert "has no effect with --method=" in cli.fails("discover", *options, audio, "o")


def test_the_papers_silence_preset_serves_both_modes(cli, models):
    cli("adapt-silence", "--config=paper-silence", "--mode=instantaneous", "one", "data", "preset")
    cli("adapt-silence", "--mode=instantaneous", "one", "data", "plain")
    assert Path("preset").read_text() == Path("plain").read_text()
