"""Tables of matrices, tokens and int vectors, named by Kaldi's specifiers or by plain paths."""

import io
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from hmmtok.errors import HmmtokError, Tally
from hmmtok.io.folders import HTK_SUFFIXES, find_files, name_files, with_suffix_in
from hmmtok.io.inputs import look_ahead, open_input
from hmmtok.io.kaldi.archives import read_entries, write_entries
from hmmtok.io.kaldi.htk_features import encode_htk, read_htk
from hmmtok.io.kaldi.objects import encode_ints, encode_matrix, read_matrix, read_sequence
from hmmtok.io.keys import check_word, file_stem
from hmmtok.io.names import NameMap, name_set, warn_of_stray_spaces
from hmmtok.io.outputs import open_folder
from hmmtok.io.specifiers import Specifier, Target, is_specifier, parse_rspecifier, parse_wspecifier
from hmmtok.io.streams import check_outputs
from hmmtok.io.text_limits import check_file, check_total

log = logging.getLogger(__name__)

RANGE_OVERSHOOT = 3  # rows; Kaldi's allowance for times that were rounded to frames


def feature_specifier(rspec: Target) -> Specifier:
    """A data directory stands for its feats.scp."""
    if is_specifier(rspec) or not os.path.isdir(rspec):
        return parse_rspecifier(rspec)
    script = Path(rspec, "feats.scp")
    if not script.is_file():
        steps = "" if Path(rspec, "wav.scp").is_file() else "`hmmtok make-data` and "
        raise HmmtokError(
            f"{rspec}: has no feats.scp; run {steps}`hmmtok compute-feats` first, or name HTK files as htk:DIR"
        )
    return Specifier("scp", script)


def read_matrices(rspec: Target) -> Iterator[tuple[str, np.ndarray]]:
    """Finite, writable, C-contiguous matrices of one width: float32, or float64 if stored so. Some may have no rows."""
    spec = feature_specifier(rspec)
    first, columns = "", 0
    entries = _read_htk_folder(spec) if spec.kind == "htk" else read_entries(spec, read_matrix, _read_file, _select)
    for key, matrix in entries:
        if not matrix.size:
            yield key, np.empty((0, columns), matrix.dtype)
            continue
        try:
            _check_finite(matrix, f"{rspec}: {key}")
            if columns and matrix.shape[1] != columns:
                raise HmmtokError(
                    f"{rspec}: {key} has dimension {matrix.shape[1]} but {first} has {columns}; "
                    "compute all the features with the same options"
                )
        except HmmtokError as error:
            if "p" not in spec.options:
                raise
            log.warning("skipping an entry of %s", error)
            continue
        first, columns = first or key, matrix.shape[1]
        yield key, matrix


def _check_finite(matrix: np.ndarray, where: str) -> None:
    if not np.isfinite(matrix).all():
        frame = int(np.isfinite(matrix).all(axis=1).argmin())
        raise HmmtokError(f"{where}: frame {frame} holds NaN or infinity; compute it again or leave it out")


def _read_htk_folder(spec: Specifier) -> Iterator[tuple[str, np.ndarray]]:
    folder = Path(spec.target).expanduser()
    files = with_suffix_in(find_files(folder), HTK_SUFFIXES) if folder.is_dir() else []
    if not files:
        suffixes = " ".join(sorted(HTK_SUFFIXES))
        raise HmmtokError(f"{folder}: not a folder of HTK files ({suffixes}); others can be listed in an scp")
    for key, path in name_files(files, folder).items():
        try:
            with open_input(path) as stream:
                matrix = read_htk(stream, path)
        except HmmtokError as error:
            if "p" not in spec.options:
                raise
            log.warning("skipping %s", error)
        else:
            yield key, matrix


def _read_file(stream: io.BufferedReader, where: str) -> np.ndarray:
    """A script's entry with no offset: a Kaldi matrix or an HTK file."""
    head, stream = look_ahead(stream, 8)
    if head.startswith((b"RIFF", b"NIST_1A", b"fLaC", b"OggS", b"ID3")):
        raise HmmtokError(f"{where}: holds audio, not features; run `hmmtok compute-feats` first")
    return (read_matrix if re.match(rb"\0B[FDC\4]|\s*\[|PKL|$", head) else read_htk)(stream, where)


def _select(matrix: np.ndarray, wanted: str, where: str) -> np.ndarray:
    """Apply `first:last` or `first:last,first:last`. Both ends count."""
    parts = wanted.replace(" ", "").split(",")
    slices = []
    for part, size, slack in zip(parts, matrix.shape, (RANGE_OVERSHOOT, 0), strict=False):
        ends = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,10})", part)
        first, last = (int(ends[1]), int(ends[2])) if ends else (0, size - 1)
        if len(parts) > 2 or not (ends or part == ":") or (ends and not first <= min(last, size - 1) >= last - slack):
            raise HmmtokError(
                f"{where}: range [{wanted}] does not fit a {matrix.shape[0]} x {matrix.shape[1]} matrix; "
                "write [first:last] or [first:last,first:last], counting from 0, both ends included"
            )
        if last >= size:
            log.warning("%s: range [%s] is clipped to its %d rows", where, wanted, size)
        slices.append(slice(first, last + 1))
    return matrix[tuple(slices)].copy()


