"""Files of each released format version must go on giving what they gave. Never write tests/fixtures again: add to it.

The classifier's and the n-grams' fixtures are tested beside the classifier.
"""

import json
import os
import shutil
from pathlib import Path

import pytest
from encoders import import_libraries

from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.hits import read_hits

FIXTURES = Path(__file__).parent / "fixtures"
FEATS = FIXTURES / "v1.feats"


def info(cli, path):
    return json.loads(cli("info", "--json", path).out)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("units", {"voices": 2, "lm_order": 3, "emissions": "state-tied"}),
        ("words", {"context_dependent": True, "sat": True, "vtln": True, "words": 10}),
        ("semi", {"emissions": "semi-continuous", "streams": 4}),
    ],
)
def test_models_of_version_1(cli, name, holds):
    assert holds.items() <= info(cli, FIXTURES / f"v1.{name}.mdl").items()
    cli("decode", FIXTURES / f"v1.{name}.mdl", FEATS, "tokens")
    assert read_tokens("tokens") == read_tokens(FIXTURES / f"v1.{name}.txt")


def test_a_released_model_makes_posteriorgrams_as_those_that_were_stored_with_it(cli):
    cli("decode", "--posteriors=ark:default", FIXTURES / "v1.units.mdl", FEATS, "tokens")
    released = "--posterior-scale=0.2", "--posterior-context=true"
    cli("decode", "--posteriors=ark:released", *released, FIXTURES / "v1.units.mdl", FEATS, "tokens")
    assert Path("default").read_bytes() == Path("released").read_bytes()


def test_statistics_of_version_1_update_their_model(cli):
    cli("update", FIXTURES / "v1.units.mdl", FIXTURES / "v1.stats", "next.mdl")
    assert info(cli, "next.mdl")["training_frames"] == pytest.approx(info(cli, FEATS)["frames"], abs=2)


def test_a_factorisation_of_version_1_adapts_its_model(cli):
    kept, text = (f"--factors={FIXTURES / 'v1.plsa'}", f"--text={FIXTURES / 'v1.semi.txt'}")
    cli("adapt-plsa", kept, text, FIXTURES / "v1.semi.mdl", FEATS, "adapted.mdl")
    assert info(cli, "adapted.mdl")["tokenizer"] == info(cli, FIXTURES / "v1.semi.mdl")["tokenizer"]


def test_lattices_of_version_1_hold_their_best_paths(cli):
    cli("extract-ngrams", "--lattice-scale=1000", "--min-count=0.5", FIXTURES / "v1.lattices", "a.ngrams")
    cli("extract-ngrams", FIXTURES / "v1.words.txt", "b.ngrams")
    assert info(cli, "a.ngrams") == info(cli, "b.ngrams")


@pytest.mark.parametrize("name", ["v1.units", "v2.units", "v3.units"])
def test_models_give_the_tokens_that_they_gave_for_audio(cli, name):
    """Generated speech, quiet, and with a long pause. Later versions find its turns, and version 1 must not."""
    cli("tokenize", FIXTURES / f"{name}.mdl", FIXTURES / "take.flac", "out")
    assert info(cli, FIXTURES / f"{name}.mdl")["norm_level"] == (name != "v1.units")
    assert Path("out/units.ctm").read_text() == (FIXTURES / f"{name}.take.ctm").read_text()


def test_a_model_with_an_encoder_gives_the_tokens_that_it_gave(cli):
    """But for a few frames, as torch's sums depend on the CPU."""
    import_libraries()
    if not os.environ.get("HMMTOK_TEST_ENCODER"):
        pytest.skip("downloads an encoder: set HMMTOK_TEST_ENCODER=openai/whisper-tiny")
    cli("tokenize", FIXTURES / "v3.encoder.mdl", FIXTURES / "take.flac", "out")
    now, then = (
        set(path.read_text().splitlines()) for path in (Path("out/units.ctm"), FIXTURES / "v3.encoder.take.ctm")
    )
    assert len(now & then) > 0.9 * len(now | then)


def test_an_index_of_version_1_gives_its_hits_and_knows_its_recording(cli):
    model, index = FIXTURES / "v3.units.mdl", shutil.copytree(FIXTURES / "v1.index", "index")
    assert {"format_version": 1, "utterances": 1, "audio": "take.flac"}.items() <= info(cli, index).items()
    then = read_hits(FIXTURES / "v1.index.hits")
    # A query from audio must still be like the frames that were stored.
    for query, tolerance in ((index, 1e-3), (FIXTURES / "take.flac", 0.1)):
        cli("search", "--span=1.2-1.7", "--max-hits=5", "--normalise=false", model, query, index, "hits")
        now = read_hits("hits")
        assert [hit[:2] for hit in now] == [hit[:2] for hit in then]
        assert [hit[2:] for hit in now] == [pytest.approx(hit[2:], abs=tolerance) for hit in then]
    assert "1 unchanged" in cli("index", model, FIXTURES / "take.flac", index).err
