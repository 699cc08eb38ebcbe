"""Decoding: the unit loop by its own kernel, and everything else through a network."""

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Block
from hmmtok.hmm.compile import Compiler, loop_grammar
from hmmtok.hmm.lm import dense_bigram, grammar_from_lm
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import Network, StatePath, Tokens, unit_loop
from hmmtok.hmm.search import MAX_ACTIVE, Observations, Search
from hmmtok.io.language.arpa import END, START, NgramModel
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.io.names import name_set
from hmmtok.options import Options, option
from hmmtok.simd import kernels

log = logging.getLogger(__name__)

UNKNOWN_WORDS = ("<unk>", "<UNK>")


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    lm_weight: float | None = option(None, "Weight of the language model. By default the model's.", low=0, high=1000)
    insertion_penalty: float | None = option(
        None, "Taken off the log score for each token. By default the model's.", low=-1e4, high=1e4
    )
    beam: float | None = option(
        None,
        "Paths this far below the best log score are dropped. By default it follows the weights.",
        low=1e-3,
        high=np.inf,
    )
    max_active: int = option(MAX_ACTIVE, "Most states kept in a frame.", low=1)
    exact: bool = option(False, "Score every Gaussian of a unit loop, where selection would skip unlikely states.")


@dataclass(frozen=True)
class LoopWeights:
    bigram: np.ndarray
    initial: np.ndarray
    final: np.ndarray

    def kernel(self, model: Model) -> kernels.Loop:
        return kernels.Loop(model.unit_start, *model.transitions, self.bigram, self.initial, self.final)


