"""Finding a recording's transcript, and the tiers in it that hold what was said."""

from pathlib import Path

import pytest
from tiered import INTERLINEAR, write_eaf, write_grid, write_sound

from hmmtok.errors import HmmtokError
from hmmtok.io.labels.transcripts import read_transcribed

ANN, BOB = [(0, 1, "di kaai"), (2, 3, "mia mui")], [(1, 2.1, "hu ayoku")]
ENGLISH = [(0, 1, "my dog"), (2, 3, "in the room")]
WORDS = [(0, 0.5, "di"), (0.5, 1, "kaai"), (2, 2.5, "mia"), (2.5, 3, "mui")]


@pytest.fixture(autouse=True)
def recording(cli):
    write_sound("in/a.wav")


def rows(audio="in", tier=None):
    found = read_transcribed(audio, tier)
    return [(one.start, one.end, one.speaker, " ".join(found.text[one.key])) for one in found.utterances]


def test_names_pair_in_any_case_of_suffix_and_any_composition(caplog):
    write_sound("in/deep/é b.flac")
    Path("in/deep/e\u0301 b.TXT").write_text("Di,\u00a0kaai!\r\n\r\n“Mia”", "utf-16")
    Path("in/lost.lab").write_text("hu")
    found = read_transcribed("in")
    assert [(one.key, one.recording, one.speaker, one.end) for one in found.utterances] == [("é_b",) * 3 + (None,)]
    assert found.text == {"é_b": ["Di,", "kaai!", "“Mia”"]} and not found.tiers
    assert found.files["é_b"].suffix == ".TXT" and found.sources["é_b"].endswith(".flac")
    assert "1 recordings have no transcript" in caplog.text and "no recording: lost.lab" in caplog.text
    assert rows("in/deep/é b.flac") == rows()


def test_no_transcript_at_all_is_an_error():
    Path("in/a_.txt").write_text("di")
    with pytest.raises(HmmtokError, match=r"such as a\.txt \(found a_\.txt\)"):
        read_transcribed("in")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2 3 go", [(0, None, "a", "1 2 3 go")]),
        ("0 5000000 sil\n5000000 10000000 \\305\\213a -7.5\n", [(0.5, 1, "a-labels", "ŋa")]),
        ("0.500000\t1.000000\tdi kaai\n", [(0.5, 1, "a-labels", "di kaai")]),
    ],
)
def test_a_lab_is_plain_or_timed(text, expected):
    Path("in/a.lab").write_text(text)
    assert rows() == expected


def test_a_timed_transcript_is_preferred_unless_it_is_empty():
    Path("in/a.txt").write_text("di")
    write_eaf("in/a.eaf", {"default": []})
    assert read_transcribed("in").files["a"].name == "a.txt"
    write_grid("in/a.TextGrid", {"Ann": ANN})
    assert read_transcribed("in").files["a"].name == "a.TextGrid"


def test_a_recording_in_two_formats_counts_once():
    write_sound("in/a.flac")
    Path("in/a.txt").write_text("di")
    assert [Path(source).name for source in read_transcribed("in").sources.values()] == ["a.wav"]


@pytest.mark.parametrize(("write", "name"), [(write_eaf, "in/a.eaf"), (write_grid, "in/a.TextGrid")])
@pytest.mark.parametrize(
    ("tiers", "taken"),
    [
        ({"Ann": ANN, "MB": BOB, "Free Translation": ENGLISH, "Ann words": WORDS, "empty": []}, {"Ann", "MB"}),
        ({"English": ENGLISH, "Transcription": ANN}, {"Transcription"}),
        ({"pieces": WORDS, "Ann": ANN}, {"Ann"}),
        ({"word": WORDS, "phones": [(0, 1, "d")]}, {"word"}),
        ({"A_phrase-txt-id": ANN, "A_phrase-gls-en": ENGLISH}, {"A_phrase-txt-id"}),
        ({"n": [(0, 1, "s.01"), (2, 3, "s.02")], "Ann": ANN}, {"Ann"}),
        ({"Abui": ANN, "English": ENGLISH}, None),
        ({"Abui": ANN, "English": ENGLISH[:1]}, None),
        ({"text": ANN, "events": BOB}, None),
        ({"Ann": ANN, "stress": [(0.1, 0.2, "x"), (0.5, 0.6, "y"), (2.1, 2.2, "z")]}, None),
        ({"units": WORDS}, None),
    ],
)
def test_only_transcription_is_taken_and_doubt_lists_the_tiers(write, name, tiers, taken):
    write(name, tiers)
    if taken:
        assert set(read_transcribed("in").tiers.values()) == taken
    else:
        with pytest.raises(HmmtokError, match=f"its tiers are {', '.join(map(repr, tiers))}; .*--tier"):
            read_transcribed("in")


def test_a_transcription_that_depends_on_sentence_numbers():
    Path("in/a.eaf").write_text(INTERLINEAR, "utf-8")
    assert rows() == rows(tier="tx") == rows(tier="t?@*") == [(1.5, 3, "Ann_Lee", "Ŋa, di kaai!")]
    assert rows(tier="words") == [(1.5, 3, "Ann_Lee", "ŋa di kaai")]  # as they have no times of their own


def test_several_tiers_by_name(caplog):
    write_eaf("in/a.eaf", {"x": ANN, "y": BOB, "z": ENGLISH}, {"x": "Ann", "y": "Bob"})
    assert [row[2] for row in rows(tier="x, y,w")] == ["Ann", "Bob", "Ann"]
    assert "match no text: w" in caplog.text
    with pytest.raises(HmmtokError, match="no tier 'w' has text; its tiers are 'x', 'y', 'z'"):
        read_transcribed("in", "w")


def test_generic_tiers_are_not_one_person():
    write_sound("in/b.wav")
    for key in "ab":
        write_eaf(f"in/{key}.eaf", {"default": ANN, "Bob": BOB})
    assert {row[2] for row in rows()} == {"a-default", "b-default", "Bob"}


def test_text_with_no_time_is_kept_or_warned_of(caplog):
    write_eaf("in/a.eaf", {"Ann": [(0, 1, "di"), (1, 1, "oh"), (None, None, "kaai")]})
    assert rows() == [(0, 1, "Ann", "di"), (1, None, "Ann", "kaai")]
    assert "take no time, and are left out: oh" in caplog.text


def test_make_data_writes_what_is_read_back(cli):
    write_sound("in/bob_1.wav")
    write_grid("in/a.TextGrid", {"Ann": ANN})
    Path("in/bob_1.txt").write_text("Hu, ayoku.")
    cli("make-data", "--transcripts", "in", "data")
    assert Path("data/text").read_text() == "a-0001 di kaai\na-0002 mia mui\nbob_1 Hu, ayoku.\n"
    assert rows("data") == rows() and not read_transcribed("data").files
    cli("make-data", "--transcripts", "--speakers=prefix", "in", "data")
    assert Path("data/spk2utt").read_text() == "Ann a-0001 a-0002\nbob bob_1\n"
    cli("make-data", "in", "plain")
    assert sorted(path.name for path in Path("plain").iterdir()) == ["spk2utt", "utt2spk", "wav.scp"]
