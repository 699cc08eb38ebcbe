"""HTK feature files: a 12-byte big-endian header, then the frames."""

import io
import struct

import numpy as np

from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.objects import read_exactly, unpack

TICKS_PER_SECOND = 10_000_000
HEADER = ">iihH"  # frames, frame period in ticks, bytes per frame, kind
BASE_KIND_BITS = 63
INTEGER_KINDS = {0: "a waveform", 5: "integer reflection coefficients", 10: "discrete symbols"}
USER, LAST_KIND = 9, 11
COMPRESSED, CHECKSUM = 1024, 4096
MAX_COLUMNS = 8191  # bytes per frame is a signed 16-bit field


def read_htk(stream: io.BufferedReader, where: object) -> np.ndarray:
    frames, period, frame_bytes, kind = unpack(stream, HEADER, where)
    width, least_frames = (2, 4) if kind & COMPRESSED else (4, 0)
    not_htk = HmmtokError(f"{where}: neither a Kaldi matrix nor a big-endian HTK feature file; check the file")
    if frames < least_frames or period <= 0 or frame_bytes <= 0 or kind & BASE_KIND_BITS > LAST_KIND:
        raise not_htk
    if kind & BASE_KIND_BITS in INTEGER_KINDS:
        raise HmmtokError(f"{where}: its HTK header says {INTEGER_KINDS[kind & BASE_KIND_BITS]}; give float features")
    if frame_bytes % width:
        raise not_htk
    content = read_exactly(stream, frames * frame_bytes, where)
    if len(stream.read(3)) > (2 if kind & CHECKSUM else 0):
        raise HmmtokError(f"{where}: longer than the {frames} frames in its HTK header; copy or make it again")
    columns = frame_bytes // width
    if not kind & COMPRESSED:
        return content.view(">f4").reshape(frames, columns).astype(np.float32)
    # Two float vectors take the room of four frames; x = (code + offset) / scale.
    scale, offset = content[: 8 * columns].view(">f4").reshape(2, columns)
    with np.errstate(all="ignore"):
        matrix: np.ndarray = (content[8 * columns :].view(">i2").reshape(-1, columns) + offset) / scale
    return matrix.astype(np.float32)


def encode_htk(matrix: np.ndarray, frame_shift: float, where: object) -> bytes:
    """The kind is USER, as the columns are not in the order that HTK's own kinds imply."""
    period = frame_shift * TICKS_PER_SECOND
    if matrix.shape[1] > MAX_COLUMNS or not 1 <= period < 2**31:
        raise HmmtokError(f"{where}: HTK takes up to {MAX_COLUMNS} columns and shifts up to 214 s; write an ark")
    header = struct.pack(HEADER, len(matrix), round(period), 4 * max(matrix.shape[1], 1), USER)
    return header + matrix.astype(">f4").tobytes()
