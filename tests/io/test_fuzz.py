"""Damaged files give a result or an HmmtokError, never another exception. HMMTOK_FUZZ_EXAMPLES sets the effort."""

import gzip
import io
import json
import os
import re
import struct
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import random_model
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tiered import INTERLINEAR, write_sound

from hmmtok.cli.base import read_config
from hmmtok.errors import HmmtokError
from hmmtok.hmm.decoder import Decoder, SearchOptions
from hmmtok.hmm.lattice import expected_ngrams
from hmmtok.hmm.model_file import load_model, to_bundle
from hmmtok.hmm.search import Observations
from hmmtok.io.audio.reader import audio_info, read_audio
from hmmtok.io.bundle import META
from hmmtok.io.kaldi.datadir import read_data_dir
from hmmtok.io.kaldi.tables import read_int_vectors, read_matrices, read_tokens
from hmmtok.io.keys import file_stem, key_of_stem, make_key
from hmmtok.io.labels.annotated import write_annotated
from hmmtok.io.labels.ctm import Span
from hmmtok.io.labels.eaf import read_eaf
from hmmtok.io.labels.export import FORMATS, export_alignments
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.transcripts import read_transcribed
from hmmtok.io.language.arpa import read_arpa
from hmmtok.io.language.grammar import read_grammar
from hmmtok.io.language.lattices import read_lattices
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.specifiers import parse_rspecifier, parse_target, parse_wspecifier
from hmmtok.io.text import read_map

