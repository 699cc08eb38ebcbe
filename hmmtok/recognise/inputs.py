"""What there is to recognise, and what may be said, in whichever form they come."""

from collections.abc import Mapping

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import (
    corpus_from_audio,
    corpus_from_features,
    corpus_from_samples,
    holds_audio,
    list_audio,
)
from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.model import Model
from hmmtok.io.language.arpa import read_arpa
from hmmtok.io.language.grammar import read_grammar
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.streams import Target
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.decoding import Language

Source = Target | np.ndarray | Mapping[str, np.ndarray]  # audio or a table; samples; or features by id


def get_front_end(model: Model, name: object) -> FrontEnd:
    if model.pipeline.front_end is None:
        raise HmmtokError(
            f"{name}: was trained on features that hmmtok did not compute, so it cannot take audio; "
            "compute the same features, and run `hmmtok decode` on them"
        )
    return model.pipeline.front_end


def rests_on_speakers(model: Model) -> bool:
    """Whether an utterance's result depends on its speaker's other utterances."""
    return model.pipeline.cmn == "speaker" or model.speaker_training is not None


def open_speech(
    source: Source,
    model: Model,
    runner: Runner,
    *,
    model_name: object = "the model",
    spool: str = "features",
    sample_rate: int | None = None,
    utt2spk: Target | None = None,
    frame_shift: float | None = None,
) -> Corpus:
    """For a model to be used on. Its digest does not serve to resume training."""
    if isinstance(source, np.ndarray):
        return corpus_from_samples(source, sample_rate, get_front_end(model, model_name), runner, spool)
    if isinstance(source, Mapping):
        dim = model.pipeline.raw_dim
        for key in (key for key, matrix in source.items() if np.shape(matrix)[1:] != (dim,)):
            raise HmmtokError(f"{key}: has shape {np.shape(source[key])}; give a row of {dim} features for each frame")
        matrices = ((key, np.asarray(matrix)) for key, matrix in source.items())
        return spool_corpus(matrices, runner.workspace.path / spool, "the features")
    if holds_audio(source):
        return corpus_from_audio(list_audio(source, utt2spk), get_front_end(model, model_name), runner, source, spool)
    return corpus_from_features(source, runner, utt2spk, frame_shift, spool, hashed=False)


def read_language(lm: Target | None, grammar: Target | None, lexicon: Target | None) -> Language:
    if lm and grammar:
        raise HmmtokError("--lm and --grammar both say what may be spoken; give one of them")
    return Language(
        read_arpa(lm) if lm else None,
        read_grammar(grammar) if grammar else None,
        read_lexicon(lexicon) if lexicon else None,
    )
