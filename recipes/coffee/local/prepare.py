#!/usr/bin/env python3
"""Make a data directory of Picovoice's spoken coffee orders, and in it `labels`: the drink of each order."""

import json
import logging
from pathlib import Path

from hmmtok.cli.preparation import argument_parser, required, run, write_pairs
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.datadir import scan_audio, write_data_dir
from hmmtok.io.matching import shared_ids


def read_drinks(path: Path) -> dict[str, str]:
    try:
        orders = json.loads(path.read_bytes())
        return {Path(name).stem: "_".join(order["slots"]["coffeeDrink"].split()) for name, order in orders.items()}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise HmmtokError(f"{path}: does not give each order's slots.coffeeDrink ({error}); copy it again") from None


def prepare(corpus: Path, data: Path) -> None:
    utterances = scan_audio(required(corpus, "data/speech/clean"))
    drinks = read_drinks(required(corpus, "data/label/label.json"))
    labelled = shared_ids([one.key for one in utterances], drinks, "the audio", "label.json", "they get no label")
    write_data_dir(data, utterances)
    write_pairs(data / "labels", ((key, drinks[key]) for key in labelled))
    logging.info("%d orders, of %d drinks", len(labelled), len({drinks[key] for key in labelled}))


if __name__ == "__main__":
    run(prepare, argument_parser(__doc__))
