"""The page in headless Chromium, which is driven through a pipe and opens only file:// addresses."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmtok.hmm.model_file import save_model
from hmmtok.io.labels.ctm import read_ctm

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

FLAGS = ["--headless", "--no-sandbox", "--disable-gpu", "--mute-audio", "--remote-debugging-pipe"]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]


class Browser:
    def __init__(self, process):
        self.process, self.events, self.unread, self.session = process, [], b"", {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Network", "Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            chunk = self.process.stdout.read1()
            assert chunk, "Chromium ended"
            self.unread += chunk
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.process.stdin.write(json.dumps({"id": 1, "method": method, "params": params, **self.session}).encode())
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        while "id" not in (message := self.receive()):
            pass
        return message["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=Path(path).resolve().as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()

    def run(self, script):
        reply = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True, userGesture=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    # Chromium listens on descriptor 3 and answers on 4. timeout ends a test that would wait for ever.
    command = ["sh", "-c", 'exec timeout 180 "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, profile, *FLAGS, *OFFLINE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


def listen(browser):
    """Gives click(selector), which gives the sounds that it starts."""
    browser.run("""
        window.started = [];
        const start = AudioBufferSourceNode.prototype.start;
        AudioBufferSourceNode.prototype.start = function (when, offset, length) {
          const [from, to] = [offset, offset + length].map((time) => Math.round(time * this.buffer.sampleRate));
          started.push([...this.buffer.getChannelData(0).slice(from, to)]);
          start.call(this, when, offset, length);
        };""")

    def click(selector):
        sounds = browser.run(f"""(async () => {{
            stop();
            document.querySelector({selector!r}).click();
            while (!started.length) await new Promise((done) => setTimeout(done, 10));
            return started.splice(0);
        }})()""")
        return [np.array(sound) for sound in sounds]

    return click


def test_the_page_is_self_contained_and_plays_the_right_sound(browser, tones, cli):
    cli("report", "--reference=units.ctm", *tones.arguments, "page.html")
    browser.open("page.html")
    assert browser.run("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 7
    click = listen(browser)
    for selector, heard in {
        "#unit-2 .all": ["u1"] * 5,
        "[data-unit='4']": ["u3"] * 5,
        "[title^='u2,']": ["u2"],
    }.items():
        assert [tones.unit_heard(sound) for sound in click(selector)] == heard
    (alone,) = click("#unit-2 [data-clip]")
    browser.run("document.getElementById('context').click()")
    assert len(click("#unit-2 [data-clip]")[0]) > len(alone) + 1600

    browser.run("order.value = 3; order.dispatchEvent(new Event('change'))")
    names = browser.run("[...document.querySelectorAll('article h3')].map((name) => name.textContent)")
    assert [name for name in names if name != "sil"] == sorted(tones.pitches, key=tones.pitches.get)
    addresses = [request["request"]["url"] for request in browser.seen("Network.requestWillBeSent")]
    assert [address for address in addresses if not address.startswith("data:")] == [
        Path("page.html").resolve().as_uri()
    ]
    assert not browser.seen("Runtime.exceptionThrown") and not browser.seen("Log.entryAdded")


def test_names_stay_text(browser, tones, cli):
    key, unit, phone, topic, term = (f"\"'><{tag}>&lt;" for tag in ("script", "u", "s", "q", "em"))
    folder = Path("audio").rename("<script>")
    (folder / "rec0.wav").rename(folder / f"{key}.wav")
    save_model("final.mdl", tones.model.replace(units=[unit if name == "u1" else name for name in tones.model.units]))
    lines = Path("units.ctm").read_text().replace("rec0", key)
    Path("units.ctm").write_text(lines.replace("u1", unit))
    Path("phones.ctm").write_text(lines.replace("u1", phone))
    Path("hits").write_text(f"{term} {key} 0.1 0.5 1\n")
    Path("strings").write_text(f"{key} {unit} u2\nrec1 u3 u0\n")
    Path("labels").write_text(f"{key} {topic}\nrec1 plain\n")
    cli("extract-ngrams", "strings", "ngrams")
    cli("classify", "train", "ngrams", "labels", "classifier")
    cli("classify", "apply", "classifier", "ngrams", "scores")
    options = [f"--{name}={name}" for name in ("hits", "classifier", "scores", "labels")]
    cli("report", "--reference=phones.ctm", *options, "final.mdl", folder, "units.ctm", "page.html")
    browser.open("page.html")
    assert browser.run("document.querySelectorAll('script, u, s, q, em').length") == 2  # the tape and the player
    assert browser.run("document.title") == "Speech units of <script>"
    words = browser.run("document.querySelector('main').textContent")
    assert all(name in words for name in (key, unit, phone, topic, term))
    assert browser.run("document.querySelector('#search button').title") == f"{key} at 0:00.10"
    assert browser.run("[...document.images].every((image) => image.naturalWidth > 0)")
    assert not browser.seen("Runtime.exceptionThrown")


def test_the_terms_page_plays_each_occurrence_and_keeps_names_as_text(browser, spoken_topics, cli):
    key, topic = "\"'><u>&lt;", "\"'><q>&lt;"
    Path("audio/take0.wav").rename(f"audio/{key}.wav")
    rows = {name.replace("take0", key): word for word, own in spoken_topics.items() for name in own}
    Path("labels").write_text(
        "".join(f"{name} {topic if word == rows[key] else word}\n" for name, word in rows.items())
    )
    cli("find-terms", "--labels=labels", "final.mdl", Path("audio").rename("<script>"), "out")
    browser.open("out/terms.html")
    assert browser.run("[document.title, document.querySelectorAll('script, u, q').length]") == [
        "Recurring terms of <script>",
        2,
    ]
    words = browser.run("document.querySelector('main').textContent")
    assert key in words and topic in words

    click, terms = listen(browser), read_ctm("out/terms.ctm")
    name, time = browser.run("document.querySelector('#t1 [data-clip]').title").split(" at 0:")
    span = next(span for span in terms[name] if span.label == "t1" and span.start == float(time))
    rate, recorded = browser.run("rate"), soundfile.read(f"<script>/{name}.wav")[0]
    (in_context,) = click("#t1 [data-clip]")
    browser.run("document.getElementById('context').click()")
    (alone,) = click("#t1 [data-clip]")
    expected = recorded[round(span.start * 8000) :][: round((span.end - span.start) * 8000)]
    assert np.corrcoef(alone[:: rate // 8000], expected)[0, 1] > 0.95 and len(in_context) > len(alone) + 0.3 * rate
    assert len(click("#topics .all")) == 4

    browser.run("order.value = 3; order.dispatchEvent(new Event('change'))")
    lengths = browser.run("[...document.querySelectorAll('article p')].map((p) => p.textContent.split(' ').at(-2))")
    assert len(set(lengths)) > 1 and lengths == sorted(lengths, reverse=True)
    listed = browser.run("[...document.querySelectorAll('#t1 td.id')].map((cell) => cell.textContent)")
    assert sorted(listed) == sorted(name for name, spans in terms.items() if any(s.label == "t1" for s in spans))
    assert browser.run("[...document.links].every((link) => document.querySelector(link.hash))")
    assert not browser.seen("Runtime.exceptionThrown") and not browser.seen("Log.entryAdded")