@dataclass(frozen=True)
class Decoder:
    model: Model
    space: LoopWeights | Network
    beam: float
    max_active: int = MAX_ACTIVE
    exact: bool = False
    hasty: bool = False  # see Model.selection

    @classmethod
    def build(
        cls,
        model: Model,
        options: SearchOptions,
        lm: NgramModel | None = None,
        grammar: Grammar | None = None,
        lexicon: Lexicon | None = None,
    ) -> "Decoder":
        """Words if there is a lexicon, here or in the model, and units otherwise."""
        lm_weight = model.search_weights.lm_weight if options.lm_weight is None else options.lm_weight
        penalty = (
            model.search_weights.insertion_penalty if options.insertion_penalty is None else options.insertion_penalty
        )
        lexicon = lexicon or model.lexicon
        if not (lm or grammar or lexicon) and model.lms:
            lm = model.lms[-1]
        space: LoopWeights | Network
        if grammar or lm:
            wanted = [word for _, _, word, _ in grammar.arcs] if grammar else lm.words if lm else []
            _check_vocabulary(wanted, name_set(lexicon or model.units), bool(lexicon), strict=bool(grammar))
        if lexicon or grammar or model.tree or (lm and lm.order > 2):
            compiler = Compiler(model, lexicon)
            grammar = grammar or (grammar_from_lm(lm) if lm else loop_grammar(compiler.words))
            if missing := set(compiler.missing(set(map(itemgetter(2), grammar.arcs)))):
                grammar = Grammar([arc for arc in grammar.arcs if arc[2] not in missing], grammar.finals)
            if not grammar.has_sentence():
                raise HmmtokError("the grammar has no way from its start to a final state, unless by <unk>; add one")
            space = compiler.compile(grammar, lm_weight, penalty)
        else:
            count = len(model.units)
            uniform = np.full((count, count), -np.log(count)), np.full(count, -np.log(count)), np.zeros(count)
            tables = dense_bigram(lm, model.units) if lm else uniform
            bigram, initial, final = (table * max(lm_weight, 1e-30) for table in tables)  # never 0 * -inf
            space = LoopWeights(bigram - penalty, initial - penalty, final)
        # Words that the model was not trained on fit it loosely, and the right one may trail far behind for a while.
        beam_per_dim = 1 if not lexicon else 3 if model.lexicon else 12
        beam = options.beam or (model.pipeline.dim * beam_per_dim + 10 * lm_weight + abs(penalty))
        return cls(model, space, beam, options.max_active, options.exact)

    @property
    def words(self) -> list[str]:
        return self.space.words if isinstance(self.space, Network) else self.model.units

    @cached_property
    def search(self) -> Search:
        space = self.space
        return Search(self.model, space if isinstance(space, Network) else unit_loop(self.model, *vars(space).values()))

    @cached_property
    def loop(self) -> kernels.Loop | None:
        return self.space.kernel(self.model) if isinstance(self.space, LoopWeights) else None

    def observations(self, block: Block) -> Iterator[Observations]:
        raw = block.read()
        (features, bonus), boundary = self.model.observe(block, raw), self.model.boundary_weights(block, raw)
        speaker, adapted = None, self.model
        for item, part in zip(block.items, block.slices(), strict=True):
            seen = Observations(features[part], bonus[part], boundary=None if boundary is None else boundary[part])
            if item.transform and item.transform.means:
                if item.speaker != speaker:
                    speaker, adapted = item.speaker, self.model.with_means_moved(item.transform.means)
                seen.mixtures = adapted.mixtures
            yield seen

    @cached_property
    def _selection(self) -> tuple[kernels.Mixtures | None, float]:
        return (None, 0.0) if self.exact else self.model.selection(self.hasty)

    def scores(self, seen: Observations) -> np.ndarray:
        """[frame][padded pdf]"""
        if seen.mixtures:
            return seen.mixtures.score(seen.features, seen.silence_bonus)
        return self.model.mixtures.score(seen.features, seen.silence_bonus, *self._selection)

    def best_path(self, seen: Observations) -> StatePath | None:
        if self.loop is None:
            trellis = self.trellis(seen)
            return StatePath.through(self.search.network, *trellis.best_path()) if trellis else None
        table = self.scores(seen)
        score = self.loop.forward(table, seen.boundary, False)
        return trace_loop(self.loop, table, score, seen.boundary) if score > -np.inf else None

    def best_paths(self, block: Block) -> list[StatePath | None]:
        """Of each item. A loop of units takes them all in one call, during which other threads have the GIL."""
        if self.loop is None or any(item.transform and item.transform.means for item in block.items):
            return list(map(self.best_path, self.observations(block)))
        model, raw = self.model, block.read()
        (features, bonus), boundary = model.observe(block, raw), model.boundary_weights(block, raw)
        scores, pdfs, units, firsts, ends = self.loop.best_paths(
            model.mixtures, *self._selection, features, block.starts, bonus, boundary
        )
        tokens = (Tokens(units[first : end - 1], firsts[first:end]) for first, end in pairwise([0, *ends.tolist()]))
        found = zip(scores.tolist(), block.slices(), tokens, strict=True)
        return [StatePath(score, pdfs[part], own, own) if score > -np.inf else None for score, part, own in found]

    def alignment(self, block: Block) -> np.ndarray:
        """The pdf of each frame of the block on its best path; -1 where there is none."""
        paths = zip(block.items, self.best_paths(block), strict=True)
        return np.concatenate([path.pdfs if path else np.full(item.frames, -1, np.int32) for item, path in paths])

    def trellis(self, seen: Observations) -> kernels.Trellis | None:
        if self.loop is not None and seen.scores is None:
            seen = Observations(seen.features, scores=self.scores(seen), boundary=seen.boundary)
        return self.search.trellis(seen, self.beam, max_active=self.max_active)


def trace_loop(
    loop: kernels.Loop,
    table: np.ndarray,
    score: float,
    boundary: np.ndarray | None = None,
    uniforms: np.ndarray | None = None,
) -> StatePath:
    pdfs, units, starts = loop.trace(table, boundary, uniforms)
    tokens = Tokens(units, np.append(starts, np.int32(len(pdfs))))
    return StatePath(score, pdfs, tokens, tokens)


def _check_vocabulary(words: Iterable[str | None], known: Collection[str], has_lexicon: bool, strict: bool) -> None:
    """A language model may know more words than can be recognised; a grammar was written for this task, and may not."""
    wanted = [word for word in dict.fromkeys(words) if word and word not in (START, END, *UNKNOWN_WORDS)]
    missing = [word for word in wanted if word not in known]
    cause = "are not in the lexicon" if has_lexicon else "are not units of the model"
    message = f"{len(missing)} words of the {'grammar' if strict else 'language model'} {cause} ({some(missing, 10)})"
    if not wanted:
        raise HmmtokError("the grammar or language model holds no words; add some")
    if missing and (strict or len(missing) == len(wanted)):
        raise HmmtokError(f"{message}; {'add them to it' if has_lexicon else 'give --lexicon'}")
    if missing:
        log.warning("%s, and cannot be recognised", message)
