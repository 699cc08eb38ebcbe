"""Reading recordings as mono float32 on the int16 scale, as Kaldi holds them. Safe to call from many threads."""

import logging
import math
import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple, Protocol

import numpy as np
import soundfile

from hmmtok.errors import HmmtokError
from hmmtok.io.audio.files import cached_copy, open_decodable
from hmmtok.io.audio.headers import examine
from hmmtok.io.audio.signal import CLIPPED, MAX_BLOCK_VALUES, Findings, condition, mix_down
from hmmtok.io.inputs import open_file

log = logging.getLogger(__name__)

MIN_RATE, MAX_RATE = 1000, 768_000
MAX_OVERSHOOT = 0.5  # seconds that a segment may run past its recording, as in Kaldi
UNKNOWN_LENGTH = 1 << 62  # libsndfile claims more than this for a stream with no stated length
MAX_WARNINGS = 5

_warned: set[tuple[str, str]] = set()


class AudioInfo(NamedTuple):
    rate: int
    channels: int
    samples: int

    @property
    def seconds(self) -> float:
        return self.samples / self.rate


class Sound(Protocol):
    rate: int
    channels: int

    @property
    def samples(self) -> int | None:
        """None unless the count is sure, and any sample can be sought exactly."""

    def blocks(self, first: int, size: int) -> Iterator[np.ndarray]:
        """[sample][channel] from sample `first` to the end, with 1 for full scale, about `size` at a time."""