fuzz = settings(
    max_examples=int(os.environ.get("HMMTOK_FUZZ_EXAMPLES", 15)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

PIECES = [b"\0", b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"\0\0\x80\x7f", b"\xef\xbb\xbf", b"\xff\xfe"]
PIECES += [b"9" * 5000, b"1e999", b"nan", "²".encode(), "\u2028".encode(), b"\x1a", b"\x1c", b"../", b"\\377"]
PIECES += [bytes([byte]) for byte in b' \t\r\n[]:,;"\\/*.-#0']
EDITS = st.lists(
    st.tuples(st.integers(0, 600), st.sampled_from([0, 0, 1, 2, 4, 20, 9999]), st.sampled_from(PIECES) | st.binary()),
    min_size=1,
    max_size=4,
)

MATRIX = b"a \0BFM " + struct.pack("<BiBi4f", 4, 2, 4, 2, 1, 2, 3, 4)
COMPRESSED = b"a \0BCM " + struct.pack("<ffii4H3B", 0, 1, 3, 1, 0, 9, 99, 999, 1, 99, 200)
COMPRESSED += b"b \0BCM2 " + struct.pack("<ffii2H", 0, 1, 2, 1, 5, 6)
GRID = b'File type = "ooTextFile"\n"TextGrid"\n0 1 <exists> 2\n"TextTier" "t" 0 1 1 0.5 "H"\n'
GRID += b'"IntervalTier" "phones" 0 1 2\n0 0.5 "a"\n0.5 1 ""\n'


def sound(format, subtype):
    buffer = io.BytesIO()
    soundfile.write(buffer, np.linspace(-0.5, 0.5, 40).reshape(-1, 2), 8000, subtype, format=format)
    return buffer.getvalue()


def matrices(name):
    for _, matrix in read_matrices(name):
        assert matrix.ndim == 2 and matrix.flags.c_contiguous and np.isfinite(matrix).all()


def audio(name):
    assert audio_info(name).samples >= 0
    assert np.isfinite(read_audio(name, rate=16000)[0]).all()


def alignments(name):
    found = read_alignments(name)
    assert all(0 <= span.start <= span.end for spans in found.values() for span in spans)
    if all(span.end < 1000 and len(key) < 50 for key, spans in found.items() for span in spans):
        for format in set(FORMATS) - {"lab"}:
            export_alignments({key[:50]: spans for key, spans in found.items()}, "out." + format, format)


def transcript(name):
    write_sound("take.wav")
    found = read_transcribed("take.wav")
    assert all(found.text[one.key] and 0 <= one.start < (one.end or np.inf) for one in found.utterances)
    saved = {}
    write_annotated(saved.__setitem__, Path("out"), "take", "take.wav", Path(name), {"new": [Span(0, 1, "a")]})
    Path("saved").write_bytes(saved["take.eaf"])
    assert read_eaf("saved").findall("TIER")


def eaf_with_values(name):
    """Most edits of the whole file would only break its XML, so these change the values of its attributes."""
    values = iter(Path(name).read_bytes().split(b"\n"))
    Path("take.eaf").write_bytes(VALUE.sub(lambda _: b'="%s"' % next(values, b""), INTERLINEAR.encode()))
    transcript("take.eaf")


VALUE = re.compile(rb'="([^"]*)"')
MODEL = random_model(np.random.default_rng(0))
BUNDLE = to_bundle(MODEL)
ARPA = b"\\data\\\nngram 1=4\nngram 2=1\nngram 3=1\n\\1-grams:\n-99 <s> -0.3\n-1 </s>\n-1 a -0.2\n-1 b\n"
ARPA += b"\\2-grams:\n-0.2 <s> a -0.1\n\\3-grams:\n-0.1 <s> a b\n\\end\\\n"


def decode(model=MODEL, **language):
    path = Decoder.build(model, SearchOptions(), **language).best_path(Observations(np.ones((9, 3), np.float32)))
    assert path is None or np.isfinite(path.score)


def lattices(name):
    for _, lattice in read_lattices(name):
        assert np.isfinite(list(expected_ngrams(lattice, 2, 0.1, 0.01).values())).all()


def model_file(meta):
    """A checksum would refuse any edit of the whole file before its contents were looked at."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(META), b'{"kind": "model", "version": 1, "meta": %s}' % meta)
        for name, array in BUNDLE.arrays.items():
            with archive.open(zipfile.ZipInfo(name + ".npy"), "w") as member:
                np.save(member, array)
    return buffer.getvalue()


def model_with_meta(name):
    Path("edited.mdl").write_bytes(model_file(Path(name).read_bytes()))
    decode(load_model("edited.mdl"))


CASES = {
    "lm.arpa": (lambda name: decode(lm=read_arpa(name)), ARPA),
    "lexicon": (lambda name: decode(lexicon=read_lexicon(name)), b";;; c\nx 0.5 a b\nx(2) 1 b.1 b.3\ny 1e-3 sil a\n"),
    "grammar": (lambda name: decode(grammar=read_grammar(name)), b"0 1 a a 0.5\n1 0 b\n1 2 <eps> 2\n2 0.25\n1\n"),
    "lattices": (lattices, b"#hmmtok-lattices 1\nu 3\n0 1 a 1.5 0\n0 1 b 2 0\n1 2 <eps> -3 9\nv 1\n0 1 a 0 4\n"),
    "a.conf": (read_config, b"# c\n--a=1 # d\n--b 'x y'\n--c\n"),
    "a.mdl": (load_model, model_file(json.dumps(BUNDLE.meta).encode())),
    "meta.json": (model_with_meta, json.dumps(BUNDLE.meta).encode()),
    "binary.ark": (matrices, MATRIX + b"b \0BDV " + struct.pack("<Bi2d", 4, 2, 1, 2)),
    "compressed.ark": (matrices, COMPRESSED),
    "text.ark": (matrices, b"a  [\n  1 2e-3 \n  3 4 ]\nb [ ]\n"),
    "zipped.ark": (matrices, gzip.compress(MATRIX, mtime=0)),
    "ranges.scp": (matrices, b"a m.ark:2[0:1,0:1]\nb m.ark:2\n"),
    "plain.htk": (lambda _: matrices("htk:."), struct.pack(">iihH2f", 1, 100000, 8, 9, 1, 2)),
    "packed.htk": (lambda _: matrices("htk:."), struct.pack(">iihH2fh", 5, 100000, 2, 1030, 1, 2, 3)),
    "tokens": (read_tokens, b"a u1 u2\nb\nc \0B\4\1\0\0\0\4\7\0\0\0"),
    "ints": (read_int_vectors, b"a 1 2\nb [ 3 ]\nc \0B\4\1\0\0\0\4\7\0\0\0"),
    "labels.csv": (lambda name: read_map(name, ["a", "b"]), b'id,label\na.wav,"x, y"\nb,z\n'),
    "labels.txt": (read_map, "a\tx y\r\nb\tz\r\n".encode("utf-16")),
    "wav.scp": (lambda _: read_data_dir("."), b"r a.wav\ns my b.wav\n"),
    "segments": (lambda _: read_data_dir("."), b"a r 0 1.5 0\nb r 1.5 -1\n"),
    "utt2spk": (lambda _: read_data_dir("."), b"r ann\n"),
    "reco2file_and_channel": (lambda _: read_data_dir("."), b"r call A\n"),
    "a.ctm": (alignments, b";; c\na 1 0.0 0.5 u1 0.9\na 1 0.5 0.25 sil\na B 0 1 x\n"),
    "a.mlf": (alignments, b'#!MLF!#\n"*/a.lab"\n0 100000 \\305\\213 -1.5\n///\n0 1 b\n.\n"b.rec"\n.\n'),
    "a.phn": (alignments, b"0 800 h#\n800 1600 sh\n"),
    "a.TextGrid": (alignments, GRID),
    "a.eaf": (lambda name: read_alignments(name, "tx"), INTERLINEAR.encode()),
    "eaf-values": (eaf_with_values, b"\n".join(VALUE.findall(INTERLINEAR.encode()))),
    "take.TextGrid": (transcript, GRID.replace(b"phones", b"Ann")),
    "take.lab": (transcript, b"0 5000000 sil\n5000000 9000000 'a b' -1.5\n9000000 9900000 c\n"),
    "take.txt": (transcript, "Di, kaai!\r\n\u014ba".encode("utf-16")),
    "a.wav": (audio, sound("WAV", "FLOAT")),
    "a.flac": (audio, sound("FLAC", "PCM_16")),
    "a.sph": (audio, sound("NIST", "ULAW")),
}


@pytest.fixture(autouse=True)
def neighbours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.ark").write_bytes(MATRIX)
    Path("wav.scp").write_text("r a.wav\n")


@pytest.mark.parametrize("name", CASES)
def test_damaged_files(name):
    read, whole = CASES[name]
    Path(name).write_bytes(whole)
    read(name)

    @fuzz
    @given(EDITS)
    def read_damaged(edits):
        content = bytearray(whole)
        for position, length, piece in edits:
            start = position % (len(content) + 1)
            content[start : start + length] = piece
        # A script must not run random commands, nor read outside this folder or from standard input.
        Path(name).write_bytes(content.translate(None, b"|/~-") if name.endswith(".scp") else content)
        with suppress(HmmtokError):
            read(name)

    read_damaged()


@fuzz
@given(st.lists(st.sampled_from(["ark", "scp", "htk", "t", "p", "9" * 30, *",:|-~ \0\n"]) | st.text(max_size=2)))
def test_specifiers_parse_or_are_refused(parts):
    for parse in (parse_rspecifier, parse_wspecifier, parse_target):
        with suppress(HmmtokError):
            assert parse("".join(parts)).kind in ("ark", "scp", "htk", "file", "pipe", "standard")


@fuzz
@given(st.text("./\\%2EF5Caé", min_size=1) | st.text(min_size=1).map(make_key))
def test_a_keys_file_name_is_safe_and_leads_back(key):
    stem = file_stem(key)
    assert "/" not in stem and not stem.startswith(".")
    assert key_of_stem(stem) == key
