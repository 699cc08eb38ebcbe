"""Training a model for alignment on the very recordings that are to be aligned."""

import dataclasses
import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Corpus, Item
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.hmm.model import SILENCE, Model
from hmmtok.io.language.letters import Alphabet, look_up
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import NameMap
from hmmtok.jobs.runner import Runner
from hmmtok.options import Options, option
from hmmtok.recognise.alignment import AlignOptions, Text, Transcripts, attach_texts, keep_trusted
from hmmtok.recognise.stretches import cut_stretches
from hmmtok.train.rough_alignment import align_roughly
from hmmtok.train.supervised import SupervisedOptions, train_supervised

log = logging.getLogger(__name__)

FIRST_MODEL = SupervisedOptions(num_iters=8, num_gauss=2, silence_gauss=4)
FEWEST_SECONDS = 180  # a model of less fits any alignment of it
MOST_SECONDS = 18000  # to train on; more would hardly move the edges
SILENCE_BONUS = 1.5  # keeps short words off the bumps in a pause
LETTER_STATES = 2  # spelling often has more letters than sounds
FADE = 0.02  # seconds at a word's edge that silence, being the broader model, takes from it; they are given back


@dataclass(frozen=True, kw_only=True)
class AlignerOptions(Options):
    title = "Training"

    letters: str = option(
        "", "Letters of several characters, or with an accent that changes the sound, such as ng,t',ñ."
    )
    num_gauss: int = option(8, "Gaussians for each state.", low=1, high=4096)
    num_iters: int = option(12, "Baum-Welch iterations in each stage of the final model.", low=1, high=1000)

    @property
    def alphabet(self) -> Alphabet:
        return Alphabet(tuple(self.letters.replace(",", " ").split()))


def spell_for_training(
    corpus: Corpus, transcripts: Transcripts, lexicon: Lexicon | None, alphabet: Alphabet
) -> Lexicon:
    table = NameMap(transcripts)
    counts = Counter(token for key in corpus.keys for token in table.get(key, ()))
    return look_up(counts, lexicon) if lexicon else alphabet.spell(counts, alphabet.choose_units(counts))


def _first_stretches(
    texts: Corpus[Text], spelled: Lexicon, pipeline: FeaturePipeline, runner: Runner
) -> Corpus[list[str]]:
    units = {unit: number for number, unit in enumerate(sorted({u for own in spelled.values() for u in own[0][1]}))}
    numbers = {word: [units[unit] for unit in own[0][1]] for word, own in spelled.items()}
    words = {item.key: item.input.words for item in texts.items}
    stretches: list[Item[list[str]]] = []
    numbered = texts.with_inputs([numbers.get(word, []) for word in item.input.words] for item in texts.items)
    for item, tokens in align_roughly(numbered, len(units), pipeline, runner):
        known = np.array([place >= 0 and words[item.key][place] in spelled for place in tokens.labels.tolist()])
        stretches += cut_stretches(item, words[item.key], tokens, known, pipeline.frame_shift)
    return texts.with_items(stretches)


def train_aligner(
    corpus: Corpus,
    transcripts: Transcripts,
    lexicon: Lexicon | None,
    options: AlignerOptions,
    seed: int,
    runner: Runner,
) -> tuple[Model, Corpus[Text]]:
    """A rough alignment gives a first model; the stretches that it trusts give the final one."""
    # With the delay, words come out later than other aligners have them.
    pipeline = dataclasses.replace(FeaturePipeline.for_corpus(corpus, PipelineOptions()), delay=0)
    spelled = spell_for_training(corpus, transcripts, lexicon, options.alphabet)
    texts = attach_texts(corpus, transcripts, spelled, SILENCE)

    def train(name: str, stretches: Corpus[list[str]], settings: SupervisedOptions) -> Model:
        if not stretches.items:
            raise HmmtokError(
                f"{corpus.source}: its transcripts could not be matched with its speech; check that they belong to it, "
                "or give more recordings, some timed annotations, or --model"
            )
        log.info("training the %s model on %.1f minutes", name, stretches.frames * pipeline.frame_shift / 60)
        said = {item.key: item.input for item in stretches.items}
        return train_supervised(stretches, said, spelled, pipeline, settings, seed, runner, f"{name}-", SILENCE_BONUS)

    if not spelled:
        raise HmmtokError(f"{corpus.source}: its transcripts hold no words; check them, and --tier")
    states = LETTER_STATES if lexicon is None else FIRST_MODEL.num_states
    first_stretches = _first_stretches(texts, spelled, pipeline, runner)
    first = train("first", first_stretches, dataclasses.replace(FIRST_MODEL, num_states=states))
    final = SupervisedOptions(
        num_states=states,
        num_iters=options.num_iters,
        num_gauss=options.num_gauss,
        silence_gauss=options.num_gauss,
        hlda_dim=pipeline.dim,
        splice=0,
    )
    sample = texts.sample(round(MOST_SECONDS / pipeline.frame_shift))
    trusted = keep_trusted(first, sample, AlignOptions(), runner)
    model = train("final", trusted, final)
    if (seconds := trusted.frames * pipeline.frame_shift) < FEWEST_SECONDS:
        log.warning(
            "the model learnt from only %.0f s, so times may be far off even where it is sure of them; "
            "give more transcribed speech, or --model",
            seconds,
        )
    letters = {} if lexicon else {"letters": list(options.alphabet.declared)}
    return model.replace(info={**model.info, "fade": FADE, **letters}), texts
