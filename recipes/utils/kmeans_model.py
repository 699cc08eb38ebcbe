#!/usr/bin/env python3
"""The usual way to get units from an encoder, as a baseline: k-means on its frames.

The model has one state for each centre, and no preference among them, so decoding gives each frame its nearest.
DATA-DIR has features from `compute-feats --features-from`; their MFCCs are not used.
"""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from hmmtok.cli.preparation import run
from hmmtok.errors import HmmtokError
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.features.sources import corpus_from_features
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import FRAMES_ALONE, SearchWeights, unit_name
from hmmtok.hmm.model_file import save_model
from hmmtok.jobs.runner import seeded
from hmmtok.jobs.start import JobOptions, start_runner
from hmmtok.train.acoustic import sample_features
from hmmtok.train.kmeans import nearest, split_kmeans
from hmmtok.train.passes import blank_model

SAMPLE_FRAMES = 300_000
SELF_LOOP = 0.501  # staying must beat entering the same unit again


def train(corpus: Path, model: Path, num_units: int) -> None:
    with start_runner(JobOptions()) as runner:
        frames = corpus_from_features(corpus, runner)
        if not (frames.front_end and frames.front_end.encoder):
            raise HmmtokError(f"{corpus}: holds no encoder's features; run `hmmtok compute-feats --encoder`")
        columns = np.eye(frames.dim, dtype=np.float32)[frames.front_end.spectral_dim :]
        pipeline = FeaturePipeline.for_corpus(frames, PipelineOptions(delta_order=0))
        pipeline = dataclasses.replace(pipeline, projection=columns)
        points = sample_features(frames, pipeline, SAMPLE_FRAMES, runner)
    centres = split_kmeans(points, num_units, seeded(0, "k-means"))
    labels, count = nearest(points, centres), len(centres)
    variances = np.full(centres.shape, np.square(points - centres[labels]).mean())
    stream = Stream.of_single_gaussians(centres, variances, np.bincount(labels, minlength=count).astype(float))
    blank = blank_model(list(map(unit_name, range(count))), [1] * count, pipeline)
    weights, stay = SearchWeights(lm_weight=0), np.full(count, SELF_LOOP)
    save_model(
        model, blank.replace(streams=[stream], self_loop=stay, search_weights=weights, posterior_defaults=FRAMES_ALONE)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", metavar="DATA-DIR", type=Path)
    parser.add_argument("model", metavar="MODEL", type=Path)
    parser.add_argument("--num-units", type=int, default=100)
    run(train, parser)
