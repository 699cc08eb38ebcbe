import numpy as np
import pytest

from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import write_matrices

MEANS = np.array([[-6.0, 0.0], [0.0, 6.0], [6.0, 0.0]])
RAW = ("--cmn=none", "--delta-order=0", "--energy-column=-1", "--nj=1")


@pytest.fixture
def feats(cli, rng):
    with write_matrices("ark:feats.ark") as write:
        for number in range(10):
            write(f"take{number}", (MEANS[rng.integers(3, size=200)] + rng.standard_normal((200, 2))).astype("f"))
    return "ark:feats.ark"


def test_each_known_gaussian_becomes_a_unit(cli, feats):
    cli("train-gmm", "--num-gauss=3", *RAW, feats, "gmm.mdl")
    model = load_model("gmm.mdl")
    means = model.streams[0].means
    assert len(model.units) == model.num_pdfs == 3
    assert means[means[:, 0].argsort()] == pytest.approx(MEANS, abs=0.15)
    assert model.streams[0].variances == pytest.approx(1, abs=0.2)


def test_more_gaussians_than_frames_are_refused(cli, feats):
    assert "2000 frames are too few" in cli.fails("train-gmm", "--num-gauss=3000", *RAW, feats, "gmm.mdl")
