"""First word times from nothing but the recordings and their spelled transcripts, however long those are.

EM starts with all units alike, on coarse frames of speech, with one Gaussian for each unit and one covariance for all.
Summing over a wide band of paths, it finds first the few sounds that rise and fall with their letters, and those then
narrow the band. Pauses may fall only between words, and speech between two pauses may lack a transcript.
"""

import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.features.corpus import Block, Corpus, Item
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.features.windows import runs_of
from hmmtok.hmm.draft import Draft
from hmmtok.hmm.loose import UNTRANSCRIBED
from hmmtok.hmm.network import FILLER, NO_LABEL, Network, StatePath, Tokens
from hmmtok.hmm.stats import SMALLEST_POSTERIOR
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.simd import kernels

log = logging.getLogger(__name__)

Spelled = list[list[int]]  # each word's unit numbers; none for an unknown word

# In seconds.
COARSE_FRAME = 0.03
LONGEST_UTTERANCE, MOST_IN_ALL = 900.0, 3600.0  # the band widens with the length, so only so much of a start is used
UNTRANSCRIBED_LENGTH = 1.5
ACOUSTIC_SCALE = 0.5
PRIOR_FRAMES = 20.0
LEAST_SPREAD, MOST_STRETCH = 0.5, 5.0  # means that lie closer are stretched apart, which saves many iterations
FOUND = 0.25  # log likelihood ratio for each coarse frame, of a model that has found its text
SETTLED = 0.03  # and its gain in an iteration
UNIT_IN_PAUSE, IMPOSSIBLE = -6.0, -1e4


@dataclass(frozen=True)
class Attempt:
    iterations: int
    transcribed_share: float  # of the speech, as presumed
    pause_weight: float
    untranscribed_weight: float
    untranscribed_bonus: float  # for each frame
    beam: float
    max_active: int


# The second is for noise, and for much missing text.
ATTEMPTS = (
    Attempt(10, 0.9, -1.5, -4.0, 0.0, 30.0, 600),
    Attempt(20, 0.8, -2.5, -2.0, 0.03, 60.0, 1500),
)


@dataclass(frozen=True)
class Text:
    words: Spelled
    share: float  # of the utterance's frames that are used


@dataclass(frozen=True)
class RoughModel:
    """Log likelihoods are linear in the features."""

    pipeline: FeaturePipeline
    weights: np.ndarray  # [unit][dim + 1]
    prior: np.ndarray  # [unit]
    attempt: Attempt

    def score(self, features: np.ndarray) -> np.ndarray:
        """[frame][units, pause, any speech], as ratios to any speech. A pause's features are all zero."""
        scores = ACOUSTIC_SCALE * (features @ self.weights.T)
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores) @ self.prior)[:, None]
        is_pause = features[:, -1:] == 0
        others = np.where(is_pause, [0, IMPOSSIBLE], [IMPOSSIBLE, self.attempt.untranscribed_bonus])
        return np.hstack([np.where(is_pause, UNIT_IN_PAUSE, scores), others], dtype=np.float32)

    def compile(self, text: Text, speech_frames: int) -> tuple[Network, kernels.Graph]:
        attempt, count, draft = self.attempt, len(self.prior), Draft()
        words = text.words[: math.ceil(min(1, 1.5 * text.share) * len(text.words))]
        last, pauses = draft.node(), []
        for place, units in enumerate([*words, None]):
            pause, other = draft.node(0, [count]), draft.node(0, [count + 1])
            word = draft.node() if units is None else draft.node(0, units or [count + 1])
            label = NO_LABEL if units is None else place
            draft.arcs += [
                (last, pause, attempt.pause_weight * bool(place), FILLER),
                (pause, other, attempt.untranscribed_weight, UNTRANSCRIBED),
                (other, pause, 0.0, FILLER),
                (last, word, 0.0, label),
                (pause, word, 0.0, label),
            ]
            last = word
            pauses.append(pause)
        draft.arcs += [(pause, last, 0.0, NO_LABEL) for pause in pauses[:-1] if text.share < 1]
        # Paths that go at the expected pace must reach the end of the text with the end of the sound.
        pace = text.share * sum(map(len, text.words)) / (attempt.transcribed_share * max(speech_frames, 1))
        leave = np.append(np.full(count, np.clip(pace, 0.05, 0.9)), [1 - 1e-6, COARSE_FRAME / UNTRANSCRIBED_LENGTH])
        network = draft.finish([])
        return network, network.graph((np.log1p(-leave).astype(np.float32), np.log(leave).astype(np.float32)))


