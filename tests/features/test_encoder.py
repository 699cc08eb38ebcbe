"""Encoders against their library's own forward pass, and the windows and projection around them."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from encoders import DEPTH, FAMILIES, WIDTH, build_encoder, import_libraries, write_encoder

from hmmtok.errors import HmmtokError
from hmmtok.features.encoder.extractor import cross_fade, cut_windows
from hmmtok.features.encoder.fitting import estimate_projection, open_encoder
from hmmtok.features.encoder.loading import load_encoder
from hmmtok.features.encoder.projection import Projection
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.notes import front_end_of
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.tables import write_matrices


@pytest.fixture(scope="module")
def whisper(tmp_path_factory):
    return write_encoder(tmp_path_factory.mktemp("whisper"))


def network_of(folder, layer=2):
    return load_encoder(FrontEnd(encoder=folder, encoder_layer=layer)).network


def with_projection(folder, rng, rate=16000, window=100):
    front_end = open_encoder(FrontEnd(encoder=folder, encoder_dim=5, sample_frequency=rate, dither=0))
    arrays = rng.standard_normal((WIDTH, 5)).astype(np.float32), np.zeros((window, 5), np.float32)
    return dataclasses.replace(front_end, projection=Projection(load_encoder(front_end).weights_hash, None, *arrays))


def babble(rng, size):
    """Lopsided, as speech is, so that it has a polarity."""
    samples = rng.exponential(size=size) - 1
    return (3000 * samples * (1.1 + np.sin(np.arange(size) / 700))).astype(np.float32)


@pytest.mark.parametrize("layer", [1, DEPTH - 1])
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_a_layer_of_the_wav2vec_family_is_the_librarys(tmp_path, rng, family, layer):
    torch, _ = import_libraries()
    samples = babble(rng, 9000)
    with torch.inference_mode():
        standard = torch.from_numpy((samples - samples.mean()) / samples.std())[None]
        expected = build_encoder(family)(standard, output_hidden_states=True).hidden_states[layer][0]
    network = network_of(write_encoder(tmp_path, family), layer)
    np.testing.assert_allclose(network.hidden(samples), expected, atol=1e-3)
    assert (network.stride, network.reach) == (320, 400)


def test_whisper_on_a_whole_window_is_the_librarys(whisper, rng):
    torch, transformers = import_libraries()
    samples, network = babble(rng, 480_000) / 32768, network_of(whisper)
    theirs = transformers.WhisperFeatureExtractor()(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.inference_mode():
        expected = build_encoder("Whisper").model.encoder(theirs, output_hidden_states=True).hidden_states[2][0]
        np.testing.assert_allclose(network.encode(theirs[0]), expected, atol=1e-4)
        # The library pads by half a window, and keeps the recording's level.
        ours = network.log_mels(torch.from_numpy(samples[120:]))
    gaps = (ours - theirs[0, :, 2 : 2 + ours.shape[1]]).numpy()
    assert np.ptp(gaps) < 0.01 * np.ptp(ours.numpy())


@pytest.mark.parametrize("family", ["Whisper", "Wav2Vec2"])
def test_gain_offset_and_polarity_change_nothing(tmp_path, rng, family):
    network, samples = network_of(write_encoder(tmp_path, family)), babble(rng, 8000)
    np.testing.assert_allclose(network.hidden(5 - samples / 100), network.hidden(samples), atol=2e-3)
    assert np.isfinite(network.hidden(np.zeros(30, np.float32))).all()


@pytest.mark.parametrize("length", [0, 1, 7, 8, 9, 10, 11, 17, 18, 19, 100])
def test_windows_give_each_frame_once(rng, length):
    frames = rng.standard_normal(length).astype(np.float32)
    windows = [own[:, None] for own in cut_windows(np.array_split(frames, 4), 10, 8)]
    joined = np.concatenate([np.empty((0, 1)), *cross_fade(windows, 8)])
    np.testing.assert_allclose(joined[:, 0], frames, atol=1e-6)


def test_windows_that_disagree_are_joined_without_a_step():
    joined = np.concatenate(list(cross_fade((np.full((100, 1), float(k)) for k in range(3)), 80)))[:, 0]
    assert (joined[0], joined[-1]) == (0, 2) and 0 <= np.diff(joined).min() <= np.diff(joined).max() < 0.08


@pytest.mark.parametrize("rate", [8000, 16000, 22050])
def test_features_are_the_mfccs_and_more_however_the_signal_is_cut(whisper, rng, rate):
    front_end, samples = with_projection(whisper, rng, rate), babble(rng, 5 * rate + 33)
    whole = front_end.compute([samples])
    np.testing.assert_array_equal(whole[:, :13], FrontEnd(sample_frequency=rate, dither=0).compute([samples]))
    np.testing.assert_allclose(front_end.compute(np.split(samples, [5, 900, 901, 30_000])), whole, atol=1e-3)
    assert whole.shape[1] == front_end.dim == 18 and front_end.compute([samples[:50]]).shape == (0, 18)


@pytest.mark.parametrize("rate", [8000, 22050])
def test_components_keep_time_with_the_mfccs_over_many_windows(whisper, rng, rate, monkeypatch):
    """In place of the layer, each frame's log energy."""
    front_end = with_projection(whisper, rng, rate)

    def energies(network, samples):
        frames = np.lib.stride_tricks.sliding_window_view(samples, network.reach)[:: network.stride]
        return np.log(frames.var(axis=1, keepdims=True) + 1).repeat(WIDTH, axis=1)

    monkeypatch.setattr(type(front_end.extractor.network), "hidden", energies)
    times = np.arange(30 * rate) / rate
    features = front_end.compute([np.exp(6 + 2 * np.sin(9 * times)) * np.sin(2 * np.pi * 1000 * times)])[-500:-5]
    fits = [abs(np.corrcoef(features[2:-2, 0], np.roll(features[:, 13], lag)[2:-2])[0, 1]) for lag in (-1, 0, 1)]
    assert fits[1] == max(fits) > 0.999


