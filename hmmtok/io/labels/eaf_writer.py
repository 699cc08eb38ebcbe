"""Writing EAF 3.0: a new document, or a user's own with more tiers."""

import heapq
import os
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from itertools import accumulate, count
from operator import itemgetter
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.eaf import MILLISECONDS, ROOT, SEGMENT_PROPERTY, media_of, time_origin, whole_number
from hmmtok.io.labels.tiers import Tier, claim_name, lanes
from hmmtok.io.names import composed
from hmmtok.io.specifiers import Target
from hmmtok.io.xml_files import xml_bytes, xml_text

SCHEMA = {
    "FORMAT": "3.0",
    "VERSION": "3.0",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
SECTIONS = ["LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE", "CONSTRAINT"]
SECTIONS += ["CONTROLLED_VOCABULARY", "LEXICON_REF", "REF_LINK_SET", "EXTERNAL_REF"]
HEADER_SECTIONS = ["MEDIA_DESCRIPTOR", "LINKED_FILE_DESCRIPTOR", "PROPERTY"]
# As ELAN names them. It takes any other sound as audio/*.
MIME_TYPES = {".wav": "audio/x-wav", ".wave": "audio/x-wav", ".mp4": "video/mp4", ".m4v": "video/mp4"}
MIME_TYPES |= {".mpg": "video/mpeg", ".mpeg": "video/mpeg", ".mov": "video/quicktime"}
MIME_TYPES |= dict.fromkeys((".avi", ".mkv", ".wmv", ".ogv", ".flv", ".mts", ".m2ts"), "video/*")
POINT_SECONDS = 0.04  # ELAN has no points
UNKNOWN_LANGUAGE = "und"


def new_eaf(source: str | None, folder: Target, tiers: Sequence[Tier], segment_start: float = 0) -> bytes:
    """For a file in `folder`. The tiers' time 0 lies at `segment_start` in the recording `source`."""
    document = Element(ROOT, {"AUTHOR": "", "DATE": _date(source), **SCHEMA})
    header = SubElement(document, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if _link(document, source, folder) and segment_start:
        header[0].set("TIME_ORIGIN", str(round(segment_start * MILLISECONDS)))
        SubElement(header, "PROPERTY", NAME=SEGMENT_PROPERTY).text = "true"
    return _with_tiers(document, tiers, 0)


def extended_eaf(document: Element, original: Path, source: str, folder: Target, tiers: Sequence[Tier]) -> bytes:
    """`document`, which was read from `original` and is changed, with more tiers on the recording's clock."""
    origin = time_origin(document, source, original)
    first = min((round(span.start * MILLISECONDS) for tier in tiers for span in tier.spans), default=origin)
    if first < origin:  # a time slot cannot be negative
        _start_earlier(document, origin - first, original)
    document.attrib = {"AUTHOR": "", **document.attrib, "DATE": document.get("DATE") or _date(source), **SCHEMA}
    _upgrade_vocabularies(document)
    for link in _section(document, "HEADER"):
        for field in ("RELATIVE_MEDIA_URL", "RELATIVE_LINK_URL"):
            if url := link.get(field):
                link.set(field, _relative(original.parent / url.removeprefix("file:"), folder))
    _link(document, source, folder)
    return _with_tiers(document, tiers, min(first, origin))


def _date(source: str | None) -> str:
    """The schema demands one. The recording's keeps a second run's output the same."""
    stamp = os.path.getmtime(source) if source and os.path.isfile(source) else 0
    return datetime.fromtimestamp(int(stamp), timezone.utc).isoformat()


def _section(parent: Element, tag: str, **attributes: str) -> Element:
    """It is added if it is missing."""
    found = (one for one in parent.findall(tag) if attributes.items() <= one.attrib.items())
    return one if (one := next(found, None)) is not None else SubElement(parent, tag, attributes)


def _relative(path: Path, folder: Target) -> str:
    """Not percent-encoded, as ELAN writes its own."""
    way = os.path.relpath(Path(os.path.realpath(path.parent), path.name), os.path.realpath(os.path.expanduser(folder)))
    return way if way.startswith("../") else f"./{way}"


def _link(document: Element, source: str | None, folder: Target) -> bool:
    """Whether there is a file to link: a command's output is none."""
    if not source or not os.path.isfile(source):
        return False
    path, media = Path(os.path.abspath(source)), media_of(document, source)
    kind = MIME_TYPES.get(path.suffix.lower(), "audio/*")
    if media is None or (media.get("MIME_TYPE", "").startswith("video") and not kind.startswith("video")):
        origin = {} if media is None else {key: value for key, value in media.items() if key == "TIME_ORIGIN"}
        media = SubElement(_section(document, "HEADER"), "MEDIA_DESCRIPTOR", origin)  # the video stays beside it
    media.attrib.update(MEDIA_URL=f"file://{path}", MIME_TYPE=kind, RELATIVE_MEDIA_URL=_relative(path, folder))
    return True


def _start_earlier(document: Element, shift: int, name: object) -> None:
    """Every annotation keeps its place in the media."""
    for slot in document.findall("TIME_ORDER/*"):
        if value := slot.get("TIME_VALUE"):
            slot.set("TIME_VALUE", str(whole_number(value, name) + shift))
    for link in document.findall("HEADER/*"):
        if link.tag != "PROPERTY":
            link.set("TIME_ORIGIN", str(whole_number(link.get("TIME_ORIGIN", "0"), name) - shift))


def _upgrade_vocabularies(document: Element) -> None:
    """Before 2.8, an entry had no language and no id, and annotations meant it by its text."""
    ids: dict[tuple[str | None, str | None], str] = {}
    for vocabulary in document.findall("CONTROLLED_VOCABULARY"):
        description, entries = vocabulary.attrib.pop("DESCRIPTION", ""), vocabulary.findall("CV_ENTRY")
        if description or entries:
            _section(document, "LANGUAGE", LANG_ID=UNKNOWN_LANGUAGE)
        if description:
            vocabulary.insert(0, Element("DESCRIPTION", LANG_REF=UNKNOWN_LANGUAGE))
            vocabulary[0].text = description
        for number, entry in enumerate(entries):
            value = SubElement(entry, "CVE_VALUE", LANG_REF=UNKNOWN_LANGUAGE)
            if "DESCRIPTION" in entry.attrib:
                value.set("DESCRIPTION", entry.attrib.pop("DESCRIPTION"))
            entry.tag, entry.text, value.text = "CV_ENTRY_ML", None, entry.text
            entry.attrib["CVE_ID"] = ids[vocabulary.get("CV_ID"), value.text] = f"cveid{number}"
    kinds = document.findall("LINGUISTIC_TYPE")
    used = {kind.get("LINGUISTIC_TYPE_ID"): kind.get("CONTROLLED_VOCABULARY_REF") for kind in kinds}
    for tier in document.findall("TIER") if ids else []:
        for one in tier.findall("ANNOTATION/*"):
            if found := ids.get((used.get(tier.get("LINGUISTIC_TYPE_REF")), one.findtext("ANNOTATION_VALUE"))):
                one.set("CVE_REF", found)


def _fresh_numbers(document: Element, field: str) -> Iterator[int]:
    """Past those of the ids in use, such as a12 or ts7."""
    numbers = (re.fullmatch("(?:a|ts)([0-9]{1,18})", one.get(field, "")) for one in document.iter())
    return count(1 + max((int(found[1]) for found in numbers if found), default=0))


def _in_milliseconds(tier: Tier, origin: int) -> Iterator[Span]:
    """None is empty, of text or of time."""
    for number, (start, end, label) in enumerate(tier.spans, 1):
        if tier.has_points:
            end = min([start + POINT_SECONDS, *(later.start for later in tier.spans[number : number + 1])])
        if label or tier.has_points:
            first = max(round(start * MILLISECONDS) - origin, 0)
            yield Span(first, max(round(end * MILLISECONDS) - origin, first + 1), label)


def _with_tiers(document: Element, tiers: Sequence[Tier], origin: int) -> bytes:
    header, order = _section(document, "HEADER"), _section(document, "TIME_ORDER")
    slot_ids, annotation_ids = _fresh_numbers(document, "TIME_SLOT_ID"), _fresh_numbers(document, "ANNOTATION_ID")
    kinds = {composed(kind.get("LINGUISTIC_TYPE_ID", "")) for kind in document.findall("LINGUISTIC_TYPE")}
    kind = claim_name("hmmtok", kinds)
    SubElement(document, "LINGUISTIC_TYPE", GRAPHIC_REFERENCES="false", LINGUISTIC_TYPE_ID=kind, TIME_ALIGNABLE="true")
    taken = {composed(tier.get("TIER_ID", "")) for tier in document.findall("TIER")}
    names = [claim_name(xml_text(tier.name) or "tier", taken) for tier in tiers]
    slots: list[tuple[float, Element]] = []
    for tier, name in zip(tiers, names, strict=True):
        for number, lane in enumerate(lanes(_in_milliseconds(tier, origin))):
            title = claim_name(name, taken) if number else name
            element = SubElement(document, "TIER", LINGUISTIC_TYPE_REF=kind, TIER_ID=title)
            for start, end, label in lane:
                one = SubElement(SubElement(element, "ANNOTATION"), "ALIGNABLE_ANNOTATION")
                one.set("ANNOTATION_ID", f"a{next(annotation_ids)}")
                for field, time in (("TIME_SLOT_REF1", start), ("TIME_SLOT_REF2", end)):
                    one.set(field, slot := f"ts{next(slot_ids)}")
                    slots.append((time, Element("TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(time))))
                SubElement(one, "ANNOTATION_VALUE").text = label
    # An unaligned slot is known only by its place among the others, so those keep their order.
    own = list(zip(accumulate((float(slot.get("TIME_VALUE") or 0) for slot in order), max), order, strict=True))
    order[:] = [slot for _, slot in heapq.merge(own, sorted(slots, key=itemgetter(0)), key=itemgetter(0))]
    _section(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(next(annotation_ids) - 1)
    for parent, tags in ((document, SECTIONS), (header, HEADER_SECTIONS)):
        places = {tag: place for place, tag in enumerate(tags)}
        parent[:] = sorted(parent, key=lambda one: places.get(one.tag, len(places)))
    return xml_bytes(document)
