import gzip
import tracemalloc
from pathlib import Path

import pytest

from hmmtok.errors import HmmtokError
from hmmtok.io import text, text_limits
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.kaldi.datadir import read_segments
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.textgrid import read_textgrid
from hmmtok.io.labels.topic_scores import read_topic_scores, read_trials
from hmmtok.io.language.arpa import read_arpa
from hmmtok.io.language.grammar import read_grammar
from hmmtok.io.language.lattices import read_lattices
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.text import read_lines, read_map

# Each reader that keeps a whole file, with a line that it takes any number of.
KEEPERS = {
    read_map: "u{} x",
    read_tokens: "u{} x",
    read_script: "u{} x",
    read_lexicon: "w{} x",
    read_trials: "x d{}",
    read_topic_scores: "d{} x 1",
    read_hits: "x u{} 0 1 1",
    read_ctm: "u{} 1 0 1 x",
    read_alignments: "u{} 1 0 1 x",
    read_segments: "u{} r 0 1",
    read_grammar: "0 0 w{}",
    read_arpa: "preamble {}",
    read_textgrid: "! {}",
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_line_of_3_gb_is_refused_by_name_in_little_memory(cli):
    Path("big.gz").write_bytes(gzip.compress(b"u ") + gzip.compress(b"a" * 10_000_000) * 300)
    tracemalloc.start()
    try:
        message = cli.fails("score", "wer", "big.gz", "big.gz")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "big.gz:1: a line is past the limit of 64 MB" in message
    assert peak < text_limits.MAX_LINE_BYTES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("read", [*KEEPERS, read_lines, read_matrices, read_lattices], ids=lambda read: read.__name__)
def test_every_reader_limits_its_lines_in_a_pipe_too(read, encoding, monkeypatch):
    monkeypatch.setattr(text_limits, "MAX_LINE_BYTES", 1000)
    Path("long").write_text("u " + "上" * 1001 + "\n", encoding)
    with pytest.raises(HmmtokError, match="a line is past the limit"):
        list(read("cat long |"))


@pytest.mark.parametrize("source", ["many", "many.gz", "cat many |"])
@pytest.mark.parametrize(("limit", "message"), [("MAX_LINES", "5,000 lines"), ("MAX_TEXT_BYTES", "GB")])
def test_every_reader_that_keeps_a_file_limits_it(source, limit, message, monkeypatch):
    monkeypatch.setattr(text_limits, limit, 5000)
    for read, line in KEEPERS.items():
        content = "".join(line.format(number) + "\n" for number in range(7000)).encode()
        Path("many").write_bytes(content)
        Path("many.gz").write_bytes(gzip.compress(content))
        with pytest.raises(HmmtokError, match=f"its text is past the limit of .*{message}"):
            list(read(source))
    assert len(list(read_lines(source))) == 7000


def test_a_file_is_refused_before_any_of_it_is_parsed(monkeypatch):
    monkeypatch.setattr(text_limits, "MAX_LINES", 5000)
    Path("many").write_text("u x\n" * 5001)
    with pytest.raises(HmmtokError, match="past the limit"):
        next(text.read_lines("many", whole=True))


def test_a_text_matrix_that_never_closes(monkeypatch):
    monkeypatch.setattr(text_limits, "MAX_LINES", 100)
    Path("open").write_text("u [\n" + "1 2\n" * 200)
    with pytest.raises(HmmtokError, match="open: u: its text is past the limit"):
        list(read_matrices("open"))


@pytest.mark.parametrize("read", [read_map, read_tokens, read_script, read_ctm, read_segments])
def test_ids_are_limited_and_the_message_stays_short(read):
    Path("long").write_text(KEEPERS[read].format("é" * 2048) + "\n", "utf-8")
    with pytest.raises(HmmtokError, match="limit of 4096 bytes") as refusal:
        list(read("long"))
    assert len(str(refusal.value)) < 200
