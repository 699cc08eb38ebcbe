"""Finding an utterance's silence, and the strings that compete with its first-pass string by putting words there."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmtok.adapt.silence_gpd import Contest
from hmmtok.hmm.compile import Compiler
from hmmtok.hmm.decoder import Decoder
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import NO_LABEL
from hmmtok.hmm.search import Observations, Search
from hmmtok.io.language.grammar import Grammar
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.options import Options, option
from hmmtok.simd import kernels

FORCING_BONUS = 1000.0  # for silence, in a frame that the end-pointer gives to it
MOST_BLIND_WORDS = 16

Path = tuple[float, np.ndarray, np.ndarray, np.ndarray]  # score, pdfs, arcs, and the frame after each arc
Competitor = tuple[float, np.ndarray]  # its lead over the correct path in log score, and the pdf of each frame


@dataclass(frozen=True, kw_only=True)
class CompetitorOptions(Options):
    silence_from: str = option(
        "first-pass", "What finds the silence: a first decode, or an end-pointer.", choices=("first-pass", "energy")
    )
    first_pass_penalty: float = option(0.0, "Insertion penalty of the first decode.", low=-1e4, high=1e4)
    competitors: str = option(
        "acoustic",
        "The best strings under --insertion-bonus, or each word put before and after the first-pass string.",
        choices=("acoustic", "blind"),
    )
    num_competitors: int = option(4, "Acoustically driven competitors.", low=1, high=1000)
    insertion_bonus: float = option(100.0, "What each token gains in the search for them.", low=0, high=1e4)


@dataclass(frozen=True)
class CompetitorFinder:
    decoder: Decoder  # with the unadapted model, and no insertion penalty
    lexicon: Lexicon | None
    options: CompetitorOptions

    @cached_property
    def labels(self) -> np.ndarray:
        """The arcs' words. In a loop of units silence is a token too, but it earns no bonus and does not compete."""
        network = self.decoder.search.network
        pauses = (network.node_unit[network.target] == self.decoder.model.silence_unit) | (network.label < 0)
        return np.where(pauses, NO_LABEL, network.label).astype(np.int32)

    @cached_property
    def first_pass(self) -> Search:
        return self._with_bonus(-self.options.first_pass_penalty)

    @cached_property
    def eager(self) -> Search:
        return self._with_bonus(self.options.insertion_bonus)

    @cached_property
    def pause_searches(self) -> tuple[Search, Search]:
        """For a pause alone, and for a pause with one word in it."""
        model = self.decoder.model
        lexicon = self.lexicon or {unit: [(1.0, (unit,))] for unit in model.units if unit != model.silence}
        compiler, one_word = Compiler(model, lexicon), Grammar([(0, 1, word, 0.0) for word in lexicon], {1: 0.0})
        return Search(model, compiler.compile(Grammar([], {0: 0.0}))), Search(model, compiler.compile(one_word))

    def contest(self, model: Model, seen: Observations, quiet: np.ndarray | None = None) -> Contest | None:
        """Under `model`; None if no competitor puts speech in the silence. `quiet` is the end-pointer's verdict.

        The first pass never uses adapted parameters: once silence took a faint word, it would learn to take more.
        """
        bonus = seen.silence_bonus if quiet is None else quiet * np.float32(FORCING_BONUS)
        trellis = self._search(self.first_pass, Observations(seen.features, bonus), self.options.first_pass_penalty)
        if trellis is None:
            return None
        first = trellis.best_path()
        correct = first[1]
        silent = model.is_silence[correct] if quiet is None else model.is_silence[correct] & quiet
        if not silent.any():
            return None
        scores = model.mixtures.score(seen.features, seen.silence_bonus)
        blind = self.options.competitors == "blind"
        found = self._blind(scores, correct) if blind else self._acoustic(scores, first)
        competitors = [(lead, pdfs[silent]) for lead, pdfs in found if not model.is_silence[pdfs[silent]].all()]
        if not competitors:
            return None
        leads, paths = map(np.array, zip(*competitors, strict=True))
        return Contest(seen.features[silent], correct[silent], paths, leads)

    def log_score(self, path: Path, scores: np.ndarray) -> float:
        """A path's score with these emissions, and with no bonus or penalty."""
        _, pdfs, arcs, frames = path
        leaving = np.append(pdfs[1:] != pdfs[:-1], True)
        leaving[frames[frames > 0] - 1] = True
        self_loop, leave = self.decoder.model.transitions
        steps = scores[np.arange(len(pdfs)), pdfs] + np.where(leaving, leave[pdfs], self_loop[pdfs])
        return float(steps.sum(dtype=float) + self.decoder.search.network.weight[arcs].sum(dtype=float))

    def _with_bonus(self, bonus: float) -> Search:
        network = self.decoder.search.network
        weight = network.weight + np.float32(bonus) * (self.labels >= 0)
        return Search(self.decoder.model, dataclasses.replace(network, weight=weight))

    def _search(self, search: Search, seen: Observations, bonus: float) -> kernels.Trellis | None:
        return search.trellis(seen, self.decoder.beam + abs(bonus), max_active=self.decoder.max_active)

    def _acoustic(self, scores: np.ndarray, correct: Path) -> list[Competitor]:
        def words(path: Path) -> list[int]:
            return [label for label in self.labels[path[2]].tolist() if label >= 0]

        count, said, base = self.options.num_competitors, words(correct), self.log_score(correct, scores)
        trellis = self._search(self.eager, Observations(scores, scores=scores), self.options.insertion_bonus)
        paths = trellis.nbest(self.labels, count + 1) if trellis else []
        return [(self.log_score(path, scores) - base, path[1]) for path in paths if words(path) != said][:count]

    def _blind(self, scores: np.ndarray, correct: np.ndarray) -> list[Competitor]:
        """A word goes in the first pause and in the last, as far as it fits; the words between keep their times."""
        speech = np.flatnonzero(~self.decoder.model.is_silence[correct])
        edges = [slice(speech[0]), slice(speech[-1] + 1, None)] if len(speech) else [slice(None)]
        competitors: dict[int, Competitor] = {}
        for edge in (edge for edge in edges if len(correct[edge])):
            seen = Observations(scores[edge], scores=scores[edge])
            pause, word_in_pause = (search.trellis(seen, np.inf) for search in self.pause_searches)
            if not (pause and word_in_pause):
                continue
            labels = self.pause_searches[1].network.label
            for score, pdfs, arcs, _ in word_in_pause.nbest(labels, MOST_BLIND_WORDS):
                word = int(labels[arcs].max())
                lead, path = competitors.get(word) or (0.0, correct.copy())
                path[edge] = pdfs
                competitors[word] = lead + score - pause.score, path
        return list(competitors.values())
