import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import random_model, random_stream

from hmmtok.adapt.plsa_file import factorise, save_factorisation
from hmmtok.hmm.model_file import model_id, save_model, tokenizer_id
from hmmtok.io.bundle import Bundle, read_bundle, write_bundle
from hmmtok.io.kaldi.tables import write_int_vectors, write_matrices

FIXTURES = Path(__file__).parents[1] / "fixtures"
TEXTS = [
    ("a x y x\nb\n", {"kind": "tokens", "utterances": 2, "empty_utterances": 1, "counts": {"x": 2, "y": 1}}),
    ("a 1 2 3 4\nb 1 5 6 7\n", {"kind": "tokens", "tokens": 8}),
    ("a [ 1 2 3 ]\n", {"kind": "tokens", "tokens": 3}),
    ("a [\n 1 2\n 3 4 ]\n", {"kind": "features", "frames": 2, "dim": 2}),
    (";; note\na 1 0 0.5 sil\na 1 0.5 1.25 x\nb A 0.0 1 x\n", {"kind": "ctm", "recordings": 2, "seconds": 2.75}),
    ('#!MLF!#\n"*/a.lab"\n0 5000000 sil\n.\n', {"kind": "alignments", "silence_seconds": 0.5}),
    ("a term a 0.100 0.500 -3\nother a 0.100 0.500 2.5\n", {"kind": "hits", "hits": 2, "utterances": 1}),
    ("a x 0.5\na y -1e-05\nb x 1\n", {"kind": "topic-scores", "documents": 2, "topics": 2}),
    ("by me\n\\data\\\nngram 1=2\n\\1-grams:\n-0.3 x\n-0.3 y\n\\end\\\n", {"kind": "arpa", "order": 1, "1-grams": 2}),
    ("#hmmtok-lattices 1\na 2\n0 1 x 0.5 4\n1 2 y 0.5 9\n", {"kind": "lattices", "nodes": 3, "edges": 2, "frames": 9}),
]


@pytest.fixture
def check(cli):
    def check(target, **expected):
        facts = json.loads(cli("info", "--json", target).out)
        assert {name: facts[name] for name in expected} == expected

    return check


@pytest.mark.parametrize(("content", "expected"), TEXTS)
def test_text_is_known_by_its_content_however_it_is_saved(check, content, expected):
    for form in (content.encode(), content.replace("\n", "\r\n").encode("utf-16"), gzip.compress(content.encode())):
        Path("file").write_bytes(form)
        for target in ("file", "cat file |"):
            check(target, **expected)


def test_tables(check):
    for wspec in ("ark,scp:f.ark,f.scp", "ark,t:f.txt", "htk:htk"):
        with write_matrices(wspec) as write:
            write("a", np.ones((3, 4)))
            write("b", np.ones((5, 4)))
    for rspec in ("f.ark", "ark:f.ark", "f.scp", "scp:cat f.scp |", "ark:cat f.ark |", "f.txt", "htk:htk", "htk"):
        check(rspec, kind="features", utterances=2, frames=8, dim=4, min_frames=3, feature_type="unknown")
    check("htk/a.htk", kind="features", frames=3, dim=4)
    with write_int_vectors("ark,scp:i.ark,i.scp") as write:
        write("a", [1, 1, 2])
    for rspec in ("i.ark", "i.scp"):
        check(rspec, kind="tokens", tokens=3, types=2)


def test_audio(check, cli):
    Path("audio").mkdir()
    soundfile.write("audio/a.wav", np.zeros(16000), 8000)
    soundfile.write("audio/b.flac", np.zeros((8000, 2)), 16000)
    Path("audio/c.wav").write_text("broken")
    check("cat audio/b.flac |", kind="audio", seconds=0.5, channels=2, rate=16000)
    check("audio", kind="audio-folder", recordings=2, unreadable_utterances=1, seconds=2.5, rates="8000 16000")
    cli("make-data", "audio", "data")
    check("data/wav.scp", kind="audio-list", seconds=2.5)
    Path("data/segments").write_text("a a 0.5 1\nb a 1 -1\n")
    cli("compute-feats", "--nj=1", "--feature-type=fbank", "data")
    check("data", kind="data-directory", recordings=1, utterances=2, seconds=1.5, feature_dim=23, feature_frames=146)
    check("data/feats.scp", feature_type="fbank", sample_frequency=8000)


def test_bundles(check, cli, rng):
    model = random_model(rng, streams=[random_stream(rng, 3, [8], [0] * 6)])
    save_model("model", model)
    check("model", kind="model", units=3, states=6, gaussians=8, tokenizer=tokenizer_id(model))
    assert cli("info", "model").out.startswith("kind model\nformat_version 3\n")
    save_factorisation("factors", factorise(model, 2))
    check("factors", kind="factorisation", rank=2)
    with write_matrices("feats") as write:
        write("a", rng.standard_normal((20, 3)))
    Path("text").write_text("a a b\n")
    cli("acc-stats", "model", "feats", "text", "stats")
    check("stats", kind="statistics", frames=20, model=model_id(model))
    check(FIXTURES / "v1.ngrams", kind="ngrams", num_documents=4)
    check(FIXTURES / "v1.classifier", kind="classifier", topics="down, up")

    bundle = read_bundle("model")
    write_bundle("newer", Bundle("model", 99, {}, {}))
    write_bundle("hollow", Bundle("model", 1, bundle.meta, {}))
    write_bundle("odd", Bundle("odd", 1, {}, {}))
    Path("cut").write_bytes(Path("model").read_bytes()[:500])
    for name, cause in {"newer": "upgrade", "hollow": "damaged", "odd": "holds odd", "cut": "damaged"}.items():
        assert cause in cli.fails("info", name)


def test_bad_input(cli):
    Path("empty").touch()
    Path("picture").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    Path("bad").write_text("a 1 0.0 0.5 x\na 1 0.5 0.5 x\na 1 oops\n")
    for name, cause in {
        "missing": "no such file",
        "empty": "holds no data",
        "picture": "none of the kinds",
        "cat bad |": "cat bad |:3: found",
        "false |": "exited with status 1",
        ".": "holds no audio",
    }.items():
        assert cause in cli.fails("info", name)


def test_a_ctm_needs_no_heavy_import(tmp_path):
    (tmp_path / "a.ctm").write_text("a 1 0 1 x\n")
    script = "import sys, hmmtok.cli.info as info; info.describe('a.ctm'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert "hmmtok.io.labels.ctm" in loaded
    assert not {"scipy", "sklearn", "matplotlib", "soundfile", "hmmtok._kernels"} & set(loaded)
