"""What an index costs and gains, and how find-terms grows with it.

usage: index.py MODEL AUDIO WORK-DIR [HOURS]

One index grows to 1, 10 and HOURS (30) hours. The audio is AUDIO again and again, at other speeds and levels: it serves
to measure cost, not quality. The full scan is at its best: it reads one hour's stored posteriorgrams, listed again and
again, from memory. It needs 5 GB in WORK-DIR, which it leaves empty.
"""

import os
import shutil
import sys
from pathlib import Path

import soundfile
from common import best_rates
from scale import RATE, measure, write_folder

import hmmtok

REPEATS = 3


def grow(model: str, audio: str, hours: int) -> None:
    costs = []
    for size in (1, 10, hours):
        write_folder(audio, size, Path("new"))
        Path("audio").mkdir(exist_ok=True)
        for path in Path("new").iterdir():
            if not Path("audio", path.name).exists():
                path.rename(Path("audio", path.name))
        measure(f"index, to {size} h", "index", "--nj=1", model, "audio", "index")
        if size == 1:
            measure("make-data", "make-data", "audio", "data")
            measure("compute-feats", "compute-feats", f"--features-from={model}", "data")
            measure("decode --posteriors, 1 h", "decode", "--posteriors=ark,scp:p.ark,p.scp", model, "data", "units")
        if len(costs) < 2:
            costs.append(measure(f"find-terms, {size} h", "find-terms", "--nj=1", model, "index", "terms").cpu)
    measure("index, with nothing new", "index", "--nj=1", model, "audio", "index")
    print(f"find-terms: ten times the audio takes {costs[1] / costs[0]:.1f} times as long")
    print(
        f"the index takes {sum(path.stat().st_size for path in Path('index').iterdir()) / 1e6 / hours:.1f} MB an hour"
    )


def search(model: str, hours: int) -> None:
    lines = Path("p.scp").read_text().splitlines(keepends=True)
    Path("all.scp").write_text("".join(f"{copy}-{line}" for copy in range(hours) for line in lines))
    longest = max(sorted(Path("audio").iterdir())[:20], key=os.path.getsize)
    samples = soundfile.read(longest)[0]
    soundfile.write("query.wav", samples[(len(samples) - RATE) // 2 :][:RATE], RATE)
    documents = {"full scan": ["--from-posteriors", "scp:all.scp"], "index": ["index"]}
    costs: dict[str, list[float]] = {name: [] for name in documents}
    for _ in range(REPEATS):
        for name, words in documents.items():
            costs[name].append(measure(f"search, {name}", "search", "--nj=1", model, "query.wav", *words, "hits").cpu)
    scan, indexed = (min(own) for own in costs.values())
    print(f"whole commands: the index is {scan / indexed:.1f} times as fast")
    rate = best_rates({"API": (1, lambda: hmmtok.search_terms(model, "query.wav", "index", nj=1))}, REPEATS)["API"]
    print(f"search_terms, without Python's start: {1 / rate:.2f} CPU s, {scan * rate:.1f} times as fast")


def main(model: str, audio: str, work: str, hours: str = "30") -> None:
    model, audio, folder = os.path.abspath(model), os.path.abspath(audio), Path(work, "index").absolute()
    folder.mkdir(parents=True)
    os.chdir(folder)
    grow(model, audio, int(hours))
    search(model, int(hours))
    os.chdir(folder.parent)
    shutil.rmtree(folder)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5) or not all(word.isdigit() and int(word) >= 10 for word in sys.argv[4:]):
        sys.exit(__doc__)
    main(*sys.argv[1:])