@contextmanager
def write_matrices(
    wspec: Target, compress: bool = False, frame_shift: float = 0.01
) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Gives write(key, matrix). float64 is kept; other types become float32. HTK files record `frame_shift`."""
    spec = parse_wspecifier(wspec)
    if compress and (spec.kind == "htk" or "t" in spec.options):
        raise HmmtokError(f"{wspec}: only binary Kaldi tables can be compressed; write ark:, or do not compress")
    if not is_specifier(wspec) and str(wspec).endswith(".scp"):
        raise HmmtokError(f"{wspec}: a script needs an archive to point into; write ark,scp:FILE.ark,{wspec}")

    def checked(key: str, matrix: np.ndarray) -> np.ndarray:
        if matrix.ndim != 2:
            raise HmmtokError(f"{wspec}: {key} has shape {matrix.shape}; give a matrix of frames by dimensions")
        matrix = np.ascontiguousarray(matrix, np.float64 if matrix.dtype == np.float64 else np.float32)
        _check_finite(matrix, f"{wspec}: {check_word(key, wspec)}")
        return matrix

    if spec.kind == "htk":
        with open_folder(spec.target) as save:
            yield lambda key, matrix: save(file_stem(key) + ".htk", encode_htk(checked(key, matrix), frame_shift, key))
    else:
        with write_entries(spec) as write:
            yield lambda key, matrix: write(key, encode_matrix(checked(key, matrix), "t" in spec.options, compress))


def copy_features(rspec: Target, wspec: Target, compress: bool = False, frame_shift: float = 0.01) -> None:
    check_outputs([rspec], [wspec])
    tally = Tally("copied")
    with write_matrices(wspec, compress, frame_shift) as write:
        for key, matrix in read_matrices(rspec):
            write(key, matrix)
            tally.done += 1
        tally.finish(rspec)


def _read_sequences(spec: Target) -> Iterator[tuple[str, np.ndarray | list[str]]]:
    table = parse_rspecifier(spec)
    if table.kind == "htk":
        raise HmmtokError(f"{spec}: HTK files hold features, not tokens; check the order of the arguments")
    check_file(table.target)
    seen, size = name_set(()), 0
    for key, value in read_entries(table, read_sequence):
        if key in seen:
            raise HmmtokError(f"{spec}: {key} occurs twice, composed and decomposed; make the ids unique")
        seen[key] = None
        size += len(key) + (len(value) + sum(map(len, value)) if isinstance(value, list) else 0)
        check_total(size, len(seen), spec)
        yield key, value


def read_tokens(spec: Target) -> dict[str, list[str]]:
    """Text tokens, or int vectors as decimal strings. Equal tokens share one string, which keeps a corpus small."""
    table = NameMap(
        (key, list(map(sys.intern, value if isinstance(value, list) else map(str, value.tolist()))))
        for key, value in _read_sequences(spec)
    )
    warn_of_stray_spaces(chain(table, dict.fromkeys(chain.from_iterable(table.values()))), spec)
    return table


@contextmanager
def write_tokens(spec: Target) -> Iterator[Callable[[str, Iterable[str]], None]]:
    """Gives write(key, tokens). Tokens are always text."""
    checked: set[str] = set()
    with write_entries(parse_wspecifier(spec)) as write_entry:

        def write(key: str, tokens: Iterable[str]) -> None:
            tokens = list(tokens)
            checked.update([check_word(token, f"{spec}: {key}") for token in set(tokens) - checked])
            write_entry(key, [" ".join(tokens).encode(), b"\n"])

        yield write


def read_int_vectors(spec: Target) -> dict[str, np.ndarray]:
    """int32 vectors, from text or binary."""
    vectors: NameMap[np.ndarray] = NameMap()
    for key, value in _read_sequences(spec):
        try:
            vectors[key] = _as_int32([int(word) for word in value]) if isinstance(value, list) else value
        except (ValueError, OverflowError) as error:
            raise HmmtokError(f"{spec}: {key} is not a list of integers ({error}); check the arguments") from None
    return vectors


def _as_int32(values: Iterable[int] | np.ndarray) -> np.ndarray:
    wide = np.asarray(values if isinstance(values, np.ndarray) else list(values), np.int64)
    narrow = wide.astype(np.int32)
    if (narrow != wide).any():
        raise OverflowError("a value needs more than 32 bits")
    return narrow


@contextmanager
def write_int_vectors(spec: Target) -> Iterator[Callable[[str, Iterable[int] | np.ndarray], None]]:
    """Gives write(key, values). A plain path is text; ark: is binary, as in Kaldi."""
    table = parse_wspecifier(spec, plain_is_text=True)
    with write_entries(table) as write:
        yield lambda key, values: write(key, [encode_ints(_as_int32(values), "t" in table.options)])
