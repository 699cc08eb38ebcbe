"""Checking the length that a sound file states against what it holds. libsndfile would believe the header."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

from hmmtok.errors import HmmtokError

UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)  # what programs put in a header when writing to a pipe
SLIGHT_SHARE = 0.03
NEGLIGIBLE_BYTES = 512  # after the stated end: padding, or an ID3v1 tag
TAIL_BYTES = 1 << 16
TAGS = re.compile(rb"LIST|id3 |ID3[ \x02-\x04]|bext|iXML|cue |_PMX|JUNK|APETAGEX")


@dataclass
class Verdict:
    patches: list[tuple[int, bytes]] = field(default_factory=list)  # what to write where, to make the header true
    fault: str = ""  # worth a warning
    shorten: bool = False
    needs_ffmpeg: bool = False  # libsndfile would stop early, and no patch helps


def examine(file: IO[bytes], source: str) -> Verdict:
    size = file.seek(0, os.SEEK_END)
    head = _read(file, 0, 42)
    if re.match(rb"(RIFF|RIFX|RF64)....WAVE|FORM....AIF[FC]|caff", head, re.DOTALL):
        return _examine_chunks(file, head[:4], size, source)
    if head.startswith(b".snd") and len(head) >= 12:
        start, claimed = struct.unpack(">II", head[4:12])
        fault = _length_fault(claimed, size - start)
        return Verdict([(8, b"\xff" * 4)] * (size - start > claimed + NEGLIGIBLE_BYTES), fault)
    if head.startswith(b"NIST_1A\n"):
        return _examine_sphere(file, size)
    if head.startswith(b"fLaC") and len(head) == 42:
        return Verdict(needs_ffmpeg=not _flac_ends_as_stated(file, head, size))
    if head.startswith(b"OggS"):  # files that were joined hold several streams, each with its own serial number
        serials = re.findall(rb"(?=OggS\0.{9}(....))", _read(file, size - TAIL_BYTES, TAIL_BYTES), re.DOTALL)
        return Verdict(needs_ffmpeg=serials[-1:] != [head[14:18]])
    return Verdict()


def _read(file: IO[bytes], position: int, count: int) -> bytes:
    file.seek(max(position, 0))
    return file.read(count)


def _length_fault(claimed: int, present: int) -> str:
    if claimed in UNKNOWN_SIZES or claimed <= present <= claimed + NEGLIGIBLE_BYTES:
        return ""
    if 0 < claimed - present < SLIGHT_SHARE * claimed:  # some recorders always do, and one warning can name all
        return "ends a little before its header says; using what is there"
    if claimed > present:
        return f"has {present} of the {claimed} bytes in its header; using what is there"
    return f"has {present} bytes of sound, though its header says {claimed}; using them all"


def _chunks(file: IO[bytes], position: int, size: int, header: struct.Struct) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and stated size of each, for as long as they look like chunks."""
    while position + header.size <= size:
        name, claimed = header.unpack(_read(file, position, header.size))
        if not name[0]:
            return
        position += header.size
        yield name, position, claimed
        position += claimed + (claimed % 2 if header.size == 8 else 0)


def _end_of_sound(file: IO[bytes], stated_end: int, size: int, header: struct.Struct) -> int:
    """What follows the stated end is more sound, unless it is tags."""
    for position in (stated_end, stated_end + 1):  # a chunk of odd size may be padded
        name, start, claimed = next(_chunks(file, position, size, header), (b"", 0, 0))
        is_chunk = re.fullmatch(rb"[ -~]{4}", name) and name != b"RIFF" and start + claimed <= size
        if is_chunk or TAGS.match(_read(file, position, 8)):
            return stated_end
    first = max(stated_end, size - TAIL_BYTES)
    for found in TAGS.finditer(_read(file, first, TAIL_BYTES)):
        ends = [start + claimed for _, start, claimed in _chunks(file, first + found.start(), size, header)]
        if ends and 0 <= size - ends[-1] <= 1:
            return first + found.start()
    return size


