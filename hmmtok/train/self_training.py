"""Self-training: train on the current strings as if they were transcripts, decode for new ones, and repeat."""

import dataclasses
import logging
from dataclasses import dataclass

from hmmtok.adapt.speakers import SpeakerFitter, Transforms, fit_speakers
from hmmtok.errors import HmmtokError
from hmmtok.features.chain import FeatureChain
from hmmtok.features.corpus import Corpus
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.model import SILENCE, Model, SearchWeights
from hmmtok.hmm.network import Tokens
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.options import option
from hmmtok.train.acoustic import AcousticOptions, grown, projected, refit_speakers, with_emissions, with_first_pass
from hmmtok.train.merge import merge_units
from hmmtok.train.passes import blank_model, decode_units, reestimate, start_model, with_history
from hmmtok.train.strings import Strings, roughly_timed
from hmmtok.train.voices import group_by_voice, with_voices

log = logging.getLogger(__name__)

EXPLORING_SHARE = 0.35  # of the rounds: they have one Gaussian a state, and all the units
SPEAKER_ROUNDS = 3  # after the exploring ones, in which transforms are still refitted
FEWEST_GROWTH_STEPS = 3


@dataclass(frozen=True, kw_only=True)
class SelfTrainOptions(AcousticOptions):
    num_rounds: int = option(7, "Rounds of training and decoding.", low=1, high=1000)
    merge_to: int = option(0, "Merge units early on until this many are left; 0 for no merging.", low=0)
    num_voices: int = option(
        0, "Groups of like-sounding utterances, each with a feature transform; -1 to suit the data.", low=-1, high=4096
    )
    gradual: bool = option(True, "Grow the model over the rounds. Otherwise every round has it at its full size.")
    mllr: bool = option(False, "Each round decodes twice, and fits each speaker's transforms and MLLR in between.")
    lm_order: int = option(2, "Order of the unit language model.", low=1, high=3)
    lm_weight: float = option(
        1.0,
        "Weight of the language model; it is kept for decoding. With --supervised the default is 10.",
        low=0,
        high=1000,
    )
    insertion_penalty: float = option(0.0, "Cost of each token; it is kept for decoding.", low=-1e4, high=1e4)
    silence_bonus: float = option(
        5.0, "Added to silence's log likelihood where the energy detector is sure of it.", low=0, high=1e4
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_voices and (self.sat or self.vtln):
            raise HmmtokError(
                "--num-voices is for unknown speakers, and --sat and --vtln for known ones; choose one kind"
            )


@dataclass
class Progress:
    model: Model
    strings: Strings
    transforms: Transforms


def with_language_models(model: Model, strings: Strings, order: int) -> Model:
    """A trigram comes with a bigram, for first passes."""
    return model.replace(lms=[estimate_lm(strings.labels(), model.units, n) for n in range(min(order, 2), order + 1)])


def adapted_for_decoding(
    model: Model, corpus: Corpus, given: Corpus, transforms: Transforms, options: SelfTrainOptions, runner: Runner
) -> Corpus:
    """With transforms from an unadapted decode, as `decode --mllr` fits them. `given` has the current strings."""
    trained = with_first_pass(model, given, transforms, options, runner).speaker_training
    first = model.replace(streams=trained.first_pass) if trained else model
    voices = bool(transforms) and not trained  # their transforms are part of the features, even in a first pass
    fitter = SpeakerFitter(model, options.vtln, options.sat or voices, mllr=True)
    aligner = Decoder.build(first, SearchOptions(), model.lms[0])
    return corpus.transformed(fit_speakers(corpus.transformed(transforms if voices else {}), fitter, runner, aligner))


def self_train(
    corpus: Corpus,
    strings: Strings,
    chain: FeatureChain,
    options: SelfTrainOptions,
    seed: int,
    runner: Runner,
    name: str = "units",
) -> tuple[Model, Strings]:
    """`strings` has tokens for each item. Their times serve only to start the first model."""
    voices = None
    if options.hlda_dim or options.num_voices:
        chain = dataclasses.replace(chain, voices=None)
    if options.num_voices:
        corpus, voices = group_by_voice(corpus, chain, options.num_voices, seed, runner)
    fmllr = options.sat or voices is not None
    exploring = max(1, round(EXPLORING_SHARE * options.num_rounds))
    growing = options.num_rounds - exploring
    if not options.gradual:
        exploring, growing = 0, 1

    def fresh_model(strings: Strings, chain: FeatureChain, transforms: Transforms, info: dict) -> Model:
        states = [options.silence_states if unit == SILENCE else options.num_states for unit in strings.units]
        model = blank_model(strings.units, states, chain).replace(
            search_weights=SearchWeights(options.lm_weight, options.insertion_penalty, options.silence_bonus), info=info
        )
        timed = roughly_timed(corpus, strings, chain, runner)
        return start_model(model, corpus.transformed(transforms).given(timed), options, runner)

    def transcribed(strings: Strings) -> Corpus:
        return corpus.given(tokens.labels if tokens else None for tokens in strings.tokens)

    def one_round(state: Progress, index: int) -> Progress:
        model, strings, transforms = state.model, state.strings, state.transforms
        # With few rounds, the last one does whatever is left.
        turning, last = index == min(exploring, options.num_rounds - 1), index == options.num_rounds - 1
        if turning and 0 < options.merge_to < len(model.units):
            strings = strings.relabelled(merge_units(model, strings.labels(), options.merge_to)).numbered()
            model = fresh_model(strings, model.chain, transforms, model.info)
        given = transcribed(strings)
        if index == 0:  # the first model came from evenly spaced states, and perhaps evenly spaced tokens
            for _ in range(2 if strings.timed else 5):
                model, _ = reestimate(model, given, options, runner, warn=False)
        if turning and options.hlda_dim:
            model, transforms = projected(model, given, transforms, options, runner)
        if turning and options.emissions != "continuous":
            transforms = refit_speakers(model, given, transforms, options.vtln, False, runner) if options.vtln else {}
            model = with_emissions(model, given.transformed(transforms), options, seed, runner)
        if index < exploring + SPEAKER_ROUNDS or not options.gradual:
            transforms = refit_speakers(model, given, transforms, options.vtln, fmllr, runner)
        steps = 1 if index < exploring and not last else -(-FEWEST_GROWTH_STEPS // max(growing, 1))
        for step in range(steps):
            done = (max(index - exploring, 0) + (step + 1) / steps) * (index >= exploring or last)
            model = grown(model, done / max(growing - 1 / steps, 1), options, seeded(seed, name, index, step))
            model, likelihood = reestimate(
                model, given.transformed(transforms), options, runner, warn=last and not step
            )
        model = with_language_models(
            model, strings, options.lm_order if index >= exploring or last else min(options.lm_order, 2)
        )
        decoder = Decoder.build(model, SearchOptions())
        heard = corpus.transformed(transforms)
        if options.mllr:
            heard = adapted_for_decoding(model, corpus, given, transforms, options, runner)
        tokens: list[Tokens | None] = runner.run(decode_units, heard.blocks(), decoder)[1]
        changed = strings.share_changed(tokens)
        log.info(
            "%s, round %d of %d: %d units, %d Gaussians, %.3f per frame, %.1f%% of tokens changed",
            *(name, index + 1, options.num_rounds, len(model.units), model.num_gauss, likelihood, 100 * changed),
        )
        model = with_history(model, likelihood=likelihood, changed=changed, units=len(model.units))
        return Progress(model, Strings(model.units, tokens), transforms)

    def start() -> Progress:
        return Progress(fresh_model(strings, chain, {}, {"method": "hmm"}), strings, {})

    state = runner.workspace.iterate(name, runner.workspace.once(f"{name}-start", start), one_round, options.num_rounds)
    model = state.model
    if voices:
        return model.replace(chain=with_voices(model.chain, voices, state.transforms)), state.strings
    return with_first_pass(model, transcribed(state.strings), state.transforms, options, runner), state.strings