class _SoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which is slow. seek() still works."""
        return False


class _Libsndfile:
    def __init__(self, file: _SoundFile) -> None:
        self._file, self.rate, self.channels = file, file.samplerate, file.channels
        self._can_seek = soundfile.SoundFile.seekable(file) and file.frames < UNKNOWN_LENGTH
        self.samples = file.frames if self._can_seek else None

    def blocks(self, first: int, size: int) -> Iterator[np.ndarray]:
        if first and self._can_seek:
            self._file.seek(first)
        skip = 0 if self._can_seek else first
        # A header's count may be wrong, so it never sets an allocation.
        while len(block := self._file.read(max(1, min(size, self._file.frames)), "float32", always_2d=True)):
            if skip < len(block):
                yield block[skip:]
            skip = max(0, skip - len(block))


def audio_info(source: str) -> AudioInfo:
    """`source` is a path or `command |`. A file that states no sure length is decoded to find it."""
    with _open(source) as sound:
        samples = sound.samples
        if samples is None:
            samples = sum(map(len, sound.blocks(0, MAX_BLOCK_VALUES // sound.channels)))
        return AudioInfo(sound.rate, sound.channels, samples)


def probe_audio(source: str) -> AudioInfo:
    """Like audio_info, but quick: of the count of samples, it is sure only whether it is zero."""
    with _open(source, Findings()) as sound:
        return AudioInfo(sound.rate, sound.channels, 1 if sound.samples is None else sound.samples)


def is_read_in_place(source: str) -> bool:
    """Whether any part can be read without decoding or copying the whole. A command is not run to find out."""
    if not os.path.isfile(source):
        return False
    with open_file(source) as file:
        if (verdict := examine(file, source)).patches or verdict.shorten or verdict.needs_ffmpeg:
            return False
        with ExitStack() as stack:
            sound = _open_with_libsndfile(file, stack)
            return sound is not None and sound.samples is not None


def read_audio(
    source: str, start: float = 0, end: float | None = None, channel: int | None = None, rate: int | None = None
) -> tuple[np.ndarray, int]:
    """The samples from `start` to `end` seconds, and their rate. With no channel (0 is the first), all are mixed."""
    return _joined(stream_audio(source, start, end, channel, rate)), rate or probe_audio(source).rate


def read_excerpt(source: str, start: float, end: float, channel: int | None, rate: int) -> np.ndarray:
    """For listening. It seeks in any file, so its times may be off by some milliseconds, and it warns of nothing."""
    found = Findings()
    with _open(source, found) as sound:
        blocks = _part(sound, source, start, end, channel, 1)
        return _joined(condition(mix_down(blocks, channel, source, found), sound.rate, rate, False, found))


def stream_audio(
    source: str,
    start: float = 0,
    end: float | None = None,
    channel: int | None = None,
    rate: int | None = None,
    block_seconds: float = 60,
    found: Findings | None = None,
    trim: bool = False,
) -> Iterator[np.ndarray]:
    """What read_audio gives, in blocks of about `block_seconds` at most. No block is empty.

    Faults go into `found` if it is given, and are warned of otherwise. `trim` drops digital silence from the ends.
    """
    source = os.fspath(source)
    with _reported(source, found) as found, _open(source, found) as sound:
        if sound.samples is None and (start or end is not None):
            mono = _part_of_decoded(sound, source, start, end, channel, block_seconds, found)
        else:
            mono = mix_down(_part(sound, source, start, end, channel, block_seconds), channel, source, found)
        yield from condition(mono, sound.rate, rate, trim, found)


def _joined(blocks: Iterable[np.ndarray]) -> np.ndarray:
    parts = list(blocks)
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.float32), *parts])


@contextmanager
def _reported(source: str, found: Findings | None) -> Iterator[Findings]:
    own = found or Findings()
    yield own
    # Clipping matters to features, and their pass reports it.
    for fault in [] if found else [fault for fault in own.faults if fault != CLIPPED]:
        if (source, fault) not in _warned:
            _warned.add((source, fault))
            log.log(logging.WARNING if len(_warned) <= MAX_WARNINGS else logging.DEBUG, "%s: %s", source, fault)
            if len(_warned) == MAX_WARNINGS + 1:
                log.warning("more files have such faults; --verbose names them all")


@contextmanager
def _open(source: str, found: Findings | None = None) -> Iterator[Sound]:
    source = os.fspath(source)
    with _reported(source, found) as found, open_decodable(source) as (file, verdict), ExitStack() as stack:
        if not os.fstat(file.fileno()).st_size:
            raise HmmtokError(f"{source}: is empty; replace it or leave it out")
        found.note(verdict.fault)
        sound = None if verdict.needs_ffmpeg else _open_with_libsndfile(file, stack)
        if sound is None:
            from hmmtok.io.audio.media import NotMediaError, open_media  # FFmpeg's libraries take a while to load

            try:
                sound = stack.enter_context(open_media(file.fileno(), source, found.faults))
            except NotMediaError as error:
                raise _unreadable(source, str(error)) from None
        if not MIN_RATE <= sound.rate <= MAX_RATE:
            raise HmmtokError(f"{source}: its header gives a rate of {sound.rate} Hz; repair the file")
        try:
            yield sound
        except soundfile.LibsndfileError as error:
            raise _unreadable(source, error.error_string) from None


def _open_with_libsndfile(file: IO[bytes], stack: ExitStack) -> Sound | None:
    """None for what it cannot read, and for MP3, which it reads only as far as a stated or guessed length."""
    head = os.pread(file.fileno(), 4, 0)
    if head.startswith((b"ID3", b"\xff")):
        return None
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    try:
        # libsndfile closes the descriptor when it fails, even if told not to, so it gets one of its own.
        opened = stack.enter_context(_SoundFile(os.dup(file.fileno())))
    except soundfile.LibsndfileError:
        return None
    return None if opened.subtype.startswith("MPEG") else _Libsndfile(opened)


def _unreadable(source: str, cause: str) -> HmmtokError:
    fix = f"try ffmpeg -i {shlex.quote(source)} new.flac"
    return HmmtokError(
        f"{source}: damaged, or not a kind of audio or video that hmmtok reads ({cause.rstrip('.')}); "
        + ("make the command write WAV" if source.endswith("|") else fix)
    )


def _sample_range(source: str, start: float, end: float | None, rate: int, samples: int | None) -> tuple[int, int]:
    seconds = (UNKNOWN_LENGTH if samples is None else samples) / rate
    stop = seconds if end is None else end
    if not 0 <= start <= min(stop, seconds) or stop > seconds + MAX_OVERSHOOT:
        raise HmmtokError(f"{source}: lasts {seconds:.2f} s, so has no part from {start:g} to {stop:g}; fix the times")
    return math.floor(start * rate + 0.5), math.floor(min(stop, seconds) * rate + 0.5)


def _part(
    sound: Sound, source: str, start: float, end: float | None, channel: int | None, block_seconds: float
) -> Iterator[np.ndarray]:
    if channel is not None and not 0 <= channel < sound.channels:
        raise HmmtokError(f"{source}: has no channel {channel}; its {sound.channels} count from 0")
    first, last = _sample_range(source, start, end, sound.rate, sound.samples)
    size = max(1, min(round(block_seconds * sound.rate), MAX_BLOCK_VALUES // sound.channels, last - first))
    for block in sound.blocks(first, size) if first < last else []:
        yield block[: last - first]
        if (first := first + len(block)) >= last:
            return


def _part_of_decoded(
    sound: Sound,
    source: str,
    start: float,
    end: float | None,
    channel: int | None,
    block_seconds: float,
    found: Findings,
) -> Iterator[np.ndarray]:
    """Where no sample can be sought exactly, the recording is decoded once, to disk, for all of its segments."""

    def write(file: IO[bytes]) -> list[str]:
        for mono in mix_down(_part(sound, source, 0, None, channel, block_seconds), channel, source, found):
            file.write(mono.data)
        return list(found.faults)

    copy = cached_copy(source, ("samples", channel), write)
    for fault in copy.faults:
        found.note(fault)
    first, last = _sample_range(source, start, end, sound.rate, copy.size // 4)
    size = max(1, min(round(block_seconds * sound.rate), MAX_BLOCK_VALUES))
    for position in range(first, last, size):
        yield np.fromfile(copy.path, np.float32, min(size, last - position), offset=4 * position)
