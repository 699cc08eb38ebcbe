"""Reading ELAN's annotation files, EAF 2.x and 3.0."""

import io
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.tiers import Tier
from hmmtok.io.names import composed
from hmmtok.io.specifiers import Target
from hmmtok.io.text import open_whole, sniff_encoding
from hmmtok.io.xml_files import parse_xml

ROOT = "ANNOTATION_DOCUMENT"
HEAD_BYTES = 2048
MILLISECONDS = 1000
# A property of an exported segment. Its labels belong to the segment's clock, and TIME_ORIGIN only serves the player.
SEGMENT_PROPERTY = "hmmtok.segment"


class _Timed(NamedTuple):
    start: float  # ms
    end: float
    is_loose: bool  # its end is an estimate


def starts_eaf(head: bytes) -> bool:
    return bool(re.match(rf"[\s\ufeff]*(<[?!].*)?<{ROOT}\b", head.decode(sniff_encoding(head), "replace"), re.DOTALL))


def read_eaf(target: Target) -> Element:
    with open_whole(target) as stream:
        return parse_eaf(stream, target)


def parse_eaf(stream: io.BufferedReader, name: object) -> Element:
    document = parse_xml(stream, name)
    if document.tag != ROOT:
        raise HmmtokError(f"{name}: holds <{document.tag[:40]}>, and not ELAN's <{ROOT}>; save it from ELAN")
    for header in document.findall("HEADER"):
        if (units := header.get("TIME_UNITS", "milliseconds")) != "milliseconds":
            raise HmmtokError(
                f"{name}: its times are in {units[:40]!r}; convert them to milliseconds, as ELAN has them"
            )
    return document


def _damaged(name: object, cause: str) -> HmmtokError:
    return HmmtokError(f"{name}: not a whole ELAN file ({cause}); save it again from ELAN")


def whole_number(text: str, name: object) -> int:
    if not re.fullmatch(r"\s*[-+]?[0-9]{1,12}(\.0*)?\s*", text):
        raise _damaged(name, f"found {text[:30]!r} in place of whole milliseconds")
    return int(float(text))


def media_of(document: Element, recording: str) -> Element | None:
    """The link to the file called `recording`; or, as files get renamed, the likeliest: of its stem, sound, first."""
    wanted = PurePosixPath(composed(recording))

    def likeness(media: Element) -> tuple[bool, bool, bool]:
        urls = (media.get(field, "").replace("\\", "/") for field in ("MEDIA_URL", "RELATIVE_MEDIA_URL"))
        paths = [PurePosixPath(composed(form)) for url in urls for form in (url, unquote(url))]
        is_sound = media.get("MIME_TYPE", "").startswith("audio")
        return any(path.name == wanted.name for path in paths), any(p.stem == wanted.stem for p in paths), is_sound

    return max(document.findall("HEADER/MEDIA_DESCRIPTOR"), key=likeness, default=None)


def time_origin(document: Element, recording: str, name: object) -> int:
    """Where in the recording the document's time 0 lies, in ms."""
    media = media_of(document, recording)
    return 0 if media is None else whole_number(media.get("TIME_ORIGIN", "0"), name)


def eaf_tiers(document: Element, name: object, recording: str | None = None) -> list[Tier]:
    """On the clock of the file called `recording`, by default the document's namesake.

    Annotations with no times of their own share their parent's evenly, as ELAN draws them.
    """
    is_segment = recording is None and document.find(f"HEADER/PROPERTY[@NAME='{SEGMENT_PROPERTY}']") is not None
    origin = 0 if is_segment else time_origin(document, recording or str(name), name)
    clock = _Clock(document, name)
    tiers: dict[str, Tier] = {}
    for element in _parents_first(document, name):
        timed = sorted(clock.time_tier(element), key=lambda item: item[0][:2])
        spans = [
            Span((start + origin) / MILLISECONDS, (end + origin) / MILLISECONDS, one.findtext("ANNOTATION_VALUE", ""))
            for (start, end, _), one in timed
        ]
        title, parent = element.get("TIER_ID", ""), element.get("PARENT_REF") or None
        participant = element.get("PARTICIPANT", "").strip() or (tiers[parent].participant if parent else "")
        loose = frozenset(number for number, (times, _) in enumerate(timed) if times.is_loose)
        last = max((span.end for span in spans), default=0.0)
        tiers[title] = Tier(title, False, 0.0, last, spans, participant, parent, loose)
    return [tiers[element.get("TIER_ID", "")] for element in document.findall("TIER")]


