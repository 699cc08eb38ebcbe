"""Self-training: train on the current strings as if they were transcripts, decode for new ones, and repeat."""

import dataclasses
import logging
from dataclasses import dataclass

import numpy as np

from hmmtok.adapt.speakers import SpeakerFitter, Transforms, fit_speakers
from hmmtok.features.changes import BoundaryEvidence
from hmmtok.features.corpus import Corpus
from hmmtok.features.pipeline import FeaturePipeline
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lm import estimate_lm
from hmmtok.hmm.model import FRAMES_ALONE, SILENCE, Model, SearchWeights
from hmmtok.hmm.stats import Transcript
from hmmtok.jobs.runner import Runner, seeded
from hmmtok.train.acoustic import (
    add_first_pass,
    convert_emissions,
    mix_up,
    project_by_hlda,
    refit_speakers,
)
from hmmtok.train.boundaries import fit_evidence
from hmmtok.train.merge import merge_units
from hmmtok.train.passes import add_to_history, blank_model, decode_units, reestimate, start_model
from hmmtok.train.schedule import (
    BaumWelch,
    Decode,
    EstimateLm,
    FitSpeakers,
    LearnHlda,
    MergeUnits,
    Round,
    SelfTrainOptions,
    Settle,
    ShareGaussians,
    describe_round,
    plan_rounds,
)
from hmmtok.train.speaker_clusters import attach_speaker_clusters, cluster_speakers
from hmmtok.train.strings import Strings, time_roughly

log = logging.getLogger(__name__)


@dataclass
class Progress:
    model: Model
    strings: Strings
    transforms: Transforms


def add_language_models(model: Model, strings: Strings, order: int) -> Model:
    """A trigram comes with a bigram, for first passes."""
    return model.replace(lms=[estimate_lm(strings.labels(), model.units, n) for n in range(min(order, 2), order + 1)])


def adapt_for_decoding(
    model: Model,
    corpus: Corpus,
    transcribed: Corpus[Transcript],
    transforms: Transforms,
    options: SelfTrainOptions,
    runner: Runner,
) -> Corpus:
    """With transforms from an unadapted decode, as `decode --mllr` fits them. `transcribed` has the current strings."""
    trained = add_first_pass(model, transcribed, transforms, options, runner).speaker_training
    first = model.replace(streams=trained.first_pass) if trained else model
    speaker_clusters = (
        bool(transforms) and not trained
    )  # their transforms are part of the features, even in a first pass
    fitter = SpeakerFitter(model, options.vtln, options.sat or speaker_clusters, mllr=True)
    aligner = Decoder.build(first, SearchOptions(), model.lms[0])
    return corpus.transformed(
        fit_speakers(corpus.transformed(transforms if speaker_clusters else {}), fitter, runner, aligner)
    )


def _transcribe(corpus: Corpus, strings: Strings) -> Corpus[np.ndarray]:
    return corpus.with_inputs(tokens.labels if tokens else None for tokens in strings.tokens)


