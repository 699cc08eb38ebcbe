"""Learn a speech tokenizer from untranscribed audio, and put it to work.

The names in `__all__` are the public API. They are imported on first use, so that the command line starts quickly.
"""

from typing import TYPE_CHECKING, Any

from hmmtok import moved as _moved  # noqa: F401
from hmmtok.errors import HmmtokError

if TYPE_CHECKING:
    from hmmtok.api import (
        Tokenizer,
        TopicClassifier,
        align,
        compute_features,
        decode,
        discover,
        find_terms,
        load,
        load_classifier,
        search_terms,
        train_classifier,
        update_index,
    )

__all__ = [
    "HmmtokError",
    "Tokenizer",
    "TopicClassifier",
    "align",
    "compute_features",
    "decode",
    "discover",
    "find_terms",
    "load",
    "load_classifier",
    "search_terms",
    "train_classifier",
    "update_index",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hmmtok' has no attribute {name!r}")
    from hmmtok import api

    return getattr(api, name)
