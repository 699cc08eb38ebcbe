"""From raw features to what a model scores, and the energy detector."""

import dataclasses

import numpy as np
import pytest
import python_speech_features
from builders import corpus_of, float32, one_block, plain_pipeline

from hmmtok.errors import HmmtokError
from hmmtok.features import energy
from hmmtok.features.corpus import SpeakerTransform
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.io.labels.references import read_alignments


def processed(corpus, **options):
    options = PipelineOptions(**{"cmn": "none", "cmn_prior": 0, "norm_vars": False, "delta_order": 0, **options})
    block = one_block(corpus)
    return np.split(FeaturePipeline.for_corpus(corpus, options).apply(block), block.starts[1:-1])


@pytest.fixture
def matrices(rng):
    return [float32(rng.normal(mean, 2, (frames, 3))) for mean, frames in [(5, 40), (-3, 25), (1, 2)]]


@pytest.mark.parametrize("window", [1, 2, 5])
def test_deltas(simd, window, matrices, tmp_path):
    found = processed(corpus_of(matrices, tmp_path), delta_order=3, delta_window=window)
    for static, features in zip(matrices, found, strict=True):
        # As in Kaldi, the static features are padded once for all orders.
        orders = [np.pad(static, [(15, 15), (0, 0)], "edge")]
        for _ in range(3):
            orders.append(python_speech_features.delta(orders[-1], window))
        np.testing.assert_allclose(features, np.hstack(orders)[15:-15], atol=1e-5)


def test_normalising_by_utterance_and_by_speaker(matrices, tmp_path):
    corpus = corpus_of(matrices, tmp_path, {"utt0": "ann", "utt1": "ann"})
    ann = np.vstack(matrices[:2])
    for cmn, pools in [("utterance", matrices), ("speaker", [ann, ann, matrices[2]])]:
        for x, pool, found in zip(matrices, pools, processed(corpus, cmn=cmn, norm_vars=True), strict=True):
            np.testing.assert_allclose(found, (x - pool.mean(axis=0)) / pool.std(axis=0), atol=1e-3)


def test_a_short_clips_mean_leans_on_the_corpus(matrices, tmp_path):
    found = processed(corpus_of(matrices, tmp_path), cmn="utterance", cmn_prior=6)[2]
    mean = 0.25 * matrices[2].mean(axis=0) + 0.75 * np.vstack(matrices).mean(axis=0)
    np.testing.assert_allclose(found, matrices[2] - mean, atol=1e-5)


def test_constant_columns_normalise_to_zero(tmp_path):
    (found,) = processed(corpus_of([np.full((9, 2), 7.0)], tmp_path), cmn="utterance", norm_vars=True, delta_order=2)
    assert found.tolist() == [[0] * 6] * 9


def test_warp_then_splice_then_project_then_transform(matrices, tmp_path, rng):
    warp, projection, fmllr = (float32(rng.standard_normal(shape)) for shape in [(3, 3), (2, 9), (2, 3)])
    pipeline = dataclasses.replace(plain_pipeline(3), splice=1, projection=projection)
    block = one_block(corpus_of(matrices, tmp_path).transformed({"utt1": SpeakerTransform(warp, fmllr)}))

    def spliced(x):
        return np.hstack([x[np.clip(np.arange(len(x)) + k, 0, len(x) - 1)] for k in (-1, 0, 1)])

    expected = [spliced(x) @ projection.T for x in (matrices[0], matrices[1] @ warp.T, matrices[2])]
    expected[1] = expected[1] @ fmllr[:, :2].T + fmllr[:, 2]
    np.testing.assert_allclose(pipeline.apply(block), np.vstack(expected), atol=1e-3)


def test_wide_features_get_no_deltas_and_no_energy(tmp_path, rng):
    corpus = corpus_of([rng.standard_normal((60, 768)) + np.repeat([-9, 9], 30)[:, None]], tmp_path)
    pipeline, block = FeaturePipeline.for_corpus(corpus, PipelineOptions()), one_block(corpus)
    assert pipeline.dim == 768 and not pipeline.silent(block, block.read()).any()
    with pytest.raises(HmmtokError, match="columns 0 to 767"):
        FeaturePipeline.for_corpus(corpus, PipelineOptions(energy_column=768))


def test_features_of_another_kind_are_refused(speech):
    def check(**changes):
        speech.pipeline.check(dataclasses.replace(speech.corpus, **changes))

    check(front_end=dataclasses.replace(speech.corpus.front_end, dither=0, dither_seed=9))
    check(front_end=None, frame_shift=None)
    for changes, message in [
        ({"dim": 99}, "has dimension 99"),
        ({"front_end": FrontEnd(sample_frequency=16000)}, "use --sample-frequency=8000"),
        ({"front_end": None, "frame_shift": 0.05}, "every 50 ms"),
    ]:
        with pytest.raises(HmmtokError, match=message):
            check(**changes)


def detect(*pieces):
    starts = np.cumsum([0, *map(len, pieces)])
    return np.split(energy.detect_silence(float32(np.concatenate(pieces)), starts, 0.01), starts[1:-1])


def test_pauses_and_clicks_are_silent_but_closures_are_not():
    levels, lengths = [5, 20, 5, 20, 5, 20, 5], [50, 40, 4, 40, 60, 1, 60]
    (found,) = detect(np.repeat(levels, lengths))
    assert found.tolist() == np.repeat([1, 0, 0, 0, 1, 1, 1], lengths).tolist()


def test_digital_silence_does_not_hide_a_noisy_pause():
    (found,) = detect(np.repeat([-16, 10, 20], 60))
    assert found.tolist() == [True] * 120 + [False] * 60


def test_each_piece_is_judged_alone(rng):
    pieces = [np.repeat([5, 20, 5], 40) + rng.random(120) + gain for gain in (0, 300, -40)]
    pieces += [20 + rng.random(100), np.zeros(1), np.zeros(50)]
    together = detect(*pieces)
    assert [int(found.sum()) for found in together] == [80, 80, 80, 0, 0, 0]
    assert [found.tolist() for found in together] == [detect(piece)[0].tolist() for piece in pieces]


def test_certainty_grows_with_the_distance_from_speech_in_the_same_piece():
    silent = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1], bool)
    found = energy.certainty(silent, np.array([0, 7, 9]), energy.RAMP_SECONDS / 4)
    assert found.tolist() == [0.5, 0.25, 0, 0.25, 0.5, 0.25, 0, energy.DEEPEST, energy.DEEPEST]


def test_the_detector_finds_generated_pauses(speech):
    block, spans = one_block(speech.corpus), read_alignments(speech.folder / "phones.ctm")
    truth = np.zeros(block.size, bool)
    for item, part in zip(block.items, block.slices(), strict=True):
        for span in spans[item.key]:
            truth[part][round(100 * span.start) : round(100 * span.end)] = span.label == "sil"
    found = speech.pipeline.silent(block, block.read())
    assert truth[found].mean() > 0.97 and found[truth].mean() > 0.3
