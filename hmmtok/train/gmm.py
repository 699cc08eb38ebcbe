"""The usual baseline of term search: one GMM of all frames, as a model with a unit for each Gaussian."""

from dataclasses import dataclass

import numpy as np
from sklearn.mixture import GaussianMixture

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model, unit_name
from hmmtok.jobs.runner import Runner
from hmmtok.options import Options, option
from hmmtok.train.acoustic import sample_features
from hmmtok.train.passes import blank_model

SAMPLE_FRAMES = 100_000
NO_SELF_LOOP = 1e-6  # with a unigram, each frame's posterior is then the GMM's own


@dataclass(frozen=True, kw_only=True)
class GmmOptions(Options):
    num_gauss: int = option(50, "Gaussians, each of which is a unit.", low=2, high=4096)


def train_gmm(corpus: Corpus, pipeline: FeaturePipeline, options: GmmOptions, seed: int, runner: Runner) -> Model:
    size, frames = options.num_gauss, sample_features(corpus, pipeline, SAMPLE_FRAMES, runner)
    mixture = GaussianMixture(size, covariance_type="diag", reg_covar=1e-4, tol=1e-2, random_state=seed)
    try:
        labels = mixture.fit_predict(frames).astype(np.int32)
    except ValueError:
        raise HmmtokError(
            f"{corpus.source}: its {len(frames)} frames are too few or too alike for --num-gauss={size}; lower it"
        ) from None
    units = [unit_name(number) for number in range(size)]
    tables = mixture.means_, mixture.covariances_, mixture.weights_ * len(frames)
    return blank_model(units, [1] * size, pipeline).replace(
        streams=[Stream.of_single_gaussians(*(table.astype(float) for table in tables))],
        self_loop=np.full(size, NO_SELF_LOOP),
        lms=[estimate_lm([labels], units, 1)],
    )
