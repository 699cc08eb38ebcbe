"""XML as a tree of elements. Nothing in a file can expand, or open another file."""

import codecs
import io
import re
from xml.etree.ElementTree import Element, TreeBuilder, indent, tostring
from xml.parsers import expat

from hmmtok.errors import HmmtokError
from hmmtok.io import text_limits
from hmmtok.io.text import sniff_encoding

MAX_DEPTH = 50
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]{1,40})""")
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
CONTROL_PICTURES = 0x2400


def parse_xml(stream: io.BufferedReader, name: object) -> Element:
    """Prefixes such as `xsi:` stay part of their names, and so are written back as they came."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate("utf-8"), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise HmmtokError(f"{name}:{parser.CurrentLineNumber}: nested over {MAX_DEPTH} deep; check the file")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse(*_: object) -> None:
        raise HmmtokError(f"{name}: has a DOCTYPE, which is refused as it can define XML entities; remove it")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(_as_utf8(stream, name), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise HmmtokError(
            f"{name}:{error.lineno}: damaged or cut-off XML ({cause}); mend it or save it again"
        ) from None
    return builder.close()


def _as_utf8(stream: io.BufferedReader, name: object) -> bytes:
    """An editor that saves in another Unicode form leaves the declaration as it was, so the bytes are asked first."""
    content = bytearray()
    while chunk := stream.read(text_limits.CHUNK_BYTES):
        content += chunk
        text_limits.check_total(len(content), 0, name)
    encoding, declared = sniff_encoding(bytes(content[:16])), DECLARED_ENCODING.match(content)
    try:
        if declared and not codecs.lookup(declared[1].decode()).name.startswith("utf"):
            encoding = declared[1].decode()
        return content.decode(encoding).strip("\ufeff\x1a \t\r\n").encode()
    except (LookupError, ValueError):
        raise HmmtokError(f"{name}: not {encoding.upper()} text, or in an unknown encoding; save it as UTF-8") from None


def xml_text(text: str) -> str:
    """XML has no way to write most control characters, so each becomes its picture, such as U+2407 for a bell."""
    return NOT_XML.sub(lambda found: chr(CONTROL_PICTURES + ord(found[0])) if found[0] < " " else "\ufffd", text)


def xml_bytes(root: Element) -> bytes:
    indent(root, "    ")
    text = xml_text(tostring(root, "unicode")).replace("\r", "&#13;")  # a bare one is read as a line feed
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()
