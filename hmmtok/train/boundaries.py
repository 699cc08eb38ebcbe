"""Fitting the evidence for boundaries to a corpus."""

import logging

import numpy as np

from hmmtok.features.changes import BoundaryEvidence, measure_change
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.mel import has_bands
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats

log = logging.getLogger(__name__)

SAMPLE_FRAMES = 200_000
LEAST_TYPICAL_CHANGE = 1e-4  # a steady tone has next to none


def list_changes(block: Block, pipeline: FeaturePipeline) -> tuple[Stats, list[np.ndarray]]:
    raw = block.read()
    return {}, [measure_change(block, raw, pipeline)[~pipeline.silent(block, raw)]]


def fit_evidence(corpus: Corpus, pipeline: FeaturePipeline, weight: float, runner: Runner) -> BoundaryEvidence | None:
    if not weight:
        return None
    if not has_bands(pipeline.front_end):
        log.info("boundaries are not drawn to changes of the spectrum, as these features' mel bands are not known")
        return None
    changes = np.concatenate(runner.run(list_changes, corpus.sample(SAMPLE_FRAMES).blocks(), pipeline)[1])
    return BoundaryEvidence(weight, max(float(np.median(changes)) if len(changes) else 0, LEAST_TYPICAL_CHANGE))