def _coarse_frames(block: Block, pipeline: FeaturePipeline) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each item: rows that end in a one, with a row of zeros for each pause; and where each starts."""
    raw = block.read()
    features, silent = pipeline.apply(block, raw), pipeline.silent(block, raw)
    step, pause = max(1, round(COARSE_FRAME / pipeline.frame_shift)), np.zeros((1, pipeline.dim + 1), np.float32)
    for part in block.slices():
        rows, starts = [pause], [[0]]
        for first, end in runs_of(~silent[part]).tolist():
            if count := (end - first) // step:
                means = features[part][first : first + count * step].reshape(count, step, -1).mean(axis=1)
                rows += np.hstack([means, np.ones((count, 1), np.float32)]), pause
                starts.append(list(range(first, first + count * step + 1, step)))
        yield np.concatenate(rows), np.concatenate([*starts, [part.stop - part.start]])


def count_units(block: Block[Text], model: RoughModel) -> tuple[Stats, list[None]]:
    count, width = model.weights.shape
    stats = {"sums": np.zeros((count, width)), "scatter": np.zeros((width, width)), "score": np.zeros(1)}
    for item, (features, _) in zip(block.items, _coarse_frames(block, model.pipeline), strict=True):
        _, graph = model.compile(item.input, int(features[:, -1].sum()))
        if trellis := graph.search(
            model.score(features), None, None, True, model.attempt.beam, model.attempt.max_active
        ):
            frames, pdfs, weights = trellis.posteriors(SMALLEST_POSTERIOR, np.zeros(count + 2))
            shares = np.bincount(frames * (count + 2) + pdfs, weights, len(features) * (count + 2))
            stats["sums"] += shares.reshape(len(features), -1)[:, :count].T @ features
            stats["scatter"] += features.T.astype(float) @ features
            stats["score"] += trellis.score
    return stats, []


def _update(model: RoughModel, stats: Stats) -> RoughModel:
    scatter = stats["scatter"] / stats["scatter"][-1, -1]
    centre, counts = scatter[-1, :-1], stats["sums"][:, -1]
    covariance = scatter[:-1, :-1] - np.outer(centre, centre) + 1e-6 * np.eye(len(centre))
    means = (stats["sums"][:, :-1] - np.outer(counts, centre)) / (counts[:, None] + PRIOR_FRAMES)
    shares = counts / max(counts.sum(), 1e-10)
    means -= shares @ means
    between = (means.T * shares) @ means
    if (spread := np.trace(np.linalg.solve(covariance, between))) < LEAST_SPREAD:
        means *= min(MOST_STRETCH, math.sqrt(LEAST_SPREAD / max(spread, 1e-10)))
    else:
        covariance -= between
    weights = np.linalg.solve(covariance, means.T).T
    return dataclasses.replace(model, weights=np.column_stack([weights, -(weights * (centre + means / 2)).sum(axis=1)]))


def find_words(block: Block[Text], model: RoughModel) -> tuple[Stats, list[Tokens | None]]:
    results: list[Tokens | None] = []
    for item, (features, starts) in zip(block.items, _coarse_frames(block, model.pipeline), strict=True):
        network, graph = model.compile(item.input, int(features[:, -1].sum()))
        trellis = graph.search(
            model.score(features), None, None, False, 2 * model.attempt.beam, 2 * model.attempt.max_active
        )
        words = StatePath.through(network, *trellis.best_path()).words if trellis else None
        results.append(words and Tokens(words.labels, starts[words.starts]))
    return {}, results


def _take_starts(corpus: Corpus[Spelled], frame_shift: float) -> Corpus[Text]:
    items: list[Item[Text]] = []
    for item in corpus.items:
        count = max(1, int(np.searchsorted(np.cumsum(item.lengths), LONGEST_UTTERANCE / frame_shift)))
        text = Text(item.input, sum(item.lengths[:count]) / item.frames)
        items.append(item.with_input(text).cut(0, sum(item.lengths[:count]), item.key))
    return corpus.with_items(items).sample(round(MOST_IN_ALL / frame_shift))


def align_roughly(
    corpus: Corpus[Spelled], num_units: int, pipeline: FeaturePipeline, runner: Runner
) -> Sequence[tuple[Item, Tokens]]:
    """For a part of the corpus, whose items are whole utterances: the times of words, labelled by their places."""
    sample = _take_starts(corpus, pipeline.frame_shift)
    counts = np.bincount([unit for item in corpus.items for word in item.input for unit in word], minlength=num_units)
    prior, blocks = (counts + 1) / (counts + 1).sum(), sample.blocks()
    best_ratio, best = -math.inf, None
    coarse = dataclasses.replace(pipeline, delta_order=min(pipeline.delta_order, 1))
    for attempt in ATTEMPTS:
        model = RoughModel(coarse, np.zeros((num_units, coarse.dim + 1)), prior, attempt)
        before = -math.inf
        for iteration in range(attempt.iterations):
            stats, _ = runner.run(count_units, blocks, model)
            if not stats["scatter"][-1, -1]:
                break
            ratio = float(stats["score"][0] / stats["scatter"][-1, -1])
            log.info("first alignment, iteration %d: %.3f per frame", iteration + 1, ratio)
            if ratio > best_ratio:
                best_ratio, best = ratio, model
            if best_ratio > FOUND and ratio - before < SETTLED:
                break
            model, before = _update(model, stats), ratio
        if best_ratio > FOUND:
            break
    if best is None:
        return []
    found = runner.run(find_words, blocks, best)[1]
    return [(item, words) for item, words in zip(sample.items, found, strict=True) if words]
