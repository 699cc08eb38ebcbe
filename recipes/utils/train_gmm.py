#!/usr/bin/env python3
"""Train the usual baseline of term search: one GMM of all frames, saved as a model with a unit for each Gaussian."""

import argparse
from pathlib import Path

import numpy as np
from preparation import run
from sklearn.mixture import GaussianMixture

from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.sources import corpus_from_features
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import unit_name
from hmmtok.hmm.model_file import save_model
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.train.acoustic import sample_features
from hmmtok.train.passes import blank_model

SAMPLE_FRAMES = 100_000
NO_SELF_LOOP = 1e-6  # with a unigram, each frame's posterior is then the GMM's own


def train(corpus: Path, model: Path, num_gauss: int) -> None:
    with start_runner(JobOptions()) as runner:
        features = corpus_from_features(corpus, runner)
        pipeline = FeaturePipeline.for_corpus(features, PipelineOptions())
        frames = sample_features(features, pipeline, SAMPLE_FRAMES, runner)
    mixture = GaussianMixture(num_gauss, covariance_type="diag", reg_covar=1e-4, tol=1e-2, random_state=0)
    labels = mixture.fit_predict(frames).astype(np.int32)
    units = [unit_name(number) for number in range(num_gauss)]
    gaussians = (
        table.astype(float) for table in (mixture.means_, mixture.covariances_, mixture.weights_ * len(frames))
    )
    trained = blank_model(units, [1] * num_gauss, pipeline).replace(
        streams=[Stream.of_single_gaussians(*gaussians)],
        self_loop=np.full(num_gauss, NO_SELF_LOOP),
        lms=[estimate_lm([labels], units, 1)],
    )
    save_model(model, trained)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", metavar="DATA-DIR", type=Path)
    parser.add_argument("model", metavar="MODEL", type=Path)
    parser.add_argument("--num-gauss", type=int, default=50)
    run(train, parser)
