"""Generalised probabilistic descent on the string error, counted on the frames that are judged to be silence."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hmmtok.hmm.mixtures import Stream
from hmmtok.hmm.model import Model
from hmmtok.hmm.stats import Posteriors, collect
from hmmtok.hmm.update import WEIGHT_FLOOR
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option

DAMPING = 1.0  # frames; a Gaussian with less behind it takes a shorter step
LARGEST_STEP = 1.0  # in deviations, or in the log of a variance or a weight


@dataclass(frozen=True, kw_only=True)
class DescentOptions(Options):
    step: float = option(0.5, "Step size for silence; 1 moves a mean about as far as its frames.", low=0, high=10)
    speech_step: float = option(0.01, "Step size for the other units.", low=0, high=10)
    gamma: float = option(0.002, "Slope of the sigmoid that turns log scores into a loss.", low=1e-9, high=1000)
    eta: float = option(0.01, "Scale of the competitors' log scores; more favours the best.", low=1e-9, high=1000)


@dataclass(frozen=True)
class Contest:
    """The correct path against its competitors, on the silent frames of one utterance."""

    features: np.ndarray  # [frame][dim]
    correct: np.ndarray  # [frame] pdfs
    competitors: np.ndarray  # [competitor][frame] pdfs
    leads: np.ndarray  # [competitor] its whole path's log score, less the correct path's


@dataclass(frozen=True)
class Gradient:
    """Of one stream."""

    means: np.ndarray  # in units of their deviation
    log_variances: np.ndarray
    log_weights: np.ndarray  # before the softmax
    frames: np.ndarray  # like the weights: how much data lies behind it, for and against


def string_loss(leads: np.ndarray, options: DescentOptions) -> tuple[float, np.ndarray]:
    """sigmoid(gamma d), with d = log(mean(exp(eta lead))) / eta; and its derivative by each lead."""
    shares = np.exp(options.eta * (leads - leads.max()))
    loss = 0.5 + 0.5 * np.tanh(options.gamma * (leads.max() + np.log(shares.mean()) / options.eta) / 2)
    return float(loss), options.gamma * loss * (1 - loss) * shares / shares.sum()


def gradients(model: Model, contest: Contest, slopes: np.ndarray) -> list[Gradient]:
    """Of the sum of the competitors' leads, each times its slope. Frames where a competitor agrees cancel out."""

    def statistics(frames: np.ndarray, pdfs: np.ndarray, weights: np.ndarray) -> Stats:
        return collect(model, contest.features, Posteriors(frames.astype(np.int32), pdfs, weights, np.empty(0)))

    frames, competitors = np.nonzero((contest.competitors != contest.correct).T)
    disputed, places = np.unique(frames, return_inverse=True)
    against = statistics(frames, contest.competitors[competitors, frames], slopes[competitors])
    support = statistics(disputed, contest.correct[disputed], np.bincount(places, slopes[competitors]))
    found = []
    for index, stream in enumerate(model.streams):
        moments, counts = (against[f"{name}{index}"] - support[f"{name}{index}"] for name in ("moments", "counts"))
        count, sums, squares = np.split(moments, [1, 1 + stream.dim], axis=1)
        offsets = sums - count * stream.means  # of x - mean
        spread = squares - stream.means * (sums + offsets)  # of (x - mean)^2
        found.append(
            Gradient(
                offsets / np.sqrt(stream.variances),
                0.5 * (spread / stream.variances - count),
                counts - stream.weights * stream.sum_by_pdf(counts)[stream.weight_pdf],
                against[f"counts{index}"] + support[f"counts{index}"],
            )
        )
    return found


def _stepped(stream: Stream, gradient: Gradient, pdf_steps: np.ndarray) -> Stream:
    """Each gradient is divided by the frames behind it, so that one step size suits short pauses and long ones."""
    frames, steps = gradient.frames, pdf_steps[stream.weight_pdf]
    gauss_frames = np.bincount(stream.weight_gauss, frames)
    gauss_steps = np.bincount(stream.weight_gauss, frames * steps) / np.maximum(gauss_frames, 1e-30)  # if shared
    rates = (gauss_steps / (gauss_frames + DAMPING))[:, None]
    weight_rates = steps / (frames + stream.weights * stream.sum_by_pdf(frames)[stream.weight_pdf] + DAMPING)
    means, log_variances, log_weights = (
        np.clip(-move, -LARGEST_STEP, LARGEST_STEP)
        for move in (rates * gradient.means, rates * gradient.log_variances, weight_rates * gradient.log_weights)
    )
    return dataclasses.replace(
        stream,
        means=stream.means + np.sqrt(stream.variances) * means,
        variances=np.maximum(stream.variances * np.exp(log_variances), stream.variances.min(axis=0)),
        weights=stream.normalised(np.maximum(stream.weights * np.exp(log_weights), WEIGHT_FLOOR)),
    )


def descend(model: Model, contest: Contest, options: DescentOptions) -> Model:
    """One step down the loss."""
    _, slopes = string_loss(contest.leads, options)
    found = gradients(model, contest, slopes * 4 / options.gamma)  # the slopes sum to 1 where the sigmoid is steepest
    steps = np.where(model.is_silence, options.step, options.speech_step)
    return model.replace(streams=[_stepped(*pair, steps) for pair in zip(model.streams, found, strict=True)])


def draw_back(model: Model, original: Model, share: float) -> Model:
    """That share of the way back to the original."""

    def between(now: Stream, old: Stream) -> Stream:
        return dataclasses.replace(
            now,
            means=now.means + share * (old.means - now.means),
            variances=now.variances + share * (old.variances - now.variances),
            weights=now.weights + share * (old.weights - now.weights),
        )

    return model.replace(streams=list(map(between, model.streams, original.streams)))
