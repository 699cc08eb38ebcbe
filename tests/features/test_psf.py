import numpy as np
import pytest
import python_speech_features

from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.io.kaldi.tables import read_matrices


def front_end(**values):
    return FrontEnd.from_options({"feature_type": "psf", **values}, 0, False)


@pytest.mark.parametrize(("rate", "nfft"), [(8000, 512), (16000, 512), (22050, 1024)])
@pytest.mark.parametrize("length", [100, 400, 560, 561, 160400, 160401, 250007])
def test_blocks_give_what_the_library_gives_for_the_whole(rng, rate, nfft, length):
    samples = rng.integers(-3000, 3000, length).astype(np.float32)
    ours = front_end(sample_frequency=rate)
    found = ours.compute(np.array_split(samples, 7))
    np.testing.assert_allclose(found, python_speech_features.mfcc(samples, rate, nfft=nfft), atol=0.01)
    assert len(found) == ours.extractor.count_frames(length)


def test_an_empty_filter_is_refused():
    with pytest.raises(HmmtokError, match="leaves a filter empty"):
        front_end(sample_frequency=16000, num_mel_bins=80).extractor.check()


def test_a_model_of_its_features_takes_audio(cli, speech):
    cli("make-data", speech.folder / "audio", "data")
    cli("compute-feats", "--feature-type=psf", "data")
    key, matrix = next(iter(read_matrices("data")))
    samples = np.fromfile(speech.folder / "audio" / f"{key}.wav", np.int16, offset=44)
    np.testing.assert_allclose(matrix, python_speech_features.mfcc(samples, 8000), atol=0.01)
    cli("train-som", "--map-shape=3x3", "data", "som.mdl")
    cli("decode", "som.mdl", "data", "from-features.txt")
    cli("tokenize", "som.mdl", "data", "out")
    with open("from-features.txt") as first, open("out/units.txt") as second:
        assert first.read() == second.read()
