import dataclasses

import numpy as np
import pytest
from builders import float32, int32, plain_pipeline, random_model, random_stream

from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.speaker_clusters import SpeakerClusters
from hmmtok.hmm.context import LEAF, LEFT, ContextTree
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.model import SearchWeights, SpeakerTraining
from hmmtok.hmm.model_file import describe_model, load_model, mark_adapted, model_id, save_model, to_bundle
from hmmtok.io.bundle import write_bundle


@pytest.fixture
def full_model(rng):
    """With every optional part."""

    def streams():
        return [random_stream(rng, 2, [3], [0] * 4, top_n=2), random_stream(rng, 1, [2], [0] * 4, first_column=2)]

    speaker_clusters = SpeakerClusters(rng.random(6), rng.random(6), rng.random((2, 6)), float32(rng.random((2, 3, 4))))
    pipeline = dataclasses.replace(
        plain_pipeline(2),
        front_end=FrontEnd(sample_frequency=8000, num_ceps=2, dither_seed=4),
        splice=1,
        projection=float32(rng.random((3, 6))),
        speaker_clusters=speaker_clusters,
    )
    sides = np.array([LEAF, LEAF, LEFT, LEAF, LEAF], np.int8)
    return random_model(rng, [2, 1], streams=streams()).replace(
        units=["sil", "ŋ"],
        pipeline=pipeline,
        self_loop=rng.uniform(0.3, 0.7, 4),
        tree=ContextTree(sides, rng.random((5, 3)) < 0.5, int32([0, 1, 3, 2, 3]), int32([0, 1, 2, 2])),
        search_weights=SearchWeights(3, -1, 2),
        lms=[estimate_lm([int32([0, 1, 1])], ["sil", "ŋ"], order) for order in (2, 3)],
        lexicon={"z": [(0.5, ("ŋ",)), (1.0, ("ŋ", "ŋ"))], "a": [(1.0, ("sil",))]},
        speaker_training=SpeakerTraining(True, False, streams()),
        info={"method": "hmm", "history": [{"likelihood": -1.5}]},
        extras={"curves": rng.random((2, 3))},
    )


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, dict):
        assert_same(sorted(ours.items()), sorted(theirs.items()))
    elif isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_round_trip(full_model, unit_model, word_model, rng, tmp_path):
    for model in (full_model, unit_model, word_model, random_model(rng, silence=False)):
        save_model(tmp_path / "first", model)
        loaded = load_model(tmp_path / "first")
        assert_same(loaded, model)
        assert list(loaded.lexicon or ()) == list(model.lexicon or ())
        save_model(tmp_path / "second", loaded)
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


def test_adapting_changes_the_model_but_not_the_tokenizer(full_model):
    adapted = mark_adapted(full_model, full_model.replace(self_loop=full_model.self_loop / 2))
    description = describe_model(adapted)
    assert description["tokenizer"] == model_id(full_model) != model_id(adapted)
    counts = [description[key] for key in ("units", "states", "pdfs", "gaussians", "words", "lm_order", "voices")]
    assert counts == [2, 3, 4, 5, 2, 3, 2] and description["emissions"] == "semi-continuous"


def refusal(bundle, path):
    write_bundle(path, bundle)
    with pytest.raises(HmmtokError) as caught:
        load_model(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_other_kinds_newer_versions_and_cut_files(full_model, tmp_path):
    bundle, path = to_bundle(full_model), tmp_path / "model"
    assert "holds classifier, not model" in refusal(dataclasses.replace(bundle, kind="classifier"), path)
    assert "upgrade" in refusal(dataclasses.replace(bundle, version=bundle.version + 1), path)
    save_model(path, full_model)
    whole = path.read_bytes()
    flipped = whole.replace(full_model.self_loop.tobytes(), full_model.self_loop[::-1].tobytes())
    for content in (b"", whole[:3], whole[:500], whole[:-1], flipped):
        path.write_bytes(content)
        with pytest.raises(HmmtokError, match=r"not a hmmtok model|damaged or cut off"):
            load_model(path)


@pytest.mark.parametrize(
    "damage",
    [lambda array: array[:-1], lambda array: array[..., None], lambda array: array * np.nan],
    ids=["short", "nested", "nan"],
)
def test_every_array_is_checked(damage, full_model, tmp_path):
    bundle, accepted = to_bundle(full_model), []
    for name in bundle.arrays.keys() - {"extra.curves"}:
        arrays = {**bundle.arrays, name: damage(bundle.arrays[name])}
        write_bundle(tmp_path / "model", dataclasses.replace(bundle, arrays=arrays))
        try:
            load_model(tmp_path / "model")
            accepted.append(name)
        except HmmtokError as error:
            assert "damaged" in str(error)
    assert accepted == []


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("stay", 0, 1),
        ("unit_start", 1, 0),
        ("stream0.variances", 0, 0),
        ("stream1.pdf_codebook", 0, 1),
        ("first_pass0.variances", 0, -1),
        ("tree.yes", 2, 2),
        ("tree.yes", 2, 4),
        ("tree.yes", 4, 4),
        ("tree.pdf_state", 3, 3),
        ("lm0.ngrams2", 0, 4),
    ],
)
def test_values_out_of_range(name, place, value, full_model, tmp_path):
    bundle = to_bundle(full_model)
    bundle.arrays[name][place] = value
    assert "damaged" in refusal(bundle, tmp_path / "model")
