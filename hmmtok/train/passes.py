"""The passes that the trainers share."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.decoder import Decoder
from hmmtok.hmm.mixtures import Stream, ranges, starts_of
from hmmtok.hmm.model import SILENCE, Model, check_size
from hmmtok.hmm.network import Tokens, pack_tokens
from hmmtok.hmm.stats import Posteriors, Transcript, baum_welch, moments_of
from hmmtok.hmm.update import UpdateOptions, estimate_gaussians, estimate_self_loops, update_model
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.moved import keep_released_signature

log = logging.getLogger(__name__)


def time_evenly(labels: np.ndarray, frames: int) -> Tokens:
    """For a flat start: each token gets the same share of the frames."""
    return Tokens(labels, (np.arange(len(labels) + 1) * frames // len(labels)).astype(np.int32))


def flat_start(block: Block[np.ndarray], model: Model) -> tuple[Stats, list[Tokens]]:
    """Pauses that the energy detector finds become silence, and the given units share the other frames evenly."""
    silent = model.pipeline.silent(block, block.read())
    results = []
    for item, part in zip(block.items, block.slices(), strict=True):
        units = np.append(item.input, model.silence_unit).astype(np.int32)
        speech = ~silent[part]
        speech[[0, -1]] = False  # so that silence has some frames to start from, even in trimmed clips
        place = np.full(item.frames, len(units) - 1)
        if len(item.input):
            place[speech] = time_evenly(np.arange(len(item.input)), int(speech.sum())).per_frame()
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        results.append(Tokens(units[place[starts]], np.append(starts, item.frames).astype(np.int32)))
    return {}, results


def even_states(tokens: Tokens, unit_start: np.ndarray) -> np.ndarray:
    """The state of each frame, when a token's frames are shared evenly among its unit's states."""
    lengths = np.diff(tokens.starts)
    first, count, length = (
        np.repeat(x, lengths) for x in (unit_start[tokens.labels], np.diff(unit_start)[tokens.labels], lengths)
    )
    return first + (2 * ranges(np.zeros_like(lengths), lengths).astype(np.int64) + 1) * count // (2 * length)


def count_first_moments(block: Block[Tokens], model: Model) -> tuple[Stats, list[None]]:
    """For items that are each given timed tokens."""
    pdfs = np.concatenate([even_states(item.input, model.unit_start) for item in block.items])
    found = Posteriors.of_alignment(model, pdfs)
    moments = moments_of(model.pipeline.apply(block), found.frames, found.pdfs, found.weights, model.num_pdfs)
    return {"moments": moments, "leaves": found.leaves}, []


def fit_single_gaussians(model: Model, moments: np.ndarray, options: UpdateOptions) -> Model:
    return model.replace(
        streams=[Stream.of_single_gaussians(*estimate_gaussians(moments, options), moments[:, 0].copy())]
    )


@keep_released_signature
def blank_model(
    units: Sequence[str], num_states: Sequence[int], pipeline: FeaturePipeline, silence: str = SILENCE
) -> Model:
    """A topology with no emissions yet."""
    check_size(len(units), sum(num_states), pipeline.dim)
    self_loop = np.full(sum(num_states), 0.5)
    return Model(
        list(units), starts_of(list(num_states)), [], self_loop, pipeline, silence if silence in units else None
    )


def start_model(model: Model, timed: Corpus[Tokens], options: UpdateOptions, runner: Runner) -> Model:
    """One Gaussian for each state, from items that are given timed tokens."""
    stats, _ = runner.run(count_first_moments, timed.blocks(), model)
    self_loop = estimate_self_loops(stats["moments"][:, 0], stats["leaves"], 0.5)
    return fit_single_gaussians(model, stats["moments"], options).replace(self_loop=self_loop)


def check_aligned(corpus: Corpus, failures: list[tuple[str, str]], warn: bool = True) -> None:
    if len(failures) == len(corpus.items):
        raise HmmtokError(f"{corpus.source}: no utterance fits its tokens ({': '.join(failures[0])}); use fewer states")
    if failures:
        level = logging.WARNING if warn else logging.DEBUG
        log.log(
            level,
            "skipped %d utterances in this pass: %s",
            len(failures),
            some((f"{k} ({why})" for k, why in failures), 2),
        )


def reestimate(
    model: Model, transcribed: Corpus[Transcript], options: UpdateOptions, runner: Runner, warn: bool = True
) -> tuple[Model, float]:
    """One iteration of Baum-Welch: the next model, and this one's log likelihood per frame."""
    stats, failures = runner.run(baum_welch, transcribed.blocks(), model)
    check_aligned(transcribed, failures, warn)
    return update_model(model, stats, options, warn), float(stats["totals"][0] / stats["totals"][1])


def decode_units(block: Block, decoder: Decoder) -> tuple[Stats, list[Tokens | None]]:
    return {}, pack_tokens([path.units if path else None for path in decoder.best_paths(block)])


def share_changed(before: Sequence[Tokens | None], after: Sequence[Tokens | None]) -> float:
    """The share of the new tokens whose middle frame had another label before."""
    changed = total = 0
    for old, new in zip(before, after, strict=True):
        if old and new:
            middles = (new.starts[:-1] + new.starts[1:]) // 2
            changed += int((old.labels[np.searchsorted(old.starts, middles, "right") - 1] != new.labels).sum())
            total += len(middles)
    return float(changed / max(total, 1))


def add_to_history(model: Model, **record: Any) -> Model:
    return model.replace(info={**model.info, "history": [*model.info.get("history", []), record]})
