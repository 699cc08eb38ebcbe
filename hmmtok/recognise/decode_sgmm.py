"""Tokenizing a corpus with a segmental GMM itself, rather than with the HMMs that stand for it."""

from collections.abc import Iterator, Mapping

import numpy as np

from hmmtok.features.corpus import Corpus
from hmmtok.hmm.model import Model
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.utterances import Pauses, Recognised, join_pieces
from hmmtok.train.sgmm_tokenizer import Segmenter, name_segments, sgmm_of
from hmmtok.train.strings import bounds_from_table


def decode_with_sgmm(
    model: Model, corpus: Corpus, table: Mapping[str, np.ndarray] | None, runner: Runner, source: object = "the model"
) -> Iterator[Recognised]:
    """With no table of boundaries, the model's own segmenter finds them."""
    sgmm = sgmm_of(model, source)
    corpus = model.pipeline.conform(corpus)
    if table is None:
        bounds = Segmenter.of_model(model, source).cut(model, corpus, runner)
    else:
        corpus, bounds = bounds_from_table(corpus, table)
    named = runner.stream(name_segments, corpus.with_inputs(bounds).blocks(), model.pipeline, sgmm)
    pairs = zip(corpus.items, named, strict=True)
    results = (Recognised(item.key, score, own, own) for item, (score, own) in pairs)
    return join_pieces(corpus, results, "decoded", Pauses.of_model(model, model.units))
