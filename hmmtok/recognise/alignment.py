"""Word times from transcripts as people have them: with gaps, mistakes, unknown words, case and punctuation."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hmmtok.adapt.speakers import SpeakerFitter, fit_speakers
from hmmtok.errors import HmmtokError, Tally
from hmmtok.features.corpus import Block, Corpus, Item
from hmmtok.hmm.loose import LooseCompiler
from hmmtok.hmm.model import Model
from hmmtok.hmm.search import Observations
from hmmtok.hmm.stats import training_beam
from hmmtok.hmm.transcripts import compile_networks, match_transcripts
from hmmtok.io.language.letters import Alphabet, is_word, look_up
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import composed, name_set
from hmmtok.jobs.runner import Runner
from hmmtok.jobs.sums import Stats
from hmmtok.options import Options, option
from hmmtok.recognise.decoding import align_corpus, drop_speaker_training
from hmmtok.recognise.doubts import Aligned, Word, detect_mismatch, estimate_confidence, judge
from hmmtok.recognise.loose_search import LoosePath, LooseSearch
from hmmtok.recognise.results import spans_of
from hmmtok.recognise.stretches import cut_stretches

log = logging.getLogger(__name__)

Transcripts = Mapping[str, Sequence[str]]

LEAST_TO_LEARN_FROM = 0.02  # confidence
NAMES_IN_A_LINE = 50


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    title = "Alignment"

    beam: float | None = option(
        None,
        "Paths this far below the best log score are dropped. By default it follows the model.",
        low=1e-3,
        high=np.inf,
    )


@dataclass(frozen=True)
class Text:
    words: list[str]
    gaps: tuple[int, ...]  # of its utterance's clock


def align_loosely(block: Block[Text], model: Model, beam: float) -> tuple[Stats, list[LoosePath | None]]:
    """The model's lexicon has the words as they are typed."""
    lexicon = model.lexicon or {}
    used = {word: lexicon[word] for item in block.items for word in item.input.words if word in lexicon}
    compiler, raw = LooseCompiler(model, used), block.read()
    (features, bonus), silent = model.observe(block, raw), model.pipeline.silent(block, raw)
    return {}, [
        LooseSearch(
            compiler, item.input.words, Observations(features[part], bonus[part]), silent[part], item.input.gaps, beam
        ).run()
        for item, part in zip(block.items, block.slices(), strict=True)
    ]


def spell_tokens(model: Model, tokens: Sequence[str], lexicon: Lexicon | None) -> Lexicon:
    """By the lexicon, which is by default the model's; but a model of letters spells words itself."""
    if lexicon is None and "letters" in model.info:
        units = [unit for unit in model.units if unit != model.silence]
        return Alphabet(tuple(model.info["letters"])).spell(tokens, units)
    return look_up(tokens, lexicon or model.lexicon or {})


def list_tokens(transcripts: Transcripts, keys: Sequence[str]) -> list[str]:
    known = name_set(keys)
    return list(dict.fromkeys(token for key, tokens in transcripts.items() if key in known for token in tokens))


def attach_texts(corpus: Corpus, transcripts: Transcripts, spelled: Lexicon, silence: str | None) -> Corpus[Text]:
    """Whole utterances. Punctuation and the name of silence are no words; unknown words are warned of."""

    def counts(token: str) -> bool:
        return token in spelled or (is_word(token) and composed(token) != composed(silence or ""))

    matched = match_transcripts(corpus.whole(), transcripts)
    texts = [Text(list(filter(counts, item.input)), corpus.clock(item.key).places) for item in matched.items]
    words = dict.fromkeys(word for text in texts for word in text.words)
    unknown = [word for word in words if word not in spelled]
    if unknown and len(unknown) == len(words):
        raise HmmtokError(
            f"{corpus.source}: no word of its transcripts ({', '.join(unknown[:3])}) can be spelled; "
            "give the model or the lexicon of this language"
        )
    if unknown:
        log.warning(
            "%d words have no pronunciation, and are aligned as unknown speech; a lexicon can give them one",
            len(unknown),
        )
    for first in range(0, len(unknown), NAMES_IN_A_LINE):
        log.warning("unknown: %s", " ".join(unknown[first : first + NAMES_IN_A_LINE]))
    return matched.with_inputs(texts)


