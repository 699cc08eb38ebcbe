"""Writing alignments, on the recordings' clocks: CTMs, and annotated copies for Praat and ELAN."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hmmtok.io.kaldi.datadir import Placement
from hmmtok.io.labels.annotated import write_annotated
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.io.labels.transcripts import Transcribed
from hmmtok.io.outputs import open_folder
from hmmtok.io.streams import Target
from hmmtok.recognise.doubts import Aligned

log = logging.getLogger(__name__)

MOST_WARNINGS = 5
TIERS = ("words", "phones", "doubtful")


@dataclass(frozen=True)
class AlignmentFiles:
    words: Target
    units: Target | None
    doubts: Target | None

    @classmethod
    def in_folder(cls, folder: Path) -> "AlignmentFiles":
        return cls(folder / "words.ctm", folder / "phones.ctm", folder / "doubtful.ctm")


def write_alignments(
    results: Iterable[Aligned], to: AlignmentFiles, placements: Mapping[str, Placement], confidence: bool
) -> None:
    """Doubtful stretches are warned of too."""
    count, seconds = 0, 0.0
    with ExitStack() as files:
        writers = [files.enter_context(write_ctm(target)) if target else None for target in vars(to).values()]
        for result in results:
            recording, start, channel = placements.get(result.key, (result.key, 0.0, "1"))
            words = result.words if confidence else [word[:3] for word in result.words]
            for write, spans in zip(writers, (words, result.units, result.doubts), strict=True):
                if write:
                    write(recording, [(start + span[0], start + span[1], *span[2:]) for span in spans], channel)
            for first, end, label in result.doubts:
                level = logging.WARNING if count < MOST_WARNINGS else logging.DEBUG
                log.log(level, "%s: doubtful from %.2f to %.2f s: %s", recording, start + first, start + end, label)
                count, seconds = count + 1, seconds + end - first
    if count:
        where = f"{to.doubts} lists them" if to.doubts else "--doubtful=FILE lists them"
        log.warning("%d stretches, of %.1f s in all, are doubtful; %s", count, seconds, where)


def place_utterances(transcribed: Transcribed) -> dict[str, Placement]:
    return {one.key: one.placement for one in transcribed.utterances}


def write_annotations(results: Iterable[Aligned], transcribed: Transcribed, silence: str | None, folder: Path) -> None:
    """Each transcribed tier of a recording gets its own tiers of words, phones and doubts."""
    placements = place_utterances(transcribed)
    found: dict[str, dict[str, list[Aligned]]] = defaultdict(lambda: defaultdict(list))
    for result in results:
        found[placements[result.key].recording][transcribed.tiers.get(result.key, "")].append(result)
    with open_folder(folder) as save:
        for recording, by_tier in found.items():
            tiers: dict[str, list[Span]] = defaultdict(list)
            for result, prefix in ((one, f"{tier} " * (len(by_tier) > 1)) for tier in by_tier for one in by_tier[tier]):
                start, phones = placements[result.key].start, [span for span in result.units if span.label != silence]
                for name, spans in zip(
                    TIERS, ([Span(*word[:3]) for word in result.words], phones, result.doubts), strict=True
                ):
                    tiers[prefix + name] += [Span(start + span[0], start + span[1], span[2]) for span in spans]
            source, original = transcribed.sources[recording], transcribed.files.get(recording)
            write_annotated(
                save, folder, recording, source, original, {name: sorted(own) for name, own in tiers.items()}
            )
