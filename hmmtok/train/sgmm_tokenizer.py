"""The SGMM as a tokenizer of new speech: cut it into segments, and name each by its likeliest component."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Tokens
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.train.segment import SegmentOptions, estimate_distortion_scale, find_segments, keep_statics
from hmmtok.train.sgmm import Sgmm, fit_segments, tokens_by_item

CHECKED_FRAMES = 50_000
LEAST_AGREEMENT = 0.9  # of boundaries; short of 1, as they may have been found in a larger corpus, with another scale


@dataclass(frozen=True)
class Segmenter:
    """`hmmtok segment`, with the training corpus's statistics: an utterance is cut alike whatever comes with it."""

    options: SegmentOptions
    prior: np.ndarray
    scale: np.ndarray

    @staticmethod
    def _chain(model: Model, prior: np.ndarray) -> FeaturePipeline:
        usual = PipelineOptions()
        return dataclasses.replace(keep_statics(model.pipeline), cmn=usual.cmn, norm_vars=usual.norm_vars, prior=prior)

    @classmethod
    def for_corpus(cls, model: Model, corpus: Corpus, options: SegmentOptions, runner: Runner) -> "Segmenter":
        prior = FeaturePipeline.for_corpus(corpus, PipelineOptions(delta_order=0)).prior
        return cls(options, prior, estimate_distortion_scale(corpus, cls._chain(model, prior), runner))

    @classmethod
    def of_model(cls, model: Model, source: object) -> "Segmenter":
        if "segmenter" not in model.info:
            raise HmmtokError(
                f"{source}: does not record how its segments were cut; "
                "cut these features the same way with `hmmtok segment`, and give the result as --bounds"
            )
        dim, extras = model.pipeline.raw_dim, model.extras
        _require_shapes(model, {"segmenter_prior": (1 + 2 * dim,), "segmenter_scale": (dim,)}, source)
        return cls(SegmentOptions.pick(model.info["segmenter"]), extras["segmenter_prior"], extras["segmenter_scale"])

    def kept_in(self, model: Model) -> Model:
        return model.replace(
            info={**model.info, "segmenter": dataclasses.asdict(self.options)},
            extras={**model.extras, "segmenter_prior": self.prior, "segmenter_scale": self.scale},
        )

    def cut(self, model: Model, corpus: Corpus, runner: Runner) -> list[np.ndarray]:
        return runner.run(find_segments, corpus.blocks(), self._chain(model, self.prior), self.scale, self.options)[1]

    def reproduces(self, model: Model, bounded: Corpus[np.ndarray], runner: Runner) -> bool:
        """Whether it finds the boundaries that the items are given."""
        sample = bounded.sample(CHECKED_FRAMES)
        found = self.cut(model, sample, runner)
        pairs = [(item.input[1:-1], own[1:-1]) for item, own in zip(sample.items, found, strict=True)]
        in_both, in_either = (sum(len(join(*pair)) for pair in pairs) for join in (np.intersect1d, np.union1d))
        return in_both >= LEAST_AGREEMENT * in_either


def _require_shapes(model: Model, shapes: dict[str, tuple[int, ...]], source: object) -> None:
    for name, shape in shapes.items():
        if name not in model.extras or model.extras[name].shape != shape:
            raise HmmtokError(f"{source}: its SGMM is damaged ({name}); run `hmmtok cluster-sgmm` again")


def is_sgmm(model: Model) -> bool:
    return model.info.get("method") == "sgmm"


def sgmm_of(model: Model, source: object) -> Sgmm:
    if not is_sgmm(model):
        raise HmmtokError(f"{source}: is not an SGMM; give a model from `hmmtok cluster-sgmm`, or remove --sgmm")
    count, dim = len(model.units) - 1, model.pipeline.dim
    shapes: dict[str, tuple[int, ...]] = {"curves": (count, 3, dim), "variances": (count, dim), "weights": (count,)}
    _require_shapes(model, shapes, source)
    return Sgmm(**{name: model.extras[name] for name in shapes})


def name_segments(
    block: Block[np.ndarray], pipeline: FeaturePipeline, sgmm: Sgmm
) -> tuple[Stats, list[tuple[float, Tokens]]]:
    """A task, for items that are given their boundaries: the log likelihood of each one's speech, and its tokens."""
    segments, speech = fit_segments(block, pipeline)
    scores = segments.log_likelihoods(sgmm)
    tokens = tokens_by_item(block, scores, speech)
    firsts = np.cumsum([0, *(len(own.labels) for own in tokens[:-1])])
    totals = np.add.reduceat(scores.max(axis=1) * speech, firsts).tolist()
    return {}, [(total, own.joined(0)) for total, own in zip(totals, tokens, strict=True)]