def search_texts(
    model: Model, corpus: Corpus[Text], options: AlignOptions, runner: Runner
) -> Iterator[LoosePath | None]:
    return runner.stream(align_loosely, corpus.blocks(), model, options.beam or training_beam(model))


def keep_trusted(
    model: Model, corpus: Corpus[Text], options: AlignOptions, runner: Runner, least: float = LEAST_TO_LEARN_FROM
) -> Corpus[list[str]]:
    """The stretches where the text and the speech agree: known words in a row, of more than the `least` confidence."""
    stretches: list[Item[list[str]]] = []
    shift = model.pipeline.frame_shift
    for item, path in zip(corpus.items, search_texts(model, corpus, options, runner), strict=True):
        if path and not detect_mismatch(item.input.words, path, model):
            trusted = estimate_confidence(item.input.words, path, model) > least
            stretches += cut_stretches(item, item.input.words, path.words, trusted, shift)
    return corpus.with_items(stretches)


def align_texts(model: Model, corpus: Corpus[Text], options: AlignOptions, runner: Runner) -> Iterator[Aligned]:
    """One whose transcript is not its own comes with no words, and counts as skipped."""
    if trained := model.speaker_training:
        first_pass = drop_speaker_training(model)
        if (stretches := keep_trusted(first_pass, corpus, options, runner, least=0)).items:
            fitter, networks = (
                SpeakerFitter(model, trained.vtln, trained.fmllr),
                compile_networks(stretches, model, runner),
            )
            corpus = corpus.transformed(fit_speakers(networks, fitter, runner, first_pass))
    tally = Tally("aligned")
    paths = zip(corpus.items, search_texts(model, corpus, options, runner), strict=True)
    for key, pair in corpus.with_speechless((item.key, (item.input, path)) for item, path in paths):
        if pair is None or pair[1] is None:
            tally.skip(key, "it has too few frames" if pair else "it holds no speech")
            continue
        result = judge(key, pair[0].words, pair[1], model, corpus.clock(key))
        if result.is_mismatch:
            tally.skip(key, "its transcript does not match its speech; check that it is the right transcript")
        tally.done += not result.is_mismatch
        yield result
    tally.finish(corpus.source)


def is_strict(model: Model) -> bool:
    """Discovered units fit words too loosely to judge them, and a string of units is no transcript."""
    return not model.lexicon


def align_transcripts(
    model: Model,
    corpus: Corpus,
    transcripts: Transcripts,
    lexicon: Lexicon | None,
    options: AlignOptions,
    runner: Runner,
    strict: bool = False,
) -> Iterator[Aligned]:
    """If `strict`, every word is forced onto the speech, and all the speech into words and pauses."""
    corpus = model.pipeline.conform(corpus)
    tokens = list_tokens(transcripts, corpus.all_keys)
    spelled = spell_tokens(model, tokens, lexicon)
    if not (strict or is_strict(model)):
        texts = attach_texts(corpus, transcripts, spelled, model.silence)
        yield from align_texts(model.replace(lexicon=spelled or model.lexicon), texts, options, runner)
        return
    if lexicon or model.lexicon:
        model = model.replace(lexicon=spelled or lexicon or model.lexicon)
        transcripts = {key: [t for t in own if t in spelled or is_word(t)] for key, own in transcripts.items()}
    typed, shift = name_set(tokens), model.pipeline.frame_shift
    names = [typed.spelling(word) for word in name_set(model.lexicon or model.units)]
    for result in align_corpus(model, corpus, transcripts, runner, options.beam):
        words = [Word(*span, 1.0) for span in spans_of(result.words, names, shift)]
        yield Aligned(result.key, words, spans_of(result.units.joined(model.silence_unit), model.units, shift), [])