def _parents_first(document: Element, name: object) -> list[Element]:
    elements = document.findall("TIER")
    if len({element.get("TIER_ID", "") for element in elements}) < len(elements):
        raise _damaged(name, "two tiers have one name")
    children: dict[str | None, list[Element]] = {}
    for element in elements:
        children.setdefault(element.get("PARENT_REF") or None, []).append(element)
    ordered = children.pop(None, [])
    for element in ordered:  # it grows meanwhile
        ordered += children.pop(element.get("TIER_ID", ""), [])
    if children:
        raise _damaged(name, f"the parent tier {next(iter(children))!r} is missing, or depends on itself")
    return ordered


class _Clock:
    """Gives annotations their times. Tiers share time slots and refer to their parents, so parents must come first."""

    def __init__(self, document: Element, name: object) -> None:
        slots = [(one.get("TIME_SLOT_ID", ""), one.get("TIME_VALUE")) for one in document.findall("TIME_ORDER/*")]
        self._name = name
        self._places = {slot: place for place, (slot, _) in enumerate(slots)}
        if len(self._places) < len(slots):
            raise _damaged(name, "two time slots have one id")
        self._times: dict[str, float] = {slot: whole_number(value, name) for slot, value in slots if value}
        self._aligned = set(self._times)
        self._annotations: dict[tuple[str | None, str | None], _Timed] = {}  # by tier and id

    def time_tier(self, tier: Element) -> list[tuple[_Timed, Element]]:
        timed = [*self._alignable(tier), *self._referring(tier)]
        self._annotations.update(((tier.get("TIER_ID"), one.get("ANNOTATION_ID")), times) for times, one in timed)
        return timed

    def _alignable(self, tier: Element) -> Iterator[tuple[_Timed, Element]]:
        annotations = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
        edges = [(one.get("TIME_SLOT_REF1", ""), one.get("TIME_SLOT_REF2", "")) for one in annotations]
        if lost := [slot for pair in edges for slot in pair if slot not in self._places]:
            raise _damaged(self._name, f"the time slot {lost[0][:30]!r} is missing")
        self._share_chains(edges)
        self._share_gaps(sorted(edges, key=lambda pair: self._places[pair[0]]))
        for (first, last), one in zip(edges, annotations, strict=True):
            yield _Timed(self._times[first], self._times[last], last not in self._aligned), one

    def _share_chains(self, edges: list[tuple[str, str]]) -> None:
        """Subdivisions: each starts at the slot where the last ended, from one known time to another."""
        following = {first: last for first, last in edges if first not in self._times}
        for first, last in edges:
            if first in self._times:
                chain = []
                while last in following:
                    chain.append(last)
                    last = following.pop(last)
                if last in self._times:
                    step = (self._times[last] - self._times[first]) / (len(chain) + 1)
                    self._times.update((slot, self._times[first] + step * n) for n, slot in enumerate(chain, 1))

    def _share_gaps(self, edges: list[tuple[str, str]]) -> None:
        """Any other annotations fill the room between their tier's known times. After the last there is none."""
        waiting: list[tuple[str, int]] = []  # a slot, and how many annotations have ended by then
        reached, ended = 0.0, 0
        for pair in edges:
            for is_end, slot in enumerate(pair):
                ended += is_end
                if slot not in self._times:
                    waiting.append((slot, ended))
                    continue
                step = max(self._times[slot] - reached, 0) / max(ended, 1)
                self._times.update((one, min(reached + step * n, self._times[slot])) for one, n in waiting)
                waiting, reached, ended = [], self._times[slot], 0
        self._times.update((slot, reached) for slot, _ in waiting)

    def _referring(self, tier: Element) -> Iterator[tuple[_Timed, Element]]:
        families: dict[str, list[Element]] = {}
        for one in tier.findall("ANNOTATION/REF_ANNOTATION"):
            families.setdefault(one.get("ANNOTATION_REF", ""), []).append(one)
        for parent, family in families.items():
            if not (whole := self._annotations.get((tier.get("PARENT_REF"), parent))):
                raise _damaged(self._name, f"the parent of tier {tier.get('TIER_ID')!r} has no annotation {parent!r}")
            cuts = [whole.start + (whole.end - whole.start) * n / len(family) for n in range(len(family))] + [whole.end]
            for n, one in enumerate(_in_order(family)):
                yield _Timed(cuts[n], cuts[n + 1], whole.is_loose or n + 1 < len(family)), one


def _in_order(family: list[Element]) -> list[Element]:
    """Each names the one before it. Converters often leave that out, and then the file's order holds."""
    after = {one.get("PREVIOUS_ANNOTATION") or None: one for one in family}
    ordered, last = [], None
    while last in after:
        ordered.append(after.pop(last))
        last = ordered[-1].get("ANNOTATION_ID")
    return ordered if len(ordered) == len(family) else family
