"""Gathering all that a report shows."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import tokenizer_id
from hmmtok.io.kaldi.datadir import load_audio_list
from hmmtok.io.labels.ctm import ctm_rows
from hmmtok.io.labels.hits import Hit
from hmmtok.io.labels.topic_scores import TopicScores
from hmmtok.io.streams import Target
from hmmtok.io.text import read_lines
from hmmtok.report.overview import Overview, overviews
from hmmtok.report.phones import Comparison, name_phones
from hmmtok.report.recordings import Recordings
from hmmtok.report.survey import survey_ctm
from hmmtok.report.tape import Clip, Tape
from hmmtok.report.topics import NgramFinder, Telling
from hmmtok.report.units import Passage, Unit, count_units, listen, record_examples, show_passages
from hmmtok.score.detection import DetCurve
from hmmtok.score.topics import det_curves
from hmmtok.score.units import Alignments, UnitCounts

if TYPE_CHECKING:
    from hmmtok.topics.classifier import Classifier

log = logging.getLogger(__name__)

MIN_RATE, MAX_RATE = 8000, 16000
MAX_TERMS = 60
HITS_EACH = 8
TASK_SHARE = 0.3  # of the tape that is left, for topics and again for hits


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What a page may show besides the units."""

    reference: Alignments | None = None  # on the CTM's clocks
    classifier: "Classifier | None" = None
    scores: TopicScores | None = None  # with `labels`, for DET curves
    labels: Mapping[str, str] | None = None
    hits: Sequence[Hit] | None = None
    faults: Mapping[str, Sequence[str]] | None = None  # by utterance, from a run that has just read the audio


@dataclass
class Contents:
    model: Model
    num_recordings: int
    units: dict[str, Unit]
    passages: list[Passage]
    tape: Tape
    counts: UnitCounts | None = None
    curves: dict[str, DetCurve] = field(default_factory=dict)
    topics: dict[str, list[Telling]] = field(default_factory=dict)
    num_topics: int = 0
    hits: dict[str, list[tuple[Hit, Clip | None]]] | None = None
    num_terms: int = 0
    overviews: list[Overview] = field(default_factory=list)


def gather(model: Model, audio: Target, ctm: Target, extras: Extras) -> Contents:
    if extras.scores is not None and extras.labels is None:
        raise HmmtokError("DET curves need the true topics as well as the scores; give --labels")
    curves = {} if extras.scores is None else det_curves(extras.labels or {}, extras.scores)
    rate = min(MAX_RATE, max(MIN_RATE, model.pipeline.front_end.rate)) if model.pipeline.front_end else MAX_RATE
    recordings, tape = Recordings(load_audio_list(audio), rate), Tape(rate)

    rows, comparison, finder = ctm_rows(read_lines(ctm), ctm), None, None
    if extras.reference is not None:
        comparison = Comparison(extras.reference)
        rows = comparison.watch(rows)
    if extras.classifier is not None:
        finder = NgramFinder(extras.classifier, tokenizer_id(model), model.units, extras.labels or {}, recordings)
        rows = finder.watch(rows)
    survey = survey_ctm(rows, model.units, ctm, model.silence)
    if unknown := recordings.note_lengths(survey.ends):
        if len(unknown) == len(survey.ends):
            raise HmmtokError(
                f"{ctm}: its ids ({some(unknown)}) match no recording in {audio} ({some(recordings.utterances)}); "
                "give the audio that was decoded"
            )
        log.warning("%s: %d ids are not in %s, and so give no sound: %s", ctm, len(unknown), audio, some(unknown))

    units = count_units(survey.durations)
    counts = comparison.counts(key for key, _ in survey.ends) if comparison else None
    if counts:
        name_phones(units, counts)
    heard = listen(survey, units, recordings)
    if not any(unit.tokens for unit in units.values()):
        cause = next(iter(recordings.failures.values()), f"the times in {ctm} cover no sample; check them")
        raise HmmtokError(f"{audio}: no sound could be read: {cause}")
    passages = show_passages(heard, comparison.phones if comparison else {}, tape)
    contents = Contents(model, len({key for key, _ in survey.ends}), units, passages, tape, counts, curves)
    if finder:
        finder.record(tape, TASK_SHARE * tape.seconds_left)
        contents.topics, contents.num_topics = finder.topics, finder.num_topics
    if extras.hits is not None:
        contents.hits = _best_hits(extras.hits, recordings, tape, audio)
        contents.num_terms = len({hit.term for hit in extras.hits})
    record_examples(units, tape)
    contents.overviews = overviews(survey, recordings, extras.faults)
    return contents


def _best_hits(
    hits: Sequence[Hit], recordings: Recordings, tape: Tape, audio: Target
) -> dict[str, list[tuple[Hit, Clip | None]]]:
    known = [hit for hit in hits if hit.utterance in recordings.utterances]
    if len(known) < len(hits):
        strangers = some(dict.fromkeys(hit.utterance for hit in hits if hit.utterance not in recordings.utterances))
        if not known:
            raise HmmtokError(f"{audio}: has none of the hits' utterances ({strangers}); give the audio searched")
        log.warning("leaving out %d hits whose utterances are not in %s: %s", len(hits) - len(known), audio, strangers)
    best: dict[str, list[Hit]] = {term: [] for term in sorted({hit.term for hit in known})[:MAX_TERMS]}
    for hit in sorted(known, key=lambda hit: -hit.score):
        if hit.term in best and len(best[hit.term]) < HITS_EACH:
            best[hit.term].append(hit)
    groups = [
        [place for hit in own if (place := recordings.place_in(hit.utterance, hit.start, hit.end))]
        for own in best.values()
    ]
    clips = tape.add_places(groups, recordings, TASK_SHARE * tape.seconds_left)
    return {term: list(zip(best[term], own, strict=True)) for term, own in zip(best, clips, strict=True)}
