"""wav.scp entries that Kaldi's programs read. They take 16-bit WAV only, of one rate, and do not mix channels."""

import io
import os
import re
import shlex
import struct
from typing import NamedTuple

import numpy as np

from hmmtok.io.audio.reader import AudioInfo, read_audio
from hmmtok.io.audio.signal import opposed_channels
from hmmtok.io.inputs import open_input
from hmmtok.io.kaldi.datadir import script_entry
from hmmtok.io.specifiers import parse_target

DECODER = "ffmpeg"
HEADER_BYTES = 1 << 16
PCM, EXTENSIBLE = 1, 0xFFFE
READ_TO_END = (0, 0x7FFFF000, 0xFFFFFFFF)  # sizes of the data that Kaldi takes for unknown
POLARITY_SECONDS = 60
MISREAD_PATH = re.compile(r"\||(:[0-9]+|\])$")  # as a command, an offset or a range


class _WavHeader(NamedTuple):
    is_plain: bool  # Kaldi reads it
    samples: int | None  # that it claims


def kaldi_entry(source: str, info: AudioInfo, channel: int | None, rate: int) -> str:
    """One channel of `source`, or all mixed, at `rate`. It stays a path where Kaldi reads that as we do."""
    place = parse_target(source)
    with open_input(source) as stream:
        header = _wav_header(stream)
        while place.kind == "pipe" and stream.read(HEADER_BYTES):  # a command that is cut short complains
            pass
    understated = header is not None and header.samples is not None and header.samples < info.samples
    path = os.path.abspath(place.name)
    if place.kind == "file":
        source = script_entry(path) if place.offset is None else f"{path}:{place.offset}"
    is_path = place.kind == "file" and not source.endswith("|")
    if header and header.is_plain and not understated and (info.channels, info.rate) == (1, rate):
        return f"cat {shlex.quote(path)} |" if is_path and source == path and MISREAD_PATH.search(path) else source
    if place.offset is not None:
        before, argument = f"tail -c +{place.offset + 1} {shlex.quote(path)} | ", "-"
    elif place.kind == "file":  # not through a pipe, as an MP4's index may be at its end
        before, argument = "", shlex.quote(path) if is_path else source.removeprefix("cat ").removesuffix(" |")
    else:
        before, argument = source + " ", "-"
    words = [DECODER, "-nostdin -v error", "-ignore_length 1" * understated, "-i", argument, "-map 0:a:0"]
    if info.channels > 1:
        mix = _mix(source, info) if channel is None else f"c{channel}"
        words.append(f"-af 'pan=mono|c0={mix}'")
    words += [f"-ar {rate} -c:a pcm_s16le -f wav - |"]
    return before + " ".join(filter(None, words))


def _wav_header(stream: io.BufferedReader) -> _WavHeader | None:
    head = stream.read(HEADER_BYTES)
    if head[:4] != b"RIFF" or head[8:12] != b"WAVE":
        return None
    position, is_plain, padded, block = 12, False, False, 0
    while position + 8 <= len(head):
        name, size = struct.unpack_from("<4sI", head, position)
        body = head[position + 8 : position + 8 + min(size, 40)].ljust(40, b"\0")
        if name == b"fmt ":
            coding, channels, rate, byte_rate, block, bits, inner = struct.unpack_from("<HHIIHH8xH", body)
            is_pcm = (inner if coding == EXTENSIBLE else coding) == PCM
            is_plain = is_pcm and (bits, block, byte_rate) == (16, 2 * channels, 2 * channels * rate)
            block = block if block == channels * bits // 8 else 0  # else it is compressed
        elif name == b"data":
            return _WavHeader(is_plain and not padded, size // block if block and size not in READ_TO_END else None)
        padded |= bool(size % 2)  # Kaldi does not skip the byte after a chunk of odd size
        position += 8 + size + size % 2
    return None


def _mix(source: str, info: AudioInfo) -> str:
    """The mean of the channels. One that was wired the other way round is turned over, or it would cancel the rest."""
    end = min(info.seconds, POLARITY_SECONDS)
    channels = np.array([read_audio(source, 0, end, channel)[0] for channel in range(info.channels)], float)
    channels -= channels.mean(axis=1, keepdims=True)
    signs = ["-" if opposed else "+" for opposed in opposed_channels(channels @ channels.T)]
    return "".join(f"{sign}{1 / info.channels:g}*c{number}" for number, sign in enumerate(signs)).lstrip("+")
