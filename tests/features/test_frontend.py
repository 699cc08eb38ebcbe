import dataclasses

import numpy as np
import pytest
import scipy.fft
import soundfile
from builders import float32, new_runner

from hmmtok.errors import HmmtokError
from hmmtok.features.extract import extract_features, front_end_of, settle_rate, write_features
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import corpus_from_features, list_audio
from hmmtok.io.audio.reader import read_audio
from hmmtok.io.kaldi.tables import read_matrices, write_matrices
from hmmtok.simd import kernels

KALDI = FrontEnd(sample_frequency=8000, frame_length=25, frame_shift=10, num_mel_bins=23, num_ceps=13, dither=0)
KALDI = dataclasses.replace(KALDI, feature_type="mfcc", low_freq=20, high_freq=0)


def kaldi_but(**changes):
    return dataclasses.replace(KALDI, **changes)


def by_numpy(samples, front):
    rate = front.sample_frequency
    length, shift = int(rate * front.frame_length / 1000), int(rate * front.frame_shift / 1000)
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float), length)[::shift]
    frames = frames - frames.mean(axis=1, keepdims=True)
    emphasised = frames - 0.97 * np.hstack([frames[:, :1], frames[:, :-1]])
    size = 2 ** int(np.ceil(np.log2(length)))
    window = (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / (length - 1))) ** 0.85
    power = abs(np.fft.rfft(emphasised * window, size)) ** 2
    top = front.high_freq if front.high_freq > 0 else rate / 2 + front.high_freq
    edges = np.linspace(np.log(700 + front.low_freq), np.log(700 + top), front.num_mel_bins + 2)
    places = np.log(700 + np.fft.rfftfreq(size, 1 / rate))
    filters = [np.interp(places, edges[m : m + 3], [0, 1, 0]) for m in range(front.num_mel_bins)]
    levels = np.log(power @ np.transpose(filters))
    if front.feature_type == "fbank":
        return levels
    cepstra = scipy.fft.dct(levels, norm="ortho")[:, : front.num_ceps]
    cepstra *= 1 + 11 * np.sin(np.pi * np.arange(front.num_ceps) / 22)
    cepstra[:, 0] = np.log((frames**2).sum(axis=1))
    return cepstra


def test_mfccs_equal_kaldis(simd, checks, real_corpus):
    theirs = dict(read_matrices(f"ark:{checks}/kaldi/mfcc.ark"))
    for expected, name in zip(theirs.values(), ["0_george_0", "7_jackson_3", "2_theo_9"], strict=True):
        samples, _ = read_audio(str(real_corpus("fsdd") / "recordings" / f"{name}.wav"))
        np.testing.assert_allclose(KALDI.compute([samples]), expected, atol=2e-3)


@pytest.mark.parametrize(
    "front",
    [
        KALDI,
        kaldi_but(sample_frequency=48000),
        kaldi_but(sample_frequency=22050, num_ceps=23, low_freq=100, high_freq=-400),
        kaldi_but(sample_frequency=16000, feature_type="fbank", num_mel_bins=41, frame_length=32, high_freq=7000),
        kaldi_but(frame_length=4.2, frame_shift=13, num_mel_bins=3, num_ceps=2),
    ],
)
@pytest.mark.parametrize("frames", [1, 16, 21])
def test_features_equal_numpys(simd, front, frames, rng):
    samples = float32(rng.normal(300, 1000, front.window_samples + (frames - 1) * front.shift_samples))
    found = front.compute([samples])
    assert found.shape == (frames, front.dim)
    np.testing.assert_allclose(found, by_numpy(samples, front), atol=2e-3)


@pytest.mark.parametrize(("samples", "frames"), [(0, 0), (399, 0), (400, 1), (559, 1), (560, 2), (16000, 98)])
def test_digital_silence_has_kaldis_frame_counts_and_floor(samples, frames):
    found = kaldi_but(sample_frequency=16000).compute([np.zeros(samples, np.float32)])
    np.testing.assert_allclose(found, np.tile([np.log(2.0**-23)] + [0] * 12, (frames, 1)), atol=1e-3)