@dataclass(frozen=True)
class _Trainer:
    corpus: Corpus
    rounds: list[Round]
    options: SelfTrainOptions
    seed: int
    runner: Runner
    name: str
    evidence: BoundaryEvidence | None

    def start_model(self, strings: Strings, pipeline: FeaturePipeline, transforms: Transforms, info: dict) -> Model:
        options = self.options
        states = [options.silence_states if unit == SILENCE else options.num_states for unit in strings.units]
        model = blank_model(strings.units, states, pipeline).replace(
            search_weights=SearchWeights(options.lm_weight, options.insertion_penalty, options.silence_bonus),
            boundary_evidence=self.evidence,
            posterior_defaults=FRAMES_ALONE,
            info=info,
        )
        timed = time_roughly(self.corpus, strings, pipeline, self.runner)
        return start_model(model, self.corpus.transformed(transforms).with_inputs(timed), options, self.runner)

    def run_round(self, state: Progress, index: int) -> Progress:
        model, strings, transforms = state.model, state.strings, state.transforms
        corpus, options, runner = self.corpus, self.options, self.runner
        transcribed, iteration, is_last = _transcribe(corpus, strings), 0, index == len(self.rounds) - 1
        for step in self.rounds[index]:
            match step:
                case MergeUnits(count) if count < len(model.units):
                    strings = strings.relabelled(merge_units(model, strings.labels(), count)).numbered()
                    model = self.start_model(strings, model.pipeline, transforms, model.info)
                    transcribed = _transcribe(corpus, strings)
                case Settle(iterations):
                    for _ in range(iterations):
                        model, _ = reestimate(model, transcribed, options, runner, warn=False)
                case LearnHlda():
                    model, transforms = project_by_hlda(model, transcribed, transforms, options, runner)
                case ShareGaussians():  # of the transforms, only the warps carry over
                    kept = transforms if options.vtln else {}
                    transforms = refit_speakers(model, transcribed, kept, options.vtln, False, runner)
                    model = convert_emissions(model, transcribed.transformed(transforms), options, self.seed, runner)
                case FitSpeakers(vtln, fmllr):
                    transforms = refit_speakers(model, transcribed, transforms, vtln, fmllr, runner)
                case BaumWelch(growth):
                    model = mix_up(model, growth, options, seeded(self.seed, self.name, index, iteration))
                    warn, iteration = is_last and not iteration, iteration + 1
                    model, likelihood = reestimate(model, transcribed.transformed(transforms), options, runner, warn)
                case EstimateLm(order):
                    model = add_language_models(model, strings, order)
                case Decode(mllr):
                    heard = corpus.transformed(transforms)
                    if mllr:
                        heard = adapt_for_decoding(model, corpus, transcribed, transforms, options, runner)
                    decoder = dataclasses.replace(Decoder.build(model, SearchOptions()), hasty=not is_last)
                    tokens = runner.run(decode_units, heard.blocks(), decoder)[1]
        changed = strings.share_changed(tokens)
        log.info(
            "%s, round %d of %d: %d units, %d Gaussians, %.3f per frame, %.1f%% of tokens changed",
            *(self.name, index + 1, len(self.rounds), len(model.units), model.num_gauss, likelihood, 100 * changed),
        )
        model = add_to_history(model, likelihood=likelihood, changed=changed, units=len(model.units))
        return Progress(model, Strings(model.units, tokens), transforms)


def self_train(
    corpus: Corpus,
    strings: Strings,
    pipeline: FeaturePipeline,
    options: SelfTrainOptions,
    seed: int,
    runner: Runner,
    name: str = "units",
) -> tuple[Model, Strings]:
    """`strings` has tokens for each item. Their times serve only to start the first model."""
    clusters = None
    if options.hlda_dim or options.num_voices:
        pipeline = dataclasses.replace(pipeline, speaker_clusters=None)
    if options.num_voices:
        corpus, clusters = cluster_speakers(corpus, pipeline, options.num_voices, seed, runner)
    rounds = plan_rounds(options, strings.timed, fmllr=options.sat or clusters is not None)
    for number, steps in enumerate(rounds, 1):
        log.debug("%s, plan of round %d: %s", name, number, describe_round(steps))
    evidence = fit_evidence(corpus, pipeline, options.boundary_weight, runner)
    trainer = _Trainer(corpus, rounds, options, seed, runner, name, evidence)

    def start() -> Progress:
        return Progress(trainer.start_model(strings, pipeline, {}, {"method": "hmm"}), strings, {})

    state = runner.workspace.iterate(
        name, runner.workspace.once(f"{name}-start", start), trainer.run_round, len(rounds)
    )
    model, transforms = state.model, state.transforms
    if clusters:
        return model.replace(pipeline=attach_speaker_clusters(model.pipeline, clusters, transforms)), state.strings
    return add_first_pass(model, _transcribe(corpus, state.strings), transforms, options, runner), state.strings
