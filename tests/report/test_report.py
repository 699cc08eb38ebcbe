import base64
import io
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import random_stream
from matplotlib.image import imread

from hmmtok.errors import HmmtokError
from hmmtok.hmm.mixtures import starts_of
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.io.labels.hits import Hit
from hmmtok.report import page, recordings
from hmmtok.report.contents import Extras, gather
from hmmtok.report.spectra import band_of
from hmmtok.report.survey import survey_ctm
from hmmtok.topics.classifier import ClassifierOptions
from hmmtok.topics.count_ngrams import NgramOptions, count_strings
from hmmtok.topics.training import train_classifier


def contents_of(tones, audio="audio", ctm="units.ctm", **extras):
    return gather(tones.model, tones.folder / audio, tones.folder / ctm, Extras(**extras))


def tape_of(contents):
    return soundfile.read(io.BytesIO(contents.tape.wav(1 << 30)))[0]


def check_examples(tones, contents):
    tape = tape_of(contents)
    for name in ("sil", *tones.pitches):
        heard = [tones.unit_heard(tape[clip.marks[1] : clip.marks[2]]) for clip in contents.units[name].clips]
        assert heard == [name] * min(5, contents.units[name].count) != []


def test_counts_durations_spectra_and_examples(tones):
    contents = contents_of(tones)
    check_examples(tones, contents)
    for name, pitch in tones.pitches.items():
        lengths = [1000 * (s.end - s.start) for spans in tones.spans.values() for s in spans if s.label == name]
        unit = contents.units[name]
        assert unit.count == len(lengths)
        assert unit.quartiles == pytest.approx(np.percentile(lengths, [25, 50, 75], method="inverted_cdf"))
        assert abs(unit.spectrum.argmax() - band_of(pitch, 16000)) < 1
    assert contents.units["u4"].count == 0


def test_spectrograms_line_up_with_their_tiers(tones):
    reference = {key: [s._replace(label=s.label.upper()) for s in tones.spans[key]] for key in ("rec1", "rec2")}
    contents = contents_of(tones, reference=reference)
    assert [bool(passage.phones) for passage in contents.passages] == [True, True, False, False, False]
    assert contents.units["u2"].phones == [("U2", 1.0)]
    for passage in contents.passages[:2]:
        assert [span.label.lower() for span in passage.phones] == [span.label for span in passage.units]
        height, width = passage.picture.shape
        for start, end, label in passage.units[1:-1]:
            darkest = passage.picture[:, int((start + end) / 2 / passage.seconds * width)].argmin()
            assert abs(8000 * (1 - darkest / (height - 1)) - tones.pitches[label]) < 200


@pytest.mark.parametrize("clock", ["recording", "utterance"])
def test_segments_channels_commands_and_hits(tones, clock):
    sides = [tones.sound(tones.spans[key]) for key in ("rec0", "rec1")]
    stereo = np.zeros((16000 * 12, 2))
    for channel, samples in enumerate(sides):
        stereo[16000 * 7 : 16000 * 7 + len(samples), channel] = samples
    soundfile.write(tones.folder / "call.wav", stereo, 16000)
    (data := tones.folder / "data").mkdir()
    (data / "wav.scp").write_text(f"call cat {tones.folder}/call.wav |\n")
    (data / "segments").write_text("rec0 call 7 11 0\nrec1 call 7 11 1\n")
    with write_ctm(tones.folder / "call.ctm") as write:
        for channel, key in (("1", "rec0"), ("2", "rec1")):
            shifted = [(start + 7, end + 7, label) for start, end, label in tones.spans[key]]
            write(*(("call", shifted, channel) if clock == "recording" else (key, tones.spans[key])))
    hits = [Hit("term", "rec1", *tones.spans["rec1"][k][:2], k) for k in (1, 2)]
    contents = contents_of(tones, "data", "call.ctm", hits=[*hits, Hit("term", "stranger", 0, 1, 9)])
    check_examples(tones, contents)
    tape = tape_of(contents)
    assert [tones.unit_heard(tape[clip.marks[1] : clip.marks[2]]) for _, clip in contents.hits["term"]] == ["u2", "u3"]


def test_telling_ngrams_are_played_from_their_topic(tones):
    labels = {key: "down" if int(key[-1]) % 2 else "up" for key in tones.spans}
    strings = {key: [span.label for span in spans] for key, spans in tones.spans.items()}
    classifier = train_classifier(count_strings(strings, NgramOptions()), labels, ClassifierOptions())
    contents = contents_of(tones, classifier=classifier, labels=labels)
    tape = tape_of(contents)
    assert list(contents.topics) == ["down", "up"]
    for topic, ngrams in contents.topics.items():
        assert [len(ngram.clips) for ngram in ngrams] == [3] * 6
        for ngram, clip in ((one, clip) for one in ngrams for clip in one.clips):
            sound = tape[clip.marks[1] : clip.marks[2]]
            assert labels[clip.place.owner.key] == topic
            assert (tones.unit_heard(sound[:700]), tones.unit_heard(sound[-700:])) == (
                ngram.tokens[0],
                ngram.tokens[-1],
            )
    classifier.inventory.tokenizers[0].identity = "another"
    assert not any(ngram.clips for ngram in contents_of(tones, classifier=classifier).topics["up"])


