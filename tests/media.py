"""Files as phones, cameras and browsers save them."""

from fractions import Fraction

import av
import numpy as np

# suffix: container, codec and rate
KINDS = {
    "m4a": ("ipod", "aac", 44100),
    "mp4": ("mp4", "aac", 48000),
    "mov": ("mov", "aac", 48000),
    "webm": ("webm", "libopus", 48000),
    "wma": ("asf", "wmav2", 44100),
    "mp3": ("mp3", "libmp3lame", 16000),
}
VIDEO = ("mp4", "mov")


def write_media(path, samples, rate, delay=0.0, options=None):
    """Mono samples with 1 for full scale. A video's sound may start `delay` seconds after its picture."""
    kind = str(path).rpartition(".")[2]
    container, codec, new_rate = KINDS[kind]
    with av.open(str(path), "w", container, container_options=options or {}) as file:
        sound = file.add_stream(codec, new_rate, layout="mono")
        sound.bit_rate = 96000
        if kind in VIDEO:
            picture = file.add_stream("mpeg4", 2, width=32, height=32)
            for _ in range(int(2 * (delay + len(samples) / rate))):
                file.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
            file.mux(picture.encode())
        frame = av.AudioFrame.from_ndarray(np.asarray(samples, np.float32)[None], "flt", "mono")
        frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), round(delay * rate)
        file.mux(sound.encode(frame))
        file.mux(sound.encode())


def lag(found, original):
    """In samples, by which `found` is late."""
    size = len(found) + len(original)
    peak = int(np.fft.irfft(np.fft.rfft(found, size) * np.fft.rfft(original, size).conj(), size).argmax())
    return peak if peak < len(found) else peak - size