def _examine_chunks(file: IO[bytes], magic: bytes, size: int, source: str) -> Verdict:
    code = {b"RIFF": "<I", b"RF64": "<I", b"caff": ">Q"}.get(magic, ">I")
    header = struct.Struct(f"{code[0]}4s{code[1]}")
    chunks = _chunks(file, 8 if magic == b"caff" else 12, size, header)
    start, claimed = next(((at, count) for name, at, count in chunks if name in (b"data", b"SSND")), (0, 0))
    if not start or claimed == 2**64 - 1:
        return Verdict()
    # Where the sizes of the sound and of the whole file are kept.
    places = [start - struct.calcsize(code), *([] if magic == b"caff" else [4])]
    if magic == b"RF64" and start >= 36:
        code, places, claimed = "<Q", [28, 20], struct.unpack("<Q", _read(file, 28, 8))[0]
    present = _end_of_sound(file, min(start + claimed, size), size, header) - start
    verdict = Verdict(fault=_length_fault(claimed, present))
    if present > claimed + (0 if claimed in UNKNOWN_SIZES else NEGLIGIBLE_BYTES):
        if start + present >= 256 ** struct.calcsize(code):
            raise HmmtokError(f"{source}: more than the 4 GB that WAV can hold; make it mono, or save it as FLAC")
        sizes = (present, start + present - 8)
        verdict.patches = [(place, struct.pack(code, value)) for place, value in zip(places, sizes, strict=False)]
    return verdict


def _examine_sphere(file: IO[bytes], size: int) -> Verdict:
    """libsndfile reads these to their end, whatever they say."""
    text = _read(file, 8, 8192).partition(b"end_head")[0].decode("latin-1")
    header = dict(re.findall(r"^(\w+) -\w+ (.*)$", text, re.MULTILINE))
    if "shorten" in header.get("sample_coding", ""):
        return Verdict(shorten=True)
    count, channels, width = (
        int(value) if re.fullmatch(r"[0-9]{1,18}", value := header.get(name, "").strip()) else 1
        for name in ("sample_count", "channel_count", "sample_n_bytes")
    )
    present = size - (int(found[1]) if (found := re.match(r" *([0-9]{4,7})\n", text)) else 1024)
    # The first release of Switchboard counts the samples of both channels.
    claimed = count * width * (1 if count * width == present else channels)
    return Verdict(fault=_length_fault(claimed, present) if "sample_count" in header else "")


def _flac_ends_as_stated(file: IO[bytes], head: bytes, size: int) -> bool:
    """Whether the last frame holds the last stated sample. A wrong no costs only time, as both decoders are exact."""
    block, total = int.from_bytes(head[10:12], "big"), int.from_bytes(head[21:26], "big") % 2**36
    tail = _read(file, size - TAIL_BYTES, TAIL_BYTES)
    position = len(tail)
    while (position := tail.rfind(b"\xff\xf8", 0, position)) >= 0:
        if (number := _flac_frame_number(tail[position : position + 16])) is not None:
            return number * block < total <= (number + 1) * block
    return False


def _flac_frame_number(header: bytes) -> int | None:
    """None unless this is the header of a frame, by its checksum."""
    if len(header) < 8:
        return None
    width = 8 - (header[4] ^ 0xFF).bit_length()  # coded as in UTF-8
    number = header[4] & 0x7F >> width
    for byte in header[5 : 4 + width]:
        number = number << 6 | byte & 0x3F
    end = 4 + max(width, 1) + {6: 1, 7: 2}.get(header[2] >> 4, 0) + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
    remainder = 0
    for byte in header[: end + 1]:
        remainder ^= byte
        for _ in range(8):
            remainder = remainder << 1 ^ (0x107 if remainder & 0x80 else 0)
    return None if remainder else number
