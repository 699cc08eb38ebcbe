"""The paper-* presets give the papers' methods, and the SGMM is a tokenizer in its own right."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hmmtok.hmm.lm import dense_bigram
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.kaldi.tables import read_int_vectors, read_matrices, read_tokens, write_matrices
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.train import self_training
from hmmtok.train.dphmm import sampler as dphmm
from hmmtok.train.som import schedule as som


@pytest.fixture
def data(cli, prepared):
    """A few utterances, as `few`, and the prepared files."""
    shutil.copytree(prepared, ".", dirs_exist_ok=True)
    Path("few").mkdir()
    for name in ("feats.scp", "utt2spk"):
        Path("few", name).write_text("".join(Path("data", name).read_text().splitlines(keepends=True)[6:18]))


def test_an_sgmm_gives_its_training_tokens_again_whatever_comes_with_them(cli, data):
    trained = read_tokens("sgmm.txt")
    cli("decode", "--sgmm", "--ctm=ctm", "sgmm.mdl", "few", "again")
    again, bounds = read_tokens("again"), read_int_vectors("bounds")
    assert len(again) == 12 and again == {key: trained[key] for key in again}
    for key, spans in read_ctm("ctm").items():
        assert {round(100 * span.end) for span in spans} <= set(bounds[key])
    assert "--sgmm" in cli("decode", "sgmm.mdl", "few", "hmm").err and read_tokens("hmm") != again


def test_an_sgmm_keeps_the_segment_options_or_asks_for_boundaries(cli, data):
    cli("segment", "--segment-cost=0.5", "few", "fine")
    train = ["cluster-sgmm", "--num-units=8", "--cmn=none", "few", "fine", "fine.mdl", "fine.txt"]
    assert "was not cut with these options" in cli.fails(*train, "--segment-cost=4")
    assert not Path("fine.mdl").exists()
    cli(*train, "--segment-cost=0.5")
    cli("decode", "--sgmm", "fine.mdl", "few", "own")
    cli(*train)  # as in the first release, the model does not know its segmenter
    assert "--bounds" in cli.fails("decode", "--sgmm", "fine.mdl", "few", "none")
    cli("decode", "--sgmm", "--bounds=fine", "fine.mdl", "few", "given")
    assert read_tokens("own") == read_tokens("given") == read_tokens("fine.txt")


def test_an_sgmm_takes_one_frame_and_an_utterance_of_many_pieces(cli, data):
    frames = np.concatenate([matrix for _, matrix in read_matrices("data")])
    with write_matrices("odd") as write:
        write("long", frames[:7000])
        write("short", frames[50:51])
    cli("decode", "--sgmm", "--ctm=ctm", "sgmm.mdl", "odd", "tokens")
    assert [spans[-1].end for spans in read_ctm("ctm").values()] == pytest.approx([70, 0.01])


def test_what_is_no_sgmm_is_refused(cli, data, unit_model):
    save_model("hmm.mdl", unit_model)
    assert "is not an SGMM" in cli.fails("decode", "--sgmm", "hmm.mdl", "few", "tokens")
    model = load_model("sgmm.mdl")
    save_model("cut.mdl", model.replace(extras={**model.extras, "weights": model.extras["weights"][1:]}))
    assert "damaged" in cli.fails("decode", "--sgmm", "cut.mdl", "few", "tokens")


def test_bbn_has_no_silence_and_adapts_a_full_model_in_every_round(cli, data, monkeypatch):
    decodes, decode_units = [], self_training.decode_units

    def spy(block, decoder):
        parts = [part for item in block.items for part in vars(item.transform).values()]
        decodes.append((decoder.model.pipeline.dim, decoder.model.lms[-1].order, all(p is not None for p in parts)))
        return decode_units(block, decoder)

    monkeypatch.setattr(self_training, "decode_units", spy)
    cli("cluster-sgmm", "--config=paper-bbn-sgmm", "--num-units=9", "few", "bounds", "first.mdl", "first.txt")
    cli("train-hmm", "--config=paper-bbn", "--num-rounds=2", "--nj=1", "few", "first.txt", "bbn.mdl")
    model = load_model("bbn.mdl")
    assert set(decodes) == {(60, 3, True)}
    assert model.silence is None and not model.search_weights.silence_bonus
    assert set(np.diff(model.unit_start)) == {5}


def test_the_dphmm_takes_gibbs_steps_alone_and_its_units_are_independent(cli, data, monkeypatch):
    for move in ("split_units", "merge_by_evidence"):
        monkeypatch.setattr(dphmm, move, lambda *args: pytest.fail("not a Gibbs step"))
    cli("train-dphmm", "--config=paper-dphmm", "--num-rounds=12", "--initial-units=8", "few", "dp.mdl")
    model = load_model("dp.mdl")
    assert {record["alpha"] for record in model.info["history"]} == {1} and model.silence is None
    bigram = dense_bigram(model.lms[-1], model.units)[0]
    assert len(bigram) > 1 and np.allclose(bigram, bigram[0])


def test_the_maps_first_transitions_are_all_equal(speech, runner):
    options = som.SomOptions(map_shape="3x2", silence_unit=False, equal_self_loops=True)
    self_loop = som.start_map(speech.corpus, speech.pipeline, options, 0, runner).self_loop
    assert np.allclose(self_loop, (1 - self_loop) / 6)
