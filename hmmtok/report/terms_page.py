"""The page of recurring terms: one HTML file that holds its own sound."""

import logging
import os
import statistics
from collections.abc import Mapping, Sequence
from functools import cache

from hmmtok.errors import some
from hmmtok.report.labels import MAX_ID, duration, format_time, text
from hmmtok.report.markup import first_of, note, players, summary, whole_page
from hmmtok.report.recordings import Place, Recordings
from hmmtok.report.tape import MAX_CLIP_SECONDS, MAX_SAMPLES, Clip, Tape
from hmmtok.search.archive import Archive
from hmmtok.search.origins import is_unchanged
from hmmtok.search.terms.results import Occurrence, RecurringTerm, spans_by_utterance
from hmmtok.topics.markers import Documents, Marker, markers_of

log = logging.getLogger(__name__)

MAX_TERMS, MAX_TOPICS, MARKERS_EACH = 150, 60, 4
EXAMPLES_EACH = 4
MAX_RECORDINGS, TIMES_EACH = 50, 8  # listed for a term, and for one of its recordings
CONTEXT = 0.4  # seconds
RATES = 16000, 8000  # the second if the examples need the room


def _examples(occurrences: Sequence[Occurrence]) -> list[Occurrence]:
    """Evenly from the most typical to the least, so that a poor term sounds poor."""
    count = min(EXAMPLES_EACH, len(occurrences))
    return [occurrences[number * len(occurrences) // count] for number in range(count)]


def _record(groups: Sequence[Sequence[Occurrence]], archive: Archive) -> tuple[Tape, list[list[Clip]]]:
    origins = {origin.utterance.key: origin for origin in archive.origins}
    seconds = sum(min(one.end - one.start, MAX_CLIP_SECONDS) + 2 * CONTEXT for own in groups for one in own)
    rate = RATES[seconds * RATES[0] > MAX_SAMPLES]
    tape, recordings = Tape(rate), Recordings([origin.utterance for origin in origins.values()], rate)
    stale: dict[str, None] = {}
    check = cache(is_unchanged)

    def can_play(key: str) -> bool:
        origin = origins[key]
        source = origin.utterance.source
        if source and not check(source, origin.stamp, origin.content):
            stale[source] = None
        return bool(source) and source not in stale

    places = [
        [Place(one, one.start + start, one.start + end) for one, start, end in own if can_play(one.key)]
        for own in groups
    ]
    if stale:
        message = "%s: the page lacks the sound of %d recordings that moved or changed (%s); run `hmmtok index` again"
        log.warning(message, archive.source, len(stale), some(stale))
    elif not any(places):
        log.warning("%s: names no recordings, so the page has no sound", archive.manifest.audio)
    clips = tape.add_places(places, recordings, tape.seconds_left, CONTEXT)
    return tape, [[clip for clip in own if clip] for own in clips]


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _recordings(term: RecurringTerm) -> str:
    times: dict[str, list[float]] = {}
    for one, start, _ in term.occurrences:
        times.setdefault(one.recording, []).append(one.start + start)
    rows = "".join(
        f"<tr><td class=id>{text(name, MAX_ID)}</td><td>{' '.join(map(format_time, sorted(own)[:TIMES_EACH]))}"
        f"{' …' * (len(own) > TIMES_EACH)}</td></tr>"
        for name, own in sorted(times.items(), key=lambda pair: (-len(pair[1]), pair[0]))[:MAX_RECORDINGS]
    )
    return (
        f"<details><summary>In {_counted(len(times), 'recording')}</summary>"
        f"<div class=rows><table>{rows}</table></div>{first_of(MAX_RECORDINGS, len(times), 'recordings')}</details>"
    )


def _card(term: RecurringTerm, rank: int, clips: Sequence[Clip]) -> str:
    count, seconds = len(term.occurrences), statistics.median(one.end - one.start for one in term.occurrences)
    return (
        f'<article id="{term.name}" data-keys="{-count},{rank},{-len(term.recordings)},{-seconds:.2f}">'
        f"<h3>{term.name}</h3><p><b>{count:,}</b> times, of about {seconds:.2f} s</p>"
        f"{players(clips)}{_recordings(term)}</article>"
    )


def _terms(cards: Sequence[str], total: int) -> str:
    orders = {1: "occurrences and recordings", 0: "occurrences", 2: "recordings", 3: "length"}
    options = "".join(f'<option value="{key}">{name}</option>' for key, name in orders.items())
    rest = f" Of {total:,} terms, {len(cards)} are shown; terms.ctm has all." if len(cards) < total else ""
    return (
        note(
            "Stretches of speech that recur: words, phrases and parts of words. Each term's examples go from its most "
            f"typical occurrence toward its least. Point at one to see where it was said.{rest}"
        )
        + f'<p><label>Sort by <select id="order">{options}</select></label></p><div id="cards">{"".join(cards)}</div>'
    )


def _topics(markers: Mapping[str, Sequence[tuple[Marker, Sequence[Clip]]]], documents: Documents) -> str:
    sizes = documents.sizes

    def table(topic: str) -> str:
        rows = "".join(
            f'<tr><td><a href="#{marker.term.name}">{marker.term.name}</a></td>'
            f"<td class=number>{marker.inside:,} of {sizes[topic]:,}</td>"
            f"<td class=number>{marker.outside:,} of {sizes.total() - sizes[topic]:,}</td>"
            f"<td>{players(clips)}</td></tr>"
            for marker, clips in markers[topic]
        )
        heading = "<tr><th>Term</th><th class=number>In this topic</th><th class=number>In others</th><th></th></tr>"
        return f"<table>{heading}{rows}</table>" if rows else "<i>No term stands out from chance.</i>"

    lists = "".join(f'<div class="list"><h3>{text(topic, MAX_ID)}</h3>{table(topic)}</div>' for topic in markers)
    lead = (
        "The terms that mark each topic, and how many labelled documents hold them. The labels did not shape the terms."
    )
    return note(lead + first_of(len(markers), len(sizes), "topics")) + f'<div class="lists">{lists}</div>'


def _seconds_in(terms: Sequence[RecurringTerm]) -> float:
    """What several terms hold counts once."""
    total = 0.0
    for spans in spans_by_utterance(terms).values():
        reached = 0.0
        for start, end, _ in spans:
            total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    return total


def terms_page(terms: Sequence[RecurringTerm], archive: Archive, documents: Documents | None = None) -> str:
    found = list(markers_of(terms, documents).items()) if documents else []
    markers = {topic: own[:MARKERS_EACH] for topic, own in found[:MAX_TOPICS]}
    marking = [marker for own in markers.values() for marker in own]
    names = {marker.term.name for marker in marking}
    shown = {rank: term for rank, term in enumerate(terms) if rank < MAX_TERMS or term.name in names}
    groups = [*(marker.occurrences for marker in marking), *(term.occurrences for term in shown.values())]
    tape, recorded = _record([_examples(own) for own in groups], archive)
    clips, parts = iter(recorded), {}
    if documents:
        parts["Topics"] = _topics(
            {name: [(one, next(clips)) for one in own] for name, own in markers.items()}, documents
        )
    parts["Terms"] = _terms([_card(term, rank, next(clips)) for rank, term in shown.items()], len(terms))
    num_recordings = len({origin.utterance.recording for origin in archive.origins})
    figures = {
        "recording" + "s" * (num_recordings > 1): f"{num_recordings:,}",
        "in all": duration(archive.seconds),
        "term" + "s" * (len(terms) > 1): f"{len(terms):,}",
        "occurrences": f"{sum(len(term.occurrences) for term in terms):,}",
        "in terms": duration(_seconds_in(terms)),
    }
    title = f"Recurring terms of {text(os.path.basename(archive.manifest.audio), MAX_ID)}"
    origin = f"Tokenizer {text(archive.manifest.tokenizer)}"
    return whole_page(title, origin, summary(figures), parts, tape, in_context=True)
