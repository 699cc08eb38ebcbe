"""Opening a corpus from what users have: a table of features, or audio."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from hmmtok.features.corpus import Corpus
from hmmtok.features.extract import SAMPLES_ID, compute_from_samples, extract_features, settle
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.notes import front_end_of
from hmmtok.features.spool import check_speakers, spool_corpus
from hmmtok.io.kaldi.datadir import Placement, Utterance, load_audio_list, read_segments
from hmmtok.io.kaldi.tables import read_matrices
from hmmtok.io.keys import AUDIO_SUFFIXES
from hmmtok.io.specifiers import Target, is_specifier
from hmmtok.io.text import read_map
from hmmtok.jobs.runner import Runner


def placements_in(source: Target) -> dict[str, Placement]:
    """Where utterances lie in their recordings, if `source` is a data directory with segments."""
    return read_segments(source) if not is_specifier(source) and Path(source, "segments").is_file() else {}


def holds_audio(source: Target) -> bool:
    """A recording, or a folder with no features of its own."""
    path = Path(source)
    return not is_specifier(source) and (
        not (path / "feats.scp").exists() if path.is_dir() else path.suffix.lower() in AUDIO_SUFFIXES
    )


def corpus_from_features(
    feats: Target,
    runner: Runner,
    utt2spk: Target | None = None,
    frame_shift: float | None = None,
    name: str = "features",
    hashed: bool = True,
) -> Corpus:
    """A data directory's own utt2spk is the default. `frame_shift` is in seconds."""
    if utt2spk is None and not is_specifier(feats) and Path(feats, "utt2spk").is_file():
        utt2spk = Path(feats, "utt2spk")
    speakers = None if utt2spk is None else read_map(utt2spk)
    spool = runner.workspace.path / name
    return spool_corpus(read_matrices(feats), spool, feats, speakers, front_end_of(feats), frame_shift, hashed=hashed)


def list_audio(audio: Target, utt2spk: Target | None = None) -> list[Utterance]:
    """A data directory, a folder of recordings or one recording."""
    utterances = load_audio_list(audio)
    if utt2spk is None:
        return utterances
    speakers = read_map(utt2spk, {utterance.key for utterance in utterances})
    check_speakers([utterance.key for utterance in utterances], speakers)
    return [dataclasses.replace(one, speaker=speakers.get(one.key, one.key)) for one in utterances]


def corpus_from_audio(
    utterances: list[Utterance], front_end: FrontEnd, runner: Runner, source: object, name: str = "features"
) -> Corpus:
    front_end = settle(front_end, utterances, runner, source)
    speakers = {utterance.key: utterance.speaker for utterance in utterances}
    faults: dict[str, list[str]] = {}
    matrices = extract_features(utterances, front_end, runner, source, faults)
    files = {one.key: one.source for one in utterances if one.key == one.recording and os.path.isfile(one.source)}
    corpus = spool_corpus(matrices, runner.workspace.path / name, source, speakers, front_end, files=files)
    for key, own in faults.items():
        corpus.faults[key] = own + corpus.faults.get(key, [])
    return corpus


def corpus_from_samples(
    samples: np.ndarray, rate: int | None, front_end: FrontEnd, runner: Runner, name: str = "features"
) -> Corpus:
    """One utterance, whose id is SAMPLES_ID."""
    matrices = [(SAMPLES_ID, compute_from_samples(samples, rate, front_end))]
    return spool_corpus(matrices, runner.workspace.path / name, SAMPLES_ID, front_end=front_end)
