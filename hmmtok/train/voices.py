"""Finding voices: clustering utterances by how they sound as a whole."""

import dataclasses
import logging
import math

import numpy as np

from hmmtok.adapt.speakers import Transforms
from hmmtok.features.chain import FeatureChain
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.voices import Voices, describe_turns
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.jobs.sums import Stats
from hmmtok.train.kmeans import split_kmeans

log = logging.getLogger(__name__)

AUTOMATIC = -1
MOST_VOICES = 64
LEAST_SECONDS = 60  # of audio for each voice
SHORTEST_SPEECH = 0.8  # seconds; shorter clips cluster by what is said, and their transforms would hide it


def describe_voices(block: Block, chain: FeatureChain) -> tuple[Stats, list[tuple[np.ndarray, np.ndarray]]]:
    raw = block.read()
    return {}, [describe_turns(chain.turn_moments(block, raw))]


def group_by_voice(
    corpus: Corpus, chain: FeatureChain, count: int, seed: int, runner: Runner
) -> tuple[Corpus, Voices | None]:
    """The corpus with voices for speakers, and the voices, as yet without transforms; None if there are none."""
    descriptions, speech = map(
        np.concatenate, zip(*runner.run(describe_voices, corpus.blocks(), chain)[1], strict=True)
    )
    if count == AUTOMATIC:
        seconds = corpus.frames * chain.frame_shift
        count = min(MOST_VOICES, round(math.sqrt(seconds / 10)), int(seconds / LEAST_SECONDS))
        count *= bool(np.median(speech) * chain.frame_shift >= SHORTEST_SPEECH)
    if min(count, len(speech)) < 2:
        return corpus, None
    known = np.ma.masked_invalid(descriptions)
    voices = Voices(known.mean(axis=0).filled(0), 1 / (known.std(axis=0).filled(1) + 1e-6), np.empty(0), np.empty(0))
    voices = dataclasses.replace(
        voices, centroids=split_kmeans(voices.standardised(descriptions), count, seeded(seed, "voices"))
    )
    log.info("the utterances fall into %d voices", len(voices.centroids))
    pairs = zip(corpus.items, voices.nearest(descriptions).tolist(), strict=True)
    return corpus.with_items(dataclasses.replace(item, speaker=str(voice)) for item, voice in pairs), voices


def with_voices(chain: FeatureChain, voices: Voices, transforms: Transforms) -> FeatureChain:
    table = np.tile(np.eye(chain.dim, chain.dim + 1, dtype=np.float32), (len(voices.centroids), 1, 1))
    for voice, transform in transforms.items():
        if transform.features is not None:
            table[int(voice)] = transform.features
    return dataclasses.replace(chain, voices=dataclasses.replace(voices, transforms=table))