def test_a_recording_that_is_cut_off_still_gives_its_beginning(tones):
    with write_ctm(tones.folder / "long.ctm") as write:
        write("rec0", [*tones.spans["rec0"], *(Span(10 * k, 10 * k + 1, "u0") for k in range(1, 50))])
    check_examples(tones, contents_of(tones, ctm="long.ctm"))


def test_few_commands_are_run(tones, monkeypatch):
    monkeypatch.setattr(recordings, "ALLOWANCE", 100.0)
    (data := tones.folder / "data").mkdir()
    lines = [f"{key} echo >> {data}/runs; cat {tones.folder}/audio/{key}.wav |\n" for key in tones.spans]
    (data / "wav.scp").write_text("".join(lines))
    assert len(contents_of(tones, "data").passages) == 2
    assert 2 <= len((data / "runs").read_text()) <= 4


def test_survey_has_flat_memory_samples_evenly_and_keeps_rare_units():
    def peak(count):
        rows = (("long", "1", k, k + 1.0, "rare" if k == 777 else "a") for k in range(count))
        tracemalloc.start()
        survey = survey_ctm(rows, ["a", "rare"], "ctm")
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert survey.durations["a"] == {100: count - 1} and len(survey.spares["rare"]) == 1
        assert np.median([passage[0][2] for passage in survey.passages]) == pytest.approx(count / 2, rel=0.15)
        return size

    assert peak(60_000) < 1.3 * peak(6_000)


@pytest.mark.parametrize("name", ["u{}", '"' * 40 + "{}"], ids=["plain", "long names"])
def test_4096_units_stay_under_15_mb(tones, rng, name):
    units = [name.format(number) for number in range(4096)]
    parts = {"unit_start": starts_of([1] * 4096), "streams": [random_stream(rng, 3, [1] * 4096)]}
    model = tones.model.replace(units=units, self_loop=np.full(4096, 0.5), info={"map": [64, 64]}, **parts)
    key = "&" * 200
    soundfile.write(tones.folder / f"{key}.wav", rng.integers(-999, 999, 16000 * 620, np.int16), 16000)
    with write_ctm(tones.folder / "many.ctm") as write:
        write(key, [Span(0.15 * k, 0.15 * (k + 1), unit) for k, unit in enumerate(units)])
    page.write_report(model, tones.folder / f"{key}.wav", tones.folder / "many.ctm", tones.folder / "many.html")
    content = (tones.folder / "many.html").read_bytes()
    assert len(content) < 15_000_000 and content.count(b"<article") == 4096
    assert (
        soundfile.info(io.BytesIO(base64.b64decode(re.search(rb'data-rate="16000">([^<]*)', content)[1]))).duration
        > 300
    )


def test_the_command_saves_plots_and_repeats_itself(tones, cli):
    Path("labels.csv").write_text("file,topic\n" + "".join(f"rec{k}.wav,$_{k % 2}^$\n" for k in range(6)))
    Path("scores").write_text("".join(f"rec{k} $_{t}^$ {k * t}\n" for k in range(6) for t in (0, 1)))
    options = ["--reference=units.ctm", "--scores=scores", "--labels=labels.csv"]
    cli("report", *options, "--png-dir=plots", *tones.arguments, "a.html")
    cli("report", *options, *tones.arguments, "b.html")
    assert Path("a.html").read_bytes() == Path("b.html").read_bytes()
    stems = {"units", "training", "map", "phones", "det", *(f"passage-{k}" for k in range(1, 6))}
    assert {path.stem for path in Path("plots").iterdir()} == stems
    assert all(imread(f"plots/{stem}.png")[..., :3].std() > 0.05 for stem in stems)


def test_bad_input(tones, cli):
    model, audio, ctm = tones.arguments
    for content, cause in {
        "": "holds no labels",
        "rec0 1 0 1 hello": "hello is not a unit",
        "other 1 0 1 u0": "match no recording",
        "rec0 1 100 1 u0": "no sound could be read",
        "rec0 u0 u1": "a CTM line is",
    }.items():
        Path("bad.ctm").write_text(content)
        assert cause in cli.fails("report", model, audio, "bad.ctm", "out.html")
    Path("other").write_text("other 1 0 1 2")
    Path("scores").write_text("rec0 a 1")
    for option, cause in {
        "--reference=other": "no id is in both",
        "--hits=other": "none of the hits' utterances",
        "--scores=scores": "give --labels",
        "--labels=scores": "has no effect",
        "--png-dir=scores": "name a folder",
    }.items():
        assert cause in cli.fails("report", option, model, audio, ctm, "out.html")
    assert "destroy the input" in cli.fails("report", model, audio, ctm, ctm)
    assert not Path("out.html").exists()
    (audio / "rec0.wav").write_text("broken")
    assert cli("report", model, audio, ctm, "out.html").err.count("rec0.wav: damaged") == 1


def test_discover_writes_a_report_and_survives_its_failure(speech, cli, monkeypatch):
    quick = ["discover", "--nj=1", "--num-units=6", "--num-rounds=1", "--pilot=false", speech.folder / "audio"]
    cli(*quick, "with")
    assert Path("with/report.html").read_text().count("<article") > 3
    cli(*quick, "--report=false", "without")
    assert not Path("without/report.html").exists()

    def fail(*args):
        raise HmmtokError("no luck")

    monkeypatch.setattr(page, "gather", fail)
    assert "no luck" in cli(*quick, "failed").err
    assert Path("failed/final.mdl").read_bytes() == Path("with/final.mdl").read_bytes()
