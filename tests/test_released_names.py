"""Programs that were written against a release, such as copies of its recipes, keep working."""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from builders import corpus_of, plain_pipeline

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "v1.names.json").read_text())


@pytest.mark.parametrize("module", RELEASED)
def test_a_module_gives_what_the_recipes_imported_with_the_same_arguments(module):
    found = importlib.import_module(module)
    for name, arguments in RELEASED[module].items():
        value = getattr(found, name)
        if arguments is not None:
            parameters = inspect.signature(value).parameters
            assert list(parameters)[: len(arguments)] == arguments, name
            assert all(one.default is not one.empty for one in list(parameters.values())[len(arguments) :]), name


def test_old_arguments_and_attributes_work(tmp_path):
    from hmmtok.features.chain import FeatureChain

    from hmmtok.train.passes import blank_model

    model = blank_model(["a"], [2], chain=plain_pipeline(3)).replace(stay=np.array([0.1, 0.2]))
    assert isinstance(model.chain, FeatureChain) and model.chain.voices is None
    assert model.stay.tolist() == model.self_loop.tolist() == [0.1, 0.2]
    assert corpus_of([np.ones((2, 3))], tmp_path).given(["word"]).items[0].input == "word"


def test_what_never_was_is_an_import_error():
    from hmmtok.tasks import score_wer

    from hmmtok.io.audio import reader

    assert callable(score_wer.word_errors) and callable(reader.read_audio)
    with pytest.raises(ImportError):
        from hmmtok.tasks.recognise import nothing  # noqa: F401
    with pytest.raises(ImportError):
        importlib.import_module("hmmtok.tasks.nothing")
