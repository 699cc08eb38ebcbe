"""Cutting the runs of trusted words out of aligned utterances, to train or adapt on."""

from collections.abc import Iterator, Sequence

import numpy as np

from hmmtok.features.corpus import Item
from hmmtok.hmm.network import FILLER, Tokens

# In seconds.
LONGEST_WHOLE = 30.0  # an utterance that is trusted throughout stays whole up to this
ENOUGH, TOO_LONG = 2.0, 10.0  # a run then ends at its next pause; or at its next word


def cut_stretches(
    item: Item, words: Sequence[str], tokens: Tokens, trusted: np.ndarray, frame_shift: float
) -> Iterator[Item[list[str]]]:
    """`tokens` are labelled by their places in `words`, and `trusted` has a flag for each. A pause is shared out."""
    labels, starts = tokens.labels.tolist(), tokens.starts.tolist()
    said = [token for token, label in enumerate(labels) if label != FILLER]
    if trusted[said].all() and len(said) == len(words) and item.frames * frame_shift <= LONGEST_WHOLE:
        yield item.with_input(list(words))
        return
    run: list[int] = []

    def edge(token: int, boundary: int) -> int:
        is_pause = 0 <= token < len(labels) and labels[token] == FILLER
        return (starts[token] + starts[token + 1]) // 2 if is_pause else starts[boundary]

    for token in [*said, None]:
        if run:
            seconds, last = (starts[run[-1] + 1] - starts[run[0]]) * frame_shift, run[-1]
            goes_on = token is not None and trusted[token] and labels[token] == labels[last] + 1
            if not goes_on or seconds > (TOO_LONG if token == last + 1 else ENOUGH):
                first, end = edge(run[0] - 1, run[0]), edge(last + 1, last + 1)
                yield item.with_input([words[labels[own]] for own in run]).cut(first, end, f"{item.key} {first}")
                run = []
        if token is not None and trusted[token]:
            run.append(token)
