"""The audio behind each id of a CTM, and how long it lasts."""

import logging
import math
from collections.abc import Collection
from functools import cache

from hmmtok.errors import HmmtokError, some
from hmmtok.io.audio.reader import audio_info
from hmmtok.io.kaldi.datadir import load_audio_list
from hmmtok.io.keys import FOLDER_JOINER
from hmmtok.io.labels.export_tiers import Extent
from hmmtok.io.names import NameMap
from hmmtok.io.streams import Target

log = logging.getLogger(__name__)


def audio_extents(audio: Target, keys: Collection[str], utterances_first: bool = False) -> dict[str, Extent]:
    """An id is a recording, an utterance, or `recording-channel` as read_ctm names one of several."""
    listed = load_audio_list(audio)
    recordings, utterances = NameMap((one.recording, one) for one in listed), NameMap((one.key, one) for one in listed)
    info, extents = cache(audio_info), NameMap[Extent]()
    for key in keys:
        stem, _, side = key.rpartition(FOLDER_JOINER)
        if key in utterances and (utterances_first or key not in recordings):
            one = utterances[key]
            start, end = one.start, one.end or math.inf
        elif key in recordings or (stem in recordings and _is_side(side, info(recordings[stem].source).channels)):
            one, start, end = recordings.get(key) or recordings[stem], 0.0, math.inf
        else:
            continue
        whole = info(one.source).seconds
        extents[key] = Extent(one.recording, one.source, start, min(whole, end) - start, whole)
    labelled = {extent.recording for extent in extents.values()}
    if unknown := [key for key in keys if key not in extents]:
        raise HmmtokError(
            f"{audio}: has no recording for {len(unknown)} of the {len(keys)} ids ({some(unknown)}), as its own are "
            f"like {some(recordings)}; give the audio that was decoded"
        )
    if spare := [name for name in recordings if name not in labelled]:
        log.warning("%s: %d recordings have no labels, and are not exported: %s", audio, len(spare), some(spare))
    return extents


def _is_side(name: str, channels: int) -> bool:
    """take-2 is no side of a mono take."""
    return channels > 1 and any(name in (str(number + 1), chr(ord("A") + number)) for number in range(channels))
