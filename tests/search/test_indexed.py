"""Search in an index, beside the full scan; and the ways to give it examples."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hmmtok
from hmmtok.io.labels.ctm import Span, read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.search import archive
from hmmtok.search.spans import spans_of_words

AS_INDEXED = "--posterior-scale=0.4", "--posterior-context=false"


@pytest.fixture
def indexed(cli, recordings, speech):
    """Also writes text, and examples.ctm with one example of each word."""
    cli("index", "final.mdl", "audio", "index")
    Path("text").write_text("".join(f"{key} {' '.join(speech.transcripts[key])}\n" for key in recordings))
    examples = {line.split()[4]: line for line in Path("words.ctm").read_text().splitlines(keepends=True)}
    Path("examples.ctm").write_text("".join(examples.values()))
    return recordings


def search(cli, *options, query="audio", documents="index"):
    cli("search", *options, "final.mdl", query, documents, "hits")
    return read_hits("hits")


def figures(cli):
    return json.loads(cli("score", "search", "--json", "text", "hits").out)


def firsts(hits):
    return {hit.term: hit for hit in hits[::-1]}


def test_it_finds_what_the_full_scan_finds(cli, indexed):
    scanned, wanted = search(cli, "--spans=examples.ctm", *AS_INDEXED, documents="audio"), figures(cli)
    found = search(cli, "--spans=examples.ctm", "--normalise=false")
    assert wanted["map"] > 85 and figures(cli)["map"] > wanted["map"] - 2
    for hit in firsts(scanned).values():
        own = firsts(found)[hit.term]
        assert own.utterance == hit.utterance and own[2:] == pytest.approx(hit[2:], abs=0.05)


def test_a_few_candidates_hold_the_best_hits(cli, indexed, monkeypatch):
    everywhere = search(cli, "--spans=examples.ctm", "--max-hits=3")
    monkeypatch.setattr(archive, "SYMBOLS_AT_ONCE", 300)
    few = search(cli, "--spans=examples.ctm", "--max-hits=3", "--candidates=12")
    assert len(everywhere) == len(few) == 30 and len(set(few) & set(everywhere)) >= 28


def test_chance_matches_score_about_zero_for_every_term(cli, indexed, speech):
    raw = search(cli, "--spans=examples.ctm", "--normalise=false")
    hits = search(cli, "--spans=examples.ctm")
    assert [hit[:4] for hit in hits[:5]] == [hit[:4] for hit in raw[:5]] and max(hit.score for hit in raw) < 0
    for term, best in firsts(hits).items():
        wrong = [hit for hit in hits if hit.term == term and term not in speech.transcripts[hit.utterance]]
        # A word is in up to half of these recordings, and its true matches raise the mean.
        assert -1 < np.median(list({hit.utterance: hit.score for hit in wrong[::-1]}.values())) < 0.7 < best.score
    scanned = firsts(search(cli, "--spans=examples.ctm", "--normalise", *AS_INDEXED, documents="audio"))
    assert all(hit.score == pytest.approx(scanned[term].score, rel=0.25) for term, hit in firsts(hits).items())


def test_the_api_an_indexed_query_and_a_launcher_agree(cli, indexed):
    hits = search(cli, "--spans=examples.ctm", "--nj=1", query="index")
    assert search(cli, "--spans=examples.ctm", "--nj=2", "--cmd=hmmtok run-jobs", query="index") == hits
    own = hmmtok.search_terms("final.mdl", "index", "index", spans="examples.ctm")
    assert sorted((*hit[:2], round(hit.start, 2)) for hit in own) == sorted(hit[:3] for hit in hits)


def test_a_typed_word_finds_its_occurrences(cli, indexed):
    hits = search(cli, "--spans=words.ctm", "--word=Masi,")
    truth = [(key, span) for key, spans in read_ctm("words.ctm").items() for span in spans if span.label == "masi"]
    for key, (start, end, _) in truth:
        assert any(hit.utterance == key and start < (hit.start + hit.end) / 2 < end for hit in hits[: len(truth)])
    first, second = read_ctm("words.ctm")[indexed[0]][:2]
    best = search(cli, "--spans=words.ctm", f"--word={first.label} {second.label}")[0]
    assert best.term == f"{first.label} {second.label}" and best.end - best.start > 0.7 * (second.end - first.start)
    assert "try masi" in cli.fails("search", "--spans=words.ctm", "--word=massi", "final.mdl", "audio", "index", "no")


@pytest.mark.parametrize("documents", ["index", "audio"])
def test_a_confirmed_hit_is_a_further_example(cli, indexed, documents):
    example = Path("examples.ctm").read_text().splitlines()[0]
    Path("one.ctm").write_text(example)
    before = search(cli, "--spans=one.ctm", documents=documents)
    term, key, start, end, score = next(hit for hit in before[1:] if hit.utterance != example.split()[0])
    Path("right").write_text(f"{term} {key} {start} {end} {score}\n")
    Path("two.ctm").write_text(f"{example}\n{key} 1 {start} {end - start:.2f} {term}\n")
    after, both = (
        search(cli, *more, documents=documents)
        for more in (["--spans=one.ctm", "--confirmed=right"], ["--spans=two.ctm"])
    )
    assert after != before and [hit.utterance for hit in after[:4]] == [hit.utterance for hit in both[:4]]
    assert [hit.score for hit in after[:4]] == pytest.approx([hit.score for hit in both[:4]], abs=0.05)
    Path("right").write_text(f"other {key} {start} {end} {score}\n")
    assert "name them alike" in cli.fails(
        "search", "--spans=one.ctm", "--confirmed=right", "final.mdl", "audio", documents, "no"
    )


def test_times_hold_across_long_pauses_and_in_segments(cli, indexed):
    parts = [soundfile.read(f"audio/{key}.wav")[0] for key in indexed[:8]]
    soundfile.write("take.wav", np.concatenate([piece for part in parts for piece in (part, np.zeros(40000))]), 8000)
    word = read_ctm("words.ctm")[indexed[6]][1]
    start = sum(map(len, parts[:6])) / 8000 + 6 * 5 + word.start
    Path("data").mkdir()
    Path("data/wav.scp").write_text("take take.wav\n")
    Path("data/segments").write_text(f"early take 0 20\nlate take 20 {start + 5:.2f}\n")
    Path("one.ctm").write_text(f"take 1 {start:.2f} {word.end - word.start:.2f} word\n")
    for audio, key, offset in (("take.wav", "take", 0), ("data", "late", 20)):
        cli("index", "final.mdl", audio, key)
        hits = search(cli, "--spans=one.ctm", query=key, documents=key)[:4]
        assert any(hit.utterance == key and abs(offset + hit.start - start) < 0.06 for hit in hits)


@pytest.mark.parametrize("query", ["data", "index"])
def test_a_ctm_is_on_the_clock_of_a_recording_whose_segment_has_its_id(cli, recordings, query):
    key, word = recordings[0], read_ctm("words.ctm")[recordings[0]][1]
    lead = soundfile.read(f"audio/{recordings[1]}.wav")[0][:8000]
    soundfile.write("take.wav", np.append(lead, soundfile.read(f"audio/{key}.wav")[0]), 8000)
    Path("data").mkdir()
    Path("data/wav.scp").write_text("take take.wav\n")
    Path("data/segments").write_text("take take 1 -1\n")
    Path("one.ctm").write_text(f"take 1 {1 + word.start:.2f} {word.end - word.start:.2f} word\n")
    cli("index", "final.mdl", "data", "index")
    assert search(cli, "--spans=one.ctm", query=query)[0][2:4] == pytest.approx(word[:2], abs=0.06)


def test_a_typed_phrase_passes_over_pauses_and_recordings_that_the_query_lacks():
    own = [Span(0, 0.3, "go"), Span(0.3, 0.4, "<eps>"), Span(0.4, 0.7, "on")]
    assert spans_of_words({"gone": own, "here": own}, ["go on"], ["here"], "ctm") == {"here": [Span(0, 0.7, "go on")]}


def test_the_api_takes_a_file_of_confirmed_hits(cli, indexed):
    hits = search(cli, "--spans=examples.ctm", "--max-hits=2")
    by_file, by_list = (
        hmmtok.search_terms("final.mdl", "index", "index", spans="examples.ctm", confirmed=given, max_hits=2)
        for given in ("hits", hits)
    )
    assert by_file == by_list


def test_indexes_of_other_posteriors_do_not_go_together(cli, indexed):
    cli("index", "--posterior-scale=1", "final.mdl", f"audio/{indexed[0]}.wav", "sharp")
    assert "options than sharp" in cli.fails("search", "final.mdl", "sharp", "index", "hits")


@pytest.mark.parametrize("compare", ["posteriors", "features"])
def test_normalised_scores_spread_by_about_one(cli, indexed, compare):
    hits = search(cli, "--spans=examples.ctm", "--normalise", f"--compare={compare}", documents="audio")
    assert 0.7 < np.std([hit.score for hit in hits]) < 1.5


def test_a_word_that_is_typed_in_an_ascii_locale():
    spans = {"a": [Span(0, 0.3, "ngá")]}
    assert spans_of_words(spans, ["ngá".encode().decode("ascii", "surrogateescape")], ["a"], "ctm") == spans