@pytest.mark.parametrize("front", [kaldi_but(dither=5), kaldi_but(dither=5, frame_shift=70)])
def test_blocks_give_what_the_whole_gives(simd, front, rng):
    samples = float32(rng.normal(0, 10, 5000))
    untouched = samples.copy()
    for count in (1, 7, 300):
        blocks = np.split(samples, np.sort(rng.integers(5000, size=count)))
        np.testing.assert_allclose(front.compute(blocks, 3), front.compute([samples], 3), atol=1e-3)
    np.testing.assert_array_equal(samples, untouched)


def test_dither_is_white_and_follows_the_seed(simd):
    noise = np.zeros((3, 50_000), np.float32)
    for row, seed in zip(noise, (1, 1, 2), strict=True):
        kernels.dither(row, seed, 2**32 - 100, 3)
    np.testing.assert_array_equal(noise[0], noise[1])
    assert abs(noise.mean()) < 0.05 and noise.std() == pytest.approx(3, rel=0.02)
    assert abs(np.corrcoef([noise[0, 1:], noise[0, :-1], noise[2, 1:]]) - np.eye(3)).max() < 0.02


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_ceps": 24}, "exceeds --num-mel-bins"),
        ({"high_freq": 4001}, "8000 Hz audio does not hold"),
        ({"low_freq": 3000, "high_freq": -1500}, "3000 to 2500 Hz"),
        ({"num_mel_bins": 200}, "leaves a filter empty"),
    ],
)
def test_impossible_settings(changes, message):
    with pytest.raises(HmmtokError, match=message):
        kaldi_but(**changes).compute([np.zeros(1)])


@pytest.fixture
def recordings(tmp_path, rng):
    noise = rng.integers(-3, 3, 8000).astype(np.int16)
    for name, rate, length in [("a", 8000, 8000), ("b", 8000, 8000), ("c", 44100, 4410), ("short", 8000, 100)]:
        soundfile.write(tmp_path / f"{name}.wav", noise[:length], rate)
    return list_audio(tmp_path)


def test_the_rate_is_the_commonest_up_to_16_khz(recordings):
    assert settle_rate(FrontEnd(), recordings).rate == 8000
    assert settle_rate(FrontEnd(), recordings[2:3]).rate == 16000
    assert settle_rate(FrontEnd(sample_frequency=11025), recordings).rate == 11025


def test_dither_depends_on_the_seed_and_the_id_alone(recordings, tmp_path, caplog):
    def features(utterances, seed, num_jobs=1):
        front = kaldi_but(dither=1, dither_seed=seed)
        return dict(extract_features(utterances, front, new_runner(tmp_path, num_jobs), "audio"))

    first = features(recordings, 0)
    assert {key: len(matrix) for key, matrix in first.items()} == {"a": 98, "b": 98, "c": 8}
    assert "short: shorter than one frame" in caplog.text
    np.testing.assert_array_equal(first["b"], features(recordings[:0:-1], 0, 2)["b"])
    assert not np.allclose(first["a"], first["b"]) and not np.allclose(first["a"], features(recordings, 1)["a"])


def test_a_table_remembers_its_front_end_until_it_changes(recordings, tmp_path, runner):
    ark, scp, front = tmp_path / "f.ark", tmp_path / "f.scp", kaldi_but(sample_frequency=22050)
    write_features(recordings, front, f"ark,scp:{ark},{scp}", runner, "audio")
    assert front_end_of(f"ark:{ark}") == front
    corpus = corpus_from_features(f"scp:{scp}", runner)
    assert (corpus.front_end, corpus.frame_shift) == (front, 220 / 22050)
    with write_matrices(f"ark:{ark}") as write:
        write("a", np.ones((2, 13)))
    assert front_end_of(f"ark:{ark}") is None
