"""Finding speaker clusters: grouping utterances by how they sound as a whole."""

import dataclasses
import logging
import math

import numpy as np

from hmmtok.adapt.speakers import Transforms
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.features.speaker_clusters import SpeakerClusters, describe_turns
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.train.kmeans import split_kmeans

log = logging.getLogger(__name__)

AUTOMATIC = -1
MOST_CLUSTERS = 64
LEAST_SECONDS = 60  # of audio for each cluster
SHORTEST_SPEECH = 0.8  # seconds; shorter clips cluster by what is said, and their transforms would hide it


def describe_speech(block: Block, pipeline: FeaturePipeline) -> tuple[Stats, list[tuple[np.ndarray, np.ndarray]]]:
    raw = block.read()
    return {}, [describe_turns(pipeline.turn_moments(block, raw))]


def cluster_speakers(
    corpus: Corpus, pipeline: FeaturePipeline, count: int, seed: int, runner: Runner
) -> tuple[Corpus, SpeakerClusters | None]:
    """The corpus with clusters for speakers, and the clusters, as yet without transforms; None if there are none."""
    descriptions, speech = map(
        np.concatenate, zip(*runner.run(describe_speech, corpus.blocks(), pipeline)[1], strict=True)
    )
    if count == AUTOMATIC:
        seconds = corpus.frames * pipeline.frame_shift
        count = min(MOST_CLUSTERS, round(math.sqrt(seconds / 10)), int(seconds / LEAST_SECONDS))
        count *= bool(np.median(speech) * pipeline.frame_shift >= SHORTEST_SPEECH)
    if min(count, len(speech)) < 2:
        return corpus, None
    known = np.ma.masked_invalid(descriptions)
    clusters = SpeakerClusters(
        known.mean(axis=0).filled(0), 1 / (known.std(axis=0).filled(1) + 1e-6), np.empty(0), np.empty(0)
    )
    clusters = dataclasses.replace(
        clusters, centroids=split_kmeans(clusters.standardised(descriptions), count, seeded(seed, "voices"))
    )
    log.info("the utterances fall into %d voices", len(clusters.centroids))
    pairs = zip(corpus.items, clusters.nearest(descriptions).tolist(), strict=True)
    return corpus.with_items(dataclasses.replace(item, speaker=str(cluster)) for item, cluster in pairs), clusters


def attach_speaker_clusters(
    pipeline: FeaturePipeline, clusters: SpeakerClusters, transforms: Transforms
) -> FeaturePipeline:
    table = np.tile(np.eye(pipeline.dim, pipeline.dim + 1, dtype=np.float32), (len(clusters.centroids), 1, 1))
    for cluster, transform in transforms.items():
        if transform.features is not None:
            table[int(cluster)] = transform.features
    return dataclasses.replace(pipeline, speaker_clusters=dataclasses.replace(clusters, transforms=table))
