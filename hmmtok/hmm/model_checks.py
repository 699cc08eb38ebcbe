"""Whether the parts of a model fit together, so that a bad file is refused when it is read, and not in mid-search."""

import numpy as np

from hmmtok.features.mel import has_bands
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.context import LEAF, ContextTree
from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model
from hmmtok.io.language.arpa import NgramModel

MOST_DELAY = 1000  # frames; the longest window over the shortest shift is less


def check_model(model: Model) -> None:
    """Raises ValueError."""
    starts, tree = model.unit_start, model.tree
    _require(
        starts.shape == (len(model.units) + 1,) and starts[0] == 0 and (np.diff(starts) > 0).all(),
        "its units do not divide its states",
    )
    num_pdfs = starts[-1] if tree is None else len(tree.pdf_state)
    _require(
        model.self_loop.shape == (num_pdfs,) and (abs(model.self_loop - 0.5) < 0.5).all(),
        "its transitions do not match its states",
    )
    if tree is not None:
        _check_tree(tree, starts[-1], len(model.units))
    _check_pipeline(model.pipeline)
    if evidence := model.boundary_evidence:
        _require(
            has_bands(model.pipeline.front_end) and 0 <= evidence.weight < np.inf and evidence.typical_change > 0,
            "its boundary evidence does not fit its features",
        )
    _require(0 < model.posterior_defaults.posterior_scale <= 100, "its scale for posteriors is out of range")
    for lm in model.lms:
        _check_lm(lm)
    first_pass = [model.replace(streams=model.speaker_training.first_pass)] if model.speaker_training else []
    for version in (model, *first_pass):
        _require(all(map(_is_proper, version.streams)), "its mixtures are not proper")
        _ = version.mixtures  # the kernels check the rest when they take them


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _within(numbers: np.ndarray, limit: int) -> bool:
    return numbers.dtype.kind == "i" and bool(((numbers >= 0) & (numbers < limit)).all())


def _is_proper(stream: Stream) -> bool:
    shapes_agree = stream.means.shape == stream.variances.shape and stream.counts.shape == stream.weights.shape
    return shapes_agree and bool((stream.variances > 0).all())


def _check_tree(tree: ContextTree, num_states: int, num_units: int) -> None:
    nodes, asks = len(tree.side), tree.side != LEAF
    _require(
        tree.side.shape == tree.yes.shape == (nodes,)
        and tree.question.shape == (nodes, num_units + 1)
        and tree.pdf_state.ndim == 1
        and nodes >= num_states
        and _within(tree.pdf_state, num_states)
        and _within(tree.yes[~asks], len(tree.pdf_state))
        and _within(tree.yes[asks], nodes - 1),
        "its tree does not match its states",
    )
    _require((tree.yes > np.arange(nodes))[asks].all(), "its tree has a cycle")


def _check_pipeline(pipeline: FeaturePipeline) -> None:
    _require(pipeline.prior.shape == (1 + 2 * pipeline.raw_dim,), "its feature statistics do not fit its features")
    _require(
        pipeline.projection is None or pipeline.projection.shape[1:] == (pipeline.spliced_dim,),
        "its projection does not fit its features",
    )
    _require(pipeline.delay in range(MOST_DELAY), "its delay is not a small number of frames")
    if (front_end := pipeline.front_end) and (front_end.encoder or front_end.projection):
        projection = front_end.projection
        _require(
            projection
            and front_end.encoder_layer
            and projection.components.shape[1:] == projection.offsets.shape[1:] == (front_end.encoder_dim,)
            and len(projection.offsets) > 1
            and front_end.dim == pipeline.raw_dim,
            "its encoder's projection does not fit its features",
        )
    if speaker_clusters := pipeline.speaker_clusters:
        _require(
            speaker_clusters.centre.shape
            == speaker_clusters.scale.shape
            == speaker_clusters.centroids.shape[1:]
            == (3 * pipeline.raw_dim,)
            and speaker_clusters.transforms.shape == (len(speaker_clusters.centroids), pipeline.dim, pipeline.dim + 1),
            "its voices do not fit its features",
        )


def _check_lm(lm: NgramModel) -> None:
    for order, (ngrams, log_probs, backoffs) in enumerate(zip(lm.ngrams, lm.log_probs, lm.backoffs, strict=True), 1):
        _require(
            ngrams.shape == (*log_probs.shape, order)
            and log_probs.shape == backoffs.shape == (len(ngrams),)
            and _within(ngrams, len(lm.words)),
            "its language model does not match its words",
        )
