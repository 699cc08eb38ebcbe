"""How long the audio behind each id of a CTM lasts."""

import logging
import math
from collections.abc import Collection
from functools import cache

from hmmtok.errors import HmmtokError, some
from hmmtok.io.audio.reader import audio_info
from hmmtok.io.kaldi.datadir import load_audio_list
from hmmtok.io.keys import FOLDER_JOINER
from hmmtok.io.names import NameMap
from hmmtok.io.streams import Target

log = logging.getLogger(__name__)


def audio_lengths(audio: Target, keys: Collection[str]) -> dict[str, float]:
    """In seconds. An id is a recording, an utterance, or `recording-channel` as read_ctm names one of several."""
    listed = load_audio_list(audio)
    recordings, utterances = NameMap((one.recording, one) for one in listed), NameMap((one.key, one) for one in listed)
    info, lengths, labelled = cache(audio_info), {}, set()
    for key in keys:
        stem, _, side = key.rpartition(FOLDER_JOINER)
        if one := recordings.get(key):
            lengths[key] = info(one.source).seconds
        elif one := utterances.get(key):
            lengths[key] = min(info(one.source).seconds, one.end or math.inf) - one.start
        elif (one := recordings.get(stem)) and _is_side(side, info(one.source).channels):
            lengths[key] = info(one.source).seconds
        else:
            continue
        labelled.add(one.recording)
    if unknown := [key for key in keys if key not in lengths]:
        raise HmmtokError(
            f"{audio}: has no recording for {len(unknown)} of the {len(keys)} ids ({some(unknown)}), as its own are "
            f"like {some(recordings)}; give the audio that was decoded"
        )
    if spare := [name for name in recordings if name not in labelled]:
        log.warning("%s: %d recordings have no labels, and are not exported: %s", audio, len(spare), some(spare))
    return lengths


def _is_side(name: str, channels: int) -> bool:
    """take-2 is no side of a mono take."""
    return channels > 1 and any(name in (str(number + 1), chr(ord("A") + number)) for number in range(channels))
