"""The sound of video, phone and browser files, through PyAV, on the clock that a player shows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import av
import numpy as np

from hmmtok.errors import HmmtokError

# Only containers that hold their own sound. Playlists, concat scripts and SDP files would have FFmpeg open others.
CONTAINERS = "mov,matroska,asf,amr,aac,mp3,ogg,flac,wav,w64,aiff,caf,au,avi,mpeg,mpegts,flv,ac3,eac3"
NOTHING_ELSE = {"format_whitelist": CONTAINERS, "protocol_whitelist": "none", "enable_drefs": "0"}
JITTER = 0.1  # seconds by which time stamps may be off, with no sound lost or doubled
LONGEST_OVERLAP = 1.0  # a clock that jumps further back has been restarted, as where files were joined
LONGEST_HOLE, LONGEST_BROADCAST_HOLE = 3600.0, 10.0  # and likewise forwards
RUN_UP = 1.0  # seconds decoded before a place that was sought: a packet leans on those before it
LENGTH_SLACK, LENGTH_SHARE = 0.5, 0.05  # a stated length that is off by more than both is warned of


class NotMediaError(Exception):
    """FFmpeg cannot make sense of the file."""


class _Nameless:
    """An open file with a position of its own and no name, so that only its content tells its format."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0

    def read(self, count: int) -> bytes:
        content = os.pread(self._descriptor, count, self._position)
        self._position += len(content)
        return content

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int) -> int:
        size = os.fstat(self._descriptor).st_size
        self._position = min(max(offset + (0, self._position, size)[whence], 0), size)  # a damaged index is no error
        return self._position


@contextmanager
def open_media(descriptor: int, source: str, faults: list[str]) -> Iterator["Media"]:
    try:
        container = av.open(_Nameless(descriptor), "r", container_options=NOTHING_ELSE, metadata_errors="ignore")
    except av.FFmpegError as error:
        raise NotMediaError(error.strerror) from None
    with container:
        yield Media(container, source, faults)


class Media:
    samples = None  # known only by decoding

    def __init__(self, container: Any, source: str, faults: list[str]) -> None:
        tracks = [track for track in container.streams.audio if track.codec_context and track.codec_context.rate]
        if not tracks:
            cause = "its sound is damaged, or in a codec that is not known" if container.streams.audio else ""
            raise HmmtokError(f"{source}: {cause or 'has no sound track'}; replace it or leave it out")
        self._container, self._source, self._faults = container, source, faults
        self._track = max(tracks, key=lambda track: bool(track.disposition & av.stream.Disposition.default))
        if len(tracks) > 1:
            faults.append(f"has {len(tracks)} sound tracks; using number {tracks.index(self._track) + 1} alone")
        for other in container.streams:
            if other is not self._track:
                other.discard = av.stream.Discard.all
        self._damaged = 0
        # Headers can be wrong about the rate and channels too, as for HE-AAC.
        self._frames = self._decode()
        self._first = next(self._frames, None)
        if self._first is None:
            raise HmmtokError(f"{source}: none of its sound can be decoded; replace it or leave it out")
        self.rate: int = self._first.rate
        self.channels: int = self._first.layout.nb_channels
        pictures = [
            float(track.start_time * track.time_base)
            for track in container.streams.video
            if track.start_time is not None and not track.disposition & av.stream.Disposition.attached_pic
        ]
        self._origin = min([self._start_of_sound(self._first), *pictures])  # a player starts with the first track

    def _start_of_sound(self, first: Any) -> float:
        codec, time = self._track.codec_context.name, first.time or 0.0
        if codec in ("wmav1", "wmav2") and "Lav" in self._container.metadata.get("encoder", ""):
            return time - first.samples / self.rate  # FFmpeg's encoder delays by one frame, and its decoder drops two
        if codec == "opus":  # some muxers understate the delay, and then the track's start has the rest
            return max(time, float((self._track.start_time or 0) * self._track.time_base))
        return time

    def _decode(self) -> Iterator[Any]:
        try:
            for packet in self._container.demux(self._track):
                try:
                    yield from packet.decode()
                except av.FFmpegError:
                    self._damaged += 1
        except (av.FFmpegError, IndexError):  # PyAV raises the second for a track that appears midway
            self._damaged += 1

    def _samples(self) -> Iterator[tuple[float | None, np.ndarray]]:
        """Each frame's time stamp and [channel][sample], in the first frame's rate and channels."""
        assert self._first is not None
        form, converter, frame = None, None, self._first
        while frame is not None:
            if form != (form := (frame.format.name, frame.layout.name, frame.rate)):
                converter = av.AudioResampler("fltp", self._first.layout, self.rate)
            assert converter is not None
            time = frame.time
            try:
                for converted in converter.resample(frame):
                    planes: Any = (converted.planes[channel] for channel in range(self.channels))
                    yield time, np.array([np.frombuffer(plane, np.float32, converted.samples) for plane in planes])
                    time = None
            except (av.FFmpegError, ValueError):
                self._damaged += 1
            frame = next(self._frames, None)

    def _timed(self, position: int) -> Iterator[np.ndarray]:
        """[channel][sample] from `position` on. Holes in the time stamps become silence, and overlaps are cut."""
        longest_hole = LONGEST_BROADCAST_HOLE if self._container.format.name.startswith("mpeg") else LONGEST_HOLE
        origin, started = self._origin, False
        for time, samples in self._samples():
            late = 0.0 if time is None else time - origin - position / self.rate
            if late > longest_hole or (started and late < -LONGEST_OVERLAP):
                origin += late
            elif not started or abs(late) > JITTER:
                missing = round(late * self.rate)
                for first in range(0, missing, self.rate):
                    yield np.zeros((self.channels, min(self.rate, missing - first)), np.float32)
                position, samples = position + max(missing, 0), samples[:, max(-missing, 0) :]
            started |= bool(samples.size)
            position += samples.shape[1]
            yield samples
        self._check_length(position / self.rate)

    def blocks(self, first: int, size: int) -> Iterator[np.ndarray]:
        """[sample][channel] from about sample `first`: time stamps are rounded, so only 0 is exact."""
        if first > 2 * RUN_UP * self.rate:
            with suppress(av.FFmpegError):  # it goes on from the start
                stamp = (self._origin + first / self.rate - RUN_UP) / self._track.time_base
                self._container.seek(int(stamp), stream=self._track)
                self._frames = self._decode()
                self._first = next(self._frames, self._first)
        parts, count = [], 0
        for samples in self._timed(first):
            parts.append(samples)
            if (count := count + samples.shape[1]) >= size:
                yield np.concatenate(parts, axis=1).T
                parts, count = [], 0
        if count:
            yield np.concatenate(parts, axis=1).T

    def _check_length(self, seconds: float) -> None:
        track, whole = self._track, len(self._container.streams) == 1 and self._container.duration
        if track.duration:
            stated = float((track.duration + (track.start_time or 0)) * track.time_base) - self._origin
        else:
            stated = whole / av.time_base if whole else seconds
        if abs(stated - seconds) > max(LENGTH_SLACK, min(LENGTH_SHARE * seconds, 10 * LENGTH_SLACK)):
            self._faults.append(f"seems to last {stated:.1f} s, but holds {seconds:.1f} s of sound; using those")
        elif self._damaged:
            self._faults.append(f"is damaged in {self._damaged} places; using the rest")
