"""pocketsphinx on a data directory: it decodes with a language model, and without one aligns the transcripts.

usage: sphinx_peer.py LEXICON DATA OUTPUT [LM]
"""

import re
import sys
from pathlib import Path

import soundfile
from pocketsphinx import Decoder

from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.io.text import read_map


def main(lexicon: str, data: str, output: str, lm: str | None = None) -> None:
    dictionary = Path(output).with_suffix(".dict")
    with dictionary.open("w") as stream:
        for word, spellings in read_lexicon(lexicon).items():
            for number, (_, phones) in enumerate(spellings, 1):
                print(f"{word}({number})" if number > 1 else word, re.sub("_[BIES]", "", " ".join(phones)), file=stream)
    decoder, text = Decoder(dict=str(dictionary), lm=lm, loglevel="FATAL"), read_tokens(Path(data, "text"))
    with open(output, "w") as stream:
        for key, audio in read_map(Path(data, "wav.scp")).items():
            if lm is None:
                decoder.set_align_text(" ".join(text[key]))
            decoder.start_utt()
            decoder.process_raw(soundfile.read(audio, dtype="int16")[0].tobytes(), full_utt=True)
            decoder.end_utt()
            found = decoder.hyp()
            print(key, found.hypstr if found else "", file=stream)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    main(*sys.argv[1:])
