#!/usr/bin/env python3
"""Choose each speaker's data for PLSA. CORPUS-DIR is what prepare.py wrote, with features.

DATA-DIR/speakers names a folder for each speaker, with the data directories others, test, sets/SIZE-DRAW and
sets/half-N. The last have only half of the words, which their file `words` lists. A speaker adapts on training
utterances; one who has none adapts on every second test utterance, and is tested on the rest.
"""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, run, write_pairs
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.text import read_lines, read_map
from hmmtok.jobs.runner import seeded

NON_NATIVE = ("george", "lucas", "nicolas", "yweweler")
DRAWS = {10: 5, 50: 2, 450: 1}  # for each number of utterances, how many disjoint sets are tried
HALF_SIZE = 50

Text = Mapping[str, list[str]]


def balanced(keys: list[str], text: Text) -> list[str]:
    """Shuffled, so that no transcript comes round again before all the others have."""
    seen, turn = Counter[tuple[str, ...]](), {}
    for key in (keys[index] for index in seeded(0, "pool").permutation(len(keys))):
        turn[key] = seen[tuple(text[key])]
        seen[tuple(text[key])] += 1
    return sorted(turn, key=turn.__getitem__)


def prepare(corpus: Path, data: Path, speakers: str) -> None:
    text, utt2spk = read_tokens(corpus / "all/text"), read_map(corpus / "all/utt2spk")
    feats = dict(line.split(None, 1) for _, line in read_lines(corpus / "all/feats.scp"))
    train, test = ([key for key in read_map(corpus / name / "utt2spk") if key in feats] for name in ("train", "test"))
    tested = sorted({utt2spk[key] for key in test})
    chosen = list(dict.fromkeys(speakers.split())) or [name for name in tested if name in NON_NATIVE] or tested[:4]
    folders = {f"speaker{number}": speaker for number, speaker in enumerate(chosen, 1)}

    def write(folder: Path, keys: list[str]) -> None:
        write_pairs(folder / "feats.scp", ((key, feats[key]) for key in keys))
        write_pairs(folder / "utt2spk", ((key, utt2spk[key]) for key in keys))
        write_pairs(folder / "text", ((key, " ".join(text[key])) for key in keys))

    for name, speaker in folders.items():
        pool, held = ([key for key in keys if utt2spk[key] == speaker] for keys in (train, test))
        if not pool:
            pool, held = held[::2], held[1::2]
        others = [key for key in train if utt2spk[key] != speaker]
        if not (held and others):
            raise HmmtokError(f"{speaker}: needs test utterances, and other speakers to train on; change --speakers")
        write(data / name / "others", others)
        write(data / name / "test", held)
        pool, sets = balanced(pool, text), data / name / "sets"
        for size, draws in DRAWS.items():
            for draw in range(min(draws, max(len(pool), min(DRAWS)) // size)):
                write(sets / f"{size}-{draw}", pool[draw * size :][:size])
        words = sorted({word for key in others for word in text[key]})
        for number, half in enumerate((set(words[: len(words) // 2]), set(words[len(words) // 2 :]))):
            if keys := [key for key in pool if half.issuperset(text[key])][:HALF_SIZE]:
                write(sets / f"half-{number}", keys)
                write_pairs(sets / f"half-{number}/words", ((word, "") for word in half))
    (data / "speakers").write_text("".join(f"{name} {speaker}\n" for name, speaker in folders.items()), "utf-8")


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--speakers", default="", help="with spaces between them")
    run(prepare, parser)
