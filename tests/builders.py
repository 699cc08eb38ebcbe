"""Small models and corpora with known parameters."""

import tempfile
from pathlib import Path

import numpy as np

from hmmtok.features.corpus import Block
from hmmtok.features.pipeline import ENERGY_UNKNOWN, FeaturePipeline
from hmmtok.features.spool import spool_corpus
from hmmtok.hmm.mixtures import Stream, ranges, starts_of
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import unit_strings
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.workspace import Workspace


def int32(values):
    return np.ascontiguousarray(values, np.int32)


def float32(values):
    return np.ascontiguousarray(values, np.float32)


def new_runner(parent, num_jobs=1):
    """Each training needs its own, as a workspace takes a stage's name once."""
    return Runner(Workspace(Path(tempfile.mkdtemp(dir=parent))), num_jobs)


def corpus_of(matrices, parent, speakers=None, front_end=None):
    """From a dict of matrices, or from a list, whose keys become utt0, utt1, ..."""
    pairs = matrices.items() if isinstance(matrices, dict) else ((f"utt{k}", x) for k, x in enumerate(matrices))
    return spool_corpus(pairs, Path(tempfile.mkdtemp(dir=parent), "spool"), "corpus", speakers, front_end)


def one_block(corpus):
    return Block(corpus.path, corpus.dim, corpus.items)


def plain_pipeline(dim):
    """Leaves features as they are."""
    return FeaturePipeline(dim, 0.01, None, "none", False, np.zeros(1 + 2 * dim), 0, 2, ENERGY_UNKNOWN)


def random_stream(rng, dim, sizes, pdf_codebook=None, first_column=0, top_n=0, spread=1.0):
    """Codebooks of these sizes; by default one for each pdf."""
    pdf_codebook = int32(np.arange(len(sizes)) if pdf_codebook is None else pdf_codebook)
    weights = np.concatenate([rng.dirichlet(np.full(sizes[codebook], 5.0)) for codebook in pdf_codebook])
    means, variances = spread * rng.standard_normal((sum(sizes), dim)), rng.uniform(0.5, 1.5, (sum(sizes), dim))
    return Stream(first_column, means, variances, starts_of(sizes), pdf_codebook, weights, 100 * weights, top_n)


def random_model(rng, num_states=(2, 1, 3), dim=3, num_gauss=2, spread=1.0, streams=None, silence=True):
    """Units sil, a, b, ... (or a, b, ...) with these numbers of states."""
    units = (["sil"] * silence + list("abcdefghijklmnopqrstuvwxyz"))[: len(num_states)]
    streams = streams or [random_stream(rng, dim, [num_gauss] * sum(num_states), spread=spread)]
    pipeline = plain_pipeline(sum(stream.dim for stream in streams))
    self_loop = rng.uniform(0.4, 0.8, sum(num_states))
    return Model(units, starts_of(list(num_states)), streams, self_loop, pipeline, "sil" if silence else None)


def select_units(model, units):
    """These units alone, some perhaps twice."""
    sizes = np.diff(model.unit_start)[units]
    pdfs = ranges(model.unit_start[units], sizes)
    return model.replace(
        units=[model.units[unit] for unit in units],
        unit_start=starts_of(sizes),
        streams=[stream.select_pdfs(pdfs) for stream in model.streams],
        self_loop=model.self_loop[pdfs],
    )


def unit_string(model, units):
    return next(unit_strings(model, [units]))


def draw_frames(model, pdfs, rng):
    features = np.empty((len(pdfs), model.pipeline.dim), np.float32)
    for stream in model.streams:
        passed = np.append(0, np.cumsum(stream.weights))  # each pdf's weights sum to one
        gaussians = stream.weight_gauss[np.searchsorted(passed, pdfs + rng.random(len(pdfs))) - 1]
        features[:, stream.columns] = rng.normal(stream.means[gaussians], np.sqrt(stream.variances[gaussians]))
    return features


def draw_utterance(model, units, rng):
    """Features of a string of unit numbers, and the state of each frame."""
    states = np.concatenate([np.arange(model.unit_start[unit], model.unit_start[unit + 1]) for unit in units])
    pdfs = np.repeat(states, rng.geometric(1 - model.self_loop[states]))
    return draw_frames(model, pdfs, rng), pdfs


def draw_corpus(model, rng, parent, num_utterances, length=8):
    """A corpus whose items are given their strings of unit numbers."""
    strings = [int32(rng.integers(len(model.units), size=length)) for _ in range(num_utterances)]
    return corpus_of([draw_utterance(model, units, rng)[0] for units in strings], parent).with_inputs(strings)
