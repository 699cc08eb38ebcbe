"""Slips in topic labels. Each would silently make a topic of its own, and spoil the mean error rate."""

import logging
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

from hmmtok.errors import MAX_WARNINGS, HmmtokError, some
from hmmtok.io.names import Spellings, phrase

log = logging.getLogger(__name__)

MAX_TOPIC_LENGTH = 4096  # characters
FEWEST_DOCUMENTS = 3
SMALLEST_SHARE = 0.1  # of the median topic's documents
# A sign or a point belongs to its number: -1 is not 1, nor is 1.1 11.
_PIECES = re.compile(r"^-\d|(?<=\d)[-.,:/]\d|.", re.DOTALL)


def _outline(topic: str) -> str:
    """Without case, width, punctuation, spaces and invisible characters."""
    pieces = _PIECES.findall(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", topic).casefold()))
    return "".join(piece for piece in pieces if unicodedata.category(piece[-1])[0] not in "PZC") or topic


def warn_of_lookalikes(labels: Iterable[str], other_topics: Iterable[str] = ()) -> None:
    """`labels` has each document's topic. `other_topics`, such as a classifier's, are compared with them too."""
    spellings = Spellings(form=phrase)
    sizes = Counter(spellings[label] for label in labels)
    alike: dict[str, list[str]] = {}
    for topic in dict.fromkeys([*dict(sizes.most_common()), *(spellings[topic] for topic in other_topics)]):
        alike.setdefault(_outline(topic), []).append(topic)
    for topics in [topics for topics in alike.values() if len(topics) > 1][:MAX_WARNINGS]:
        log.warning(
            "the labels %s differ only in case, width or punctuation, but count as different topics; "
            "if they are one, spell them alike",
            some((f"{topic[:60]!r} ({sizes[topic]} labelled)" for topic in topics), 5),
        )


def check_topics(labels: Mapping[str, str]) -> None:
    """For the documents that a classifier is to learn from."""
    sizes = Counter(labels.values())
    if len(longest := max(sizes, key=len)) > MAX_TOPIC_LENGTH:
        raise HmmtokError(
            f"the topic {longest[:60]!r}... is past the limit of {MAX_TOPIC_LENGTH} characters; "
            "give labels as `document topic` lines"
        )
    warn_of_lookalikes(labels.values())
    fewest = max(FEWEST_DOCUMENTS, SMALLEST_SHARE * statistics.median(sizes.values()))
    if small := sorted((size, topic) for topic, size in sizes.items() if size < fewest):
        log.warning(
            "%d of %d topics have too few documents to learn well: %s; check their spelling, or label more",
            len(small),
            len(sizes),
            some((f"{topic[:60]!r} has {size}" for size, topic in small), 10),
        )
