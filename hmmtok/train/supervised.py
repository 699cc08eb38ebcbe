"""Training on transcripts, from a flat start."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hmmtok.adapt.speakers import Transforms
from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.model import SILENCE, Model, SearchWeights
from hmmtok.hmm.stats import Transcript
from hmmtok.hmm.transcripts import compile_networks, match_transcripts
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import Spellings
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.moved import keep_released_signature
from hmmtok.options import option
from hmmtok.train.acoustic import (
    AcousticOptions,
    add_first_pass,
    convert_emissions,
    mix_up,
    project_by_hlda,
    refit_speakers,
)
from hmmtok.train.passes import add_to_history, blank_model, flat_start, reestimate, start_model
from hmmtok.train.tree import tie_by_tree

log = logging.getLogger(__name__)

GROWING_SHARE = 0.7  # of a stage's iterations
ALIGNING_GROWTH = 0.5  # models that only serve to align get the square root of the Gaussians
MAX_TREE_UNITS = 256


@dataclass(frozen=True, kw_only=True)
class SupervisedOptions(AcousticOptions):
    title = "Training on transcripts"

    num_iters: int = option(16, "Baum-Welch iterations in each stage of supervised training.", low=1, high=1000)
    num_leaves: int = option(
        0, "Tied context-dependent states of a supervised model; 0 for no context.", low=0, high=50000
    )
    silence_phone: str = option(SILENCE, "The name of silence in the lexicon and the transcripts.")
    lm_weight: float = option(10.0, "Weight of the language model, kept in the model for decoding.", low=0, high=1000)
    insertion_penalty: float = option(0.0, "Cost of a token, kept likewise.", low=-1e4, high=1e4)


def _with_units_alike(lexicon: Lexicon, silence: str) -> Lexicon:
    """A unit that is composed in one line and decomposed in another is one unit."""
    names = Spellings([silence])
    return {
        word: [(weight, tuple(names[unit] for unit in units)) for weight, units in spellings]
        for word, spellings in lexicon.items()
    }


def _blank(lexicon: Lexicon, pipeline: FeaturePipeline, options: SupervisedOptions, silence_bonus: float) -> Model:
    silence = options.silence_phone
    units = [
        silence,
        *sorted({unit for spellings in lexicon.values() for _, units in spellings for unit in units} - {silence}),
    ]
    if options.num_leaves and len(units) > MAX_TREE_UNITS:
        raise HmmtokError(
            f"--num-leaves takes up to {MAX_TREE_UNITS} units, not {len(units)}; give a lexicon of phones"
        )
    model = blank_model(units, [options.silence_states] + [options.num_states] * (len(units) - 1), pipeline, silence)
    weights = SearchWeights(options.lm_weight, options.insertion_penalty, silence_bonus)
    return model.replace(lexicon=lexicon, search_weights=weights, info={"method": "supervised"})


@keep_released_signature
def train_supervised(
    corpus: Corpus,
    transcripts: Mapping[str, Sequence[str]],
    lexicon: Lexicon | None,
    pipeline: FeaturePipeline,
    options: SupervisedOptions,
    seed: int,
    runner: Runner,
    prefix: str = "",
    silence_bonus: float = 0.0,
) -> Model:
    """With no lexicon, each word is one unit. `prefix` keeps the checkpoints of two trainings apart."""
    corpus = match_transcripts(corpus.whole(), transcripts)
    spellings = Spellings([options.silence_phone, *(lexicon or ())])
    corpus = corpus.with_inputs([spellings[word] for word in item.input] for item in corpus.items)
    spoken = sorted({word for item in corpus.items for word in item.input} - {options.silence_phone})
    if not spoken:
        raise HmmtokError(
            f"{corpus.source}: its transcripts hold no words; write `utterance word word ...` on each line"
        )
    words = _with_units_alike(lexicon or {word: [(1.0, (word,))] for word in spoken}, options.silence_phone)
    if unknown := [word for word in spoken if word not in words]:
        raise HmmtokError(
            f"{len(unknown)} words of the transcripts are not in the lexicon ({some(unknown, 5)}); add them"
        )
    blank = _blank(words, pipeline, options, silence_bonus)

    def start() -> tuple[Model, Transforms]:
        first_spellings = (
            np.array(
                [blank.unit_number[unit] for word in item.input if word in words for unit in words[word][0][1]],
                np.int32,
            )
            for item in corpus.items
        )
        timed = runner.run(flat_start, corpus.with_inputs(first_spellings).blocks(), blank)[1]
        return start_model(blank, corpus.with_inputs(timed), options, runner), {}

    def stage(name: str, state: tuple[Model, Transforms], final: bool) -> tuple[Model, Transforms]:
        @cache
        def networks() -> Corpus[Transcript]:
            return compile_networks(corpus, state[0], runner)

        def iteration(current: tuple[Model, Transforms], index: int) -> tuple[Model, Transforms]:
            model, transforms = current
            quarter = max(1, options.num_iters // 4)
            if options.hlda_dim and name == "monophone" and index == options.num_iters - quarter:
                model, transforms = project_by_hlda(model, networks(), transforms, options, runner)
            if final and index == 0:
                model = convert_emissions(model, networks().transformed(transforms), options, seed, runner)
            if index % quarter == 0 and (index or (final and name != "monophone")):
                transforms = refit_speakers(model, networks(), transforms, options.vtln, options.sat and final, runner)
            progress = min(1, index / max(1, GROWING_SHARE * (options.num_iters - 1)))
            model = mix_up(model, progress * (1 if final else ALIGNING_GROWTH), options, seeded(seed, name, index))
            last = final and index == options.num_iters - 1
            model, likelihood = reestimate(model, networks().transformed(transforms), options, runner, warn=last)
            log.info("%s iteration %d: %d Gaussians, %.3f per frame", name, index + 1, model.num_gauss, likelihood)
            if last:
                model = add_first_pass(model, networks(), transforms, options, runner)
            return add_to_history(model, likelihood=likelihood), transforms

        return runner.workspace.iterate(prefix + name, state, iteration, options.num_iters)

    one_stage = not (options.num_leaves or options.hlda_dim or options.sat or options.emissions != "continuous")
    state = stage("monophone", runner.workspace.once(prefix + "flat-start", start), one_stage)
    if options.num_leaves:
        model, transforms = state

        def tie() -> Model:
            networks = compile_networks(corpus, model, runner).transformed(transforms)
            return tie_by_tree(model, networks, options.num_leaves, options, runner)

        state = runner.workspace.once(prefix + "tree", tie), transforms
    model = (state if one_stage else stage("final", state, True))[0]
    if unseen := [
        unit for number, unit in enumerate(model.units) if model.occupancy[model.pdf_unit == number].sum() < 1
    ]:
        log.warning("%d units never occur in the training data, and are untrained: %s", len(unseen), some(unseen, 5))
    return model