def test_the_projection_finds_speech_beneath_position_and_speaker(rng):
    windows, positions, width = 40, 200, 12
    axes = np.linalg.qr(rng.standard_normal((width, width)))[0]
    excerpt = np.broadcast_to(np.arange(positions) // 50, (windows, positions))
    speech = rng.random((windows, positions)) < 0.7
    sources = 0.1 * rng.standard_normal((windows, positions, width))
    sources[..., :2] = rng.standard_normal((windows, positions, 2)) * [3, 2]
    sources[..., 2] += 20 * np.sin(np.arange(positions) / 9)
    sources[..., 3] += 20 * np.take_along_axis(rng.standard_normal((windows, 4)), excerpt, axis=1)
    sources[..., 4] += 6 * ~speech * rng.standard_normal((windows, positions))
    sources[..., 0] += (leak := 5 * np.cos(np.arange(positions) / 20) + 7)
    components, offsets = estimate_projection(sources @ axes.T, speech, excerpt, 2)
    found = abs(axes.T @ components)
    np.testing.assert_allclose(found[:2], [[1 / 3, 0], [0, 1 / 2]], atol=0.03)
    assert found[2:].max() < 0.03
    assert np.sqrt(np.mean((abs(offsets[:, 0]) - leak / 3) ** 2)) < 0.2


def test_a_component_that_lasts_comes_before_a_stronger_one_that_flickers(rng):
    # As in a real layer, most columns are faint. In a narrow one, the flicker alone would set the ridge.
    sources = rng.standard_normal((20, 200, 64)) * [3, *[0.3] * 63]
    sources[..., 1] = 2 * rng.standard_normal((20, 40)).repeat(5, axis=1)
    components, _ = estimate_projection(sources, np.ones((20, 200), bool), np.zeros((20, 200), int), 2)
    np.testing.assert_allclose(abs(components[:2]), [[0, 1 / 3], [1 / 2, 0]], atol=0.04)


def test_the_hash_is_of_the_weights_that_are_used(whisper, tmp_path):
    def hash_of(folder, layer=2):
        return load_encoder(FrontEnd(encoder=folder, encoder_layer=layer)).weights_hash

    sharded = write_encoder(tmp_path / "shards", max_shard_size="100KB")
    assert len(list(Path(sharded).glob("*.safetensors"))) > 1
    assert hash_of(sharded) == hash_of(whisper) != hash_of(whisper, 3)
    assert hash_of(write_encoder(tmp_path / "other", seed=1)) != hash_of(whisper)


def test_a_folders_own_code_and_pickles_are_never_run(tmp_path):
    folder = Path(write_encoder(tmp_path / "encoder", "Wav2Vec2"))
    config = json.loads((folder / "config.json").read_text())
    config["auto_map"] = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert network_of(str(folder)).width == WIDTH and not (tmp_path / "ran").exists()
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    with pytest.raises(HmmtokError, match=r"has no model\.safetensors"):
        network_of(str(folder))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("config.json", lambda data: data[:50], "config.json: damaged"),
        ("config.json", lambda data: data.replace(b'"whisper"', b'"bert"'), "is a model of type bert"),
        ("config.json", lambda data: data.replace(b'"d_model": 32', b'"d_model": 64'), "the encoder is damaged"),
        ("model.safetensors", lambda data: data[:9999], "the encoder is damaged"),
        ("model.safetensors", lambda data: data.replace(b"encoder.conv1", b"encoder.conv9"), "lacks the weights"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, damage, message):
    path = Path(write_encoder(tmp_path), name)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(HmmtokError, match=message):
        network_of(str(tmp_path))


def test_a_copy_keeps_its_projection(cli):
    """The stored model gives a projection, so no encoder is run."""
    model = Path(__file__).parents[1] / "fixtures/v3.encoder.mdl"
    own = load_model(model).pipeline.front_end
    other = dataclasses.replace(own.projection, components=-own.projection.components)
    for name, projection in (("own", own.projection), ("other", other), ("bare", None)):
        with write_matrices(f"ark,scp:{name}.ark,{name}.scp") as write:
            write("take", np.random.default_rng(0).standard_normal((200, own.dim)).astype(np.float32))
        if projection:
            note = {"front_end": own.settings(), "projection": projection.to_json()}
            Path(f"{name}.ark.frontend").write_text(json.dumps({"bytes": Path(f"{name}.ark").stat().st_size, **note}))
    for target in (["ark,t:copy.ark"], ["--compress", "ark:copy.ark"], ["ark:copy.ark"]):
        cli("copy-feats", "own.scp", *target)
        assert front_end_of("copy.ark") == own
    cli("copy-feats", "other.ark", "copy.ark")
    assert "own projection of its encoder" in cli.fails("decode", model, "copy.ark", "tokens")
    cli("copy-feats", "bare.ark", "copy.ark")
    assert front_end_of("copy.ark") is None
    assert "no note" in cli("copy-feats", "own.ark", "htk:folder").err
