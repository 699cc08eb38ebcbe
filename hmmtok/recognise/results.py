"""Writing what was recognised: token tables, CTMs, lattices and posteriorgrams."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hmmtok.features.corpus import Corpus
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import tokenizer_id
from hmmtok.hmm.network import Tokens
from hmmtok.io.kaldi.datadir import Placement
from hmmtok.io.kaldi.tables import write_matrices, write_tokens
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.io.language.lattices import write_lattices
from hmmtok.io.provenance import mark_tokenizer
from hmmtok.io.streams import Target, open_text_output
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.decoding import DecodeOptions, Language, Recognised, decode_corpus, prepare_decoding


@dataclass(frozen=True)
class Destinations:
    tokens: Target | None = None
    ctm: Target | None = None
    unit_ctm: Target | None = None
    scores: Target | None = None
    lattices: Target | None = None
    posteriors: Target | None = None


def unit_files(folder: Path) -> Destinations:
    return Destinations(folder / "units.txt", folder / "units.ctm")


def spans_of(tokens: Tokens, names: Sequence[str], frame_shift: float, start: float = 0.0) -> list[Span]:
    """Pauses between words are left out."""
    times = (start + tokens.starts * frame_shift).tolist()
    return [Span(times[k], times[k + 1], names[label]) for k, label in enumerate(tokens.labels.tolist()) if label >= 0]


def merge_pauses(tokens: Tokens, names: Sequence[str], model: Model) -> Tokens:
    """A long pause may pass through the silence unit several times; it is one token all the same."""
    return tokens.joined(model.silence_unit) if names == model.units else tokens


def write_results(
    results: Iterable[Recognised],
    words: Sequence[str],
    model: Model,
    to: Destinations,
    placements: Mapping[str, Placement],
) -> None:
    """With N-best lists, the tokens' keys are `utterance-1` and so on. CTMs are on the recordings' clocks."""
    with ExitStack() as files:
        put_tokens = to.tokens and files.enter_context(write_tokens(to.tokens))
        scores = to.scores and files.enter_context(open_text_output(to.scores))
        put_lattice = to.lattices and files.enter_context(write_lattices(to.lattices))
        shift = model.pipeline.frame_shift
        put_posteriors = to.posteriors and files.enter_context(write_matrices(to.posteriors, frame_shift=shift))
        put_ctm, put_unit_ctm = (target and files.enter_context(write_ctm(target)) for target in (to.ctm, to.unit_ctm))
        for result in results:
            said = merge_pauses(result.words, words, model)
            strings = {f"{result.key}-{rank}": entry for rank, entry in enumerate(result.nbest, 1)}
            for key, (score, labels) in (strings or {result.key: (result.score, said.labels.tolist())}).items():
                if put_tokens:
                    put_tokens(key, [words[label] for label in labels if label >= 0])
                if scores:
                    scores.write(f"{key} {score:.3f}\n")
            recording, start, channel = placements.get(result.key, (result.key, 0.0, "1"))
            if put_ctm:
                put_ctm(recording, spans_of(said, words, shift, start), channel)
            if put_unit_ctm:
                put_unit_ctm(
                    recording, spans_of(result.units.joined(model.silence_unit), model.units, shift, start), channel
                )
            if put_lattice and result.lattice:
                put_lattice(result.key, result.lattice)
            if put_posteriors and result.posteriors is not None:
                put_posteriors(result.key, result.posteriors)
    for target in (to.tokens, to.lattices, to.posteriors):
        if target:
            mark_tokenizer(target, tokenizer_id(model))


def write_units(
    model: Model,
    corpus: Corpus,
    options: DecodeOptions,
    to: Destinations,
    placements: Mapping[str, Placement],
    runner: Runner,
) -> None:
    """Decode with nothing but the model, and write the results."""
    decoder, corpus = prepare_decoding(model, corpus, Language(), options, runner)
    write_results(decode_corpus(decoder, corpus, runner), decoder.words, model, to, placements)
