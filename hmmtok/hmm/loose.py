"""Networks for transcripts that may leave speech out, hold words that were not said, or hold unknown words.

They use two pdfs beyond the model's own, whose scores come from all of its pdfs together.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hmmtok.hmm.compile import PAUSE_WEIGHT, Compiler
from hmmtok.hmm.draft import Draft
from hmmtok.hmm.model import Model
from hmmtok.hmm.network import FILLER, NO_LABEL, Network
from hmmtok.hmm.search import Observations, Search
from hmmtok.io.language.lexicon import Lexicon
from hmmtok.simd import kernels

UNTRANSCRIBED = -3  # in place of an arc's word: speech that the text lacks
# Costs are in log likelihood, for features of USUAL_DIM dimensions.
USUAL_DIM = 39
UNTRANSCRIBED_COST = 120.0
SKIP_COST, FURTHER_SKIP_COST = 120.0, 6.0
ANY_SPEECH_COST = 0.3  # for each frame
ANY_SPEECH_SELF_LOOP = 0.95
PAUSE_IN_SPEECH_COST = 0.3  # for each frame, so that a pause at its edge is not taken into untranscribed speech
WIDENING = 2  # of Gaussian selection: a word is judged by its worst frames too
FEWEST_FRAMES, FRAMES_PER_LETTER = 3, 2  # of an unknown word


class LooseCompiler(Compiler):
    """An arc's word is its place in the transcript."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        super().__init__(model, lexicon or {model.units[0]: [(1.0, (model.units[0],))]})
        self.known = set(lexicon)
        self.scale = model.pipeline.dim / USUAL_DIM
        self.any_speech, self.any_sound = model.num_pdfs, model.num_pdfs + 1
        # To its neighbours' contexts, whatever is not a known word is a pause.
        self._edge = model.silence_unit if model.silence_unit >= 0 else len(model.units)

    def compile_words(self, words: Sequence[str], open_end: bool = False, free_start: int = 0) -> Network:
        """With `open_end`, the last words are free to be left; so are the first `free_start` words."""
        draft, endings = Draft(), []
        start, arrive, skipping = draft.node(), draft.node(), 0
        draft.arcs.append((start, arrive, 0.0, NO_LABEL))
        for place in range(len(words) + 1):
            leave = draft.node()
            draft.arcs.append((arrive, leave, PAUSE_WEIGHT if self._pause else 0.0, NO_LABEL))
            if self._pause:
                pause = draft.node(*self._pause)
                draft.arcs += [(arrive, pause, PAUSE_WEIGHT, FILLER), (pause, leave, 0.0, NO_LABEL)]
            other = draft.node(self._edge, [~self.any_sound] * FEWEST_FRAMES)
            entry = -UNTRANSCRIBED_COST * self.scale
            draft.arcs += [(leave, other, entry, UNTRANSCRIBED), (other, arrive, 0.0, NO_LABEL)]
            endings.append(leave)
            if place == len(words):
                break
            before, skipping, arrive = skipping, draft.node(self._edge), draft.node()
            draft.arcs += [(leave, skipping, -SKIP_COST * self.scale, NO_LABEL), (skipping, arrive, 0.0, NO_LABEL)]
            if place:
                draft.arcs.append((before, skipping, -FURTHER_SKIP_COST * self.scale, NO_LABEL))
            if place < free_start:
                draft.arcs.append((start, skipping, 0.0, NO_LABEL))
            draft.arcs += [(leave, node, weight, place) for node, weight in self._add_word(draft, words[place], arrive)]
        end = draft.node()
        draft.arcs += [(leave, end, 0.0, NO_LABEL) for leave in (endings if open_end else endings[-1:])]
        return draft.finish([], self.model)

    def _add_word(self, draft: Draft, word: str, end: int) -> list[tuple[int, float]]:
        if word in self.known:
            return [(self._spell(draft, names, end), math.log(p)) for p, names in self.lexicon[word]]
        letters = sum(map(str.isalnum, word)) if word[0] not in "<[{(" else 0
        node = draft.node(self._edge, [~self.any_speech] * max(FEWEST_FRAMES, FRAMES_PER_LETTER * min(letters, 10)))
        draft.arcs.append((node, end, 0.0, NO_LABEL))
        return [(node, 0.0)]

    def make_search(self, network: Network) -> Search:
        return Search(self.model, network, self._transitions)

    @cached_property
    def _transitions(self) -> tuple[np.ndarray, np.ndarray]:
        own = np.float32(math.log(ANY_SPEECH_SELF_LOOP)), np.float32(math.log(0.5))
        self_loop, leave = (
            np.append(usual, [more] * 2) for usual, more in zip(self.model.transitions, own, strict=True)
        )
        return self_loop, leave

    @cached_property
    def _speech_prior(self) -> np.ndarray:
        counts = (self.model.occupancy + 1) * ~self.model.is_silence
        return (counts / counts.sum()).astype(np.float32)

    @cached_property
    def _pause_pdfs(self) -> np.ndarray:
        return np.flatnonzero(self.model.is_silence)

    def score(self, seen: Observations, silent: np.ndarray) -> np.ndarray:
        """[frame][the model's pdfs, any speech, any sound]. Any speech is the mixture of all pdfs but silence's."""
        model = self.model
        coarse, beam = (None, 0.0) if seen.mixtures else model.selection()
        scores = (seen.mixtures or model.mixtures).score(seen.features, seen.silence_bonus, coarse, WIDENING * beam)
        speech = kernels.mix_scores(scores, self._speech_prior)
        pause = scores[:, self._pause_pdfs].max(axis=1, initial=-np.inf) - PAUSE_IN_SPEECH_COST
        table = np.empty((len(seen), model.num_pdfs + 2), np.float32)
        table[:, :-2] = scores[:, : model.num_pdfs]
        table[:, self.any_speech] = speech - ANY_SPEECH_COST * self.scale
        table[:, self.any_sound] = np.maximum(table[:, self.any_speech], pause)
        if self._pause:  # a bump that the detector knows for one is no speech, however badly silence fits it
            table[silent, self.any_sound] = pause[silent]
        return table
