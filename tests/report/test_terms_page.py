import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.report.terms_page import _seconds_in
from hmmtok.search.terms.results import Occurrence, ranked


def test_the_terms_that_mark_a_topic_are_its_word(cli, spoken_topics):
    """These words are so short that at the default score one may come as two terms."""
    cli("find-terms", "--min-score=15", "--labels=labels.csv", "final.mdl", "audio", "out")
    page, ctm = Path("out/terms.html").read_text(), Path("out/terms.ctm").read_text()
    for topic, keys in spoken_topics.items():
        term, inside, outside = re.search(rf"<h3>{topic}</h3>.*?>(t\d+)<.*?(\d+) of 8.*?(\d+) of 8", page).groups()
        holders = {line.split()[0] for line in ctm.splitlines() if line.endswith(f" {term}")}
        assert (int(inside), int(outside)) == (len(holders & keys), len(holders - keys)) and int(inside) >= 7


@pytest.mark.parametrize(("labels", "message"), [("x a\ny b\n", "no id is in both"), ("take0 a\n", "only one topic")])
def test_bad_labels_leave_nothing(cli, spoken_topics, labels, message):
    Path("labels.csv").write_text(labels)
    assert message in cli.fails("find-terms", "--labels=labels.csv", "final.mdl", "audio", "out")
    assert not list(Path().glob("out/*"))


def test_a_recording_that_changed_since_it_was_indexed_is_not_played(cli, spoken_topics):
    cli("index", "final.mdl", "audio", "index")
    cli("find-terms", "final.mdl", "index", "out")
    key = re.search(r'title="(take\d+) at', Path("out/terms.html").read_text())[1]
    soundfile.write(f"audio/{key}.wav", np.zeros(30000), 8000)
    assert f"{key}.wav); run `hmmtok index` again" in cli("find-terms", "final.mdl", "index", "out").err
    page = Path("out/terms.html").read_text()
    assert f'title="{key} at' not in page and 'title="take' in page


def test_a_recording_that_cannot_be_read_is_no_document(cli, spoken_topics):
    Path("audio/take0.wav").write_bytes(b"RIFF")
    cli("find-terms", "--labels=labels.csv", "final.mdl", "audio", "out")
    assert re.search(r"\d of 7</td><td class=number>\d of 8", Path("out/terms.html").read_text())


def test_speech_in_several_terms_counts_once():
    one = Utterance("a", "a", "", 0, None, None, "a")
    times = [(0, 1), (3, 4)], [(0.5, 1.5), (3.25, 3.5)]
    assert _seconds_in(ranked([Occurrence(one, *span) for span in own] for own in times)) == 2.5
