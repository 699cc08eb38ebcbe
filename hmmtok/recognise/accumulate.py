"""One shard of a Baum-Welch pass, for people's own training scripts."""

import logging
from collections.abc import Mapping, Sequence

from hmmtok.errors import Tally
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.sources import corpus_from_features
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import model_id
from hmmtok.hmm.stats import Transcript, baum_welch
from hmmtok.hmm.stats_file import StoredStats, script_identity
from hmmtok.io.bundle import fingerprint
from hmmtok.io.kaldi.tables import feature_specifier
from hmmtok.io.specifiers import Target
from hmmtok.jobs.runner import Runner, deal
from hmmtok.jobs.sums import ExactSum
from hmmtok.recognise.decoding import prepare_alignment
from hmmtok.recognise.script_shares import Script, own_groups

log = logging.getLogger(__name__)


def accumulate(
    model: Model, corpus: Corpus, transcripts: Mapping[str, Sequence[str]], shard: int, num_shards: int, runner: Runner
) -> StoredStats:
    """Shards count from 1. They are made of whole blocks, so their sum is the same for any number of them."""
    blocks = prepare_alignment(model, corpus, transcripts, runner).blocks()
    own = [blocks[index] for index in deal([block.size for block in blocks], num_shards)[shard - 1]]
    data = fingerprint([corpus.digest, [transcripts.get(key) for key in corpus.keys]])
    return StoredStats(model_id(model), {data: (num_shards, [shard])}, _count(model, own, corpus.source, runner))


def accumulate_table(
    model: Model,
    feats: Target,
    transcripts: Mapping[str, Sequence[str]],
    shard: int,
    num_shards: int,
    runner: Runner,
    utt2spk: Target | None = None,
    frame_shift: float | None = None,
) -> StoredStats:
    """Of a script, only the shard's share is read. Any other table must be read whole to find it."""
    if feature_specifier(feats).kind != "scp":
        corpus = corpus_from_features(feats, runner, utt2spk, frame_shift)
        return accumulate(model, corpus, transcripts, shard, num_shards, runner)
    script = Script.read(feats, utt2spk)
    keys = script.transcribed(transcripts)
    by_speaker = model.pipeline.cmn == "speaker" or model.speaker_training is not None
    if by_speaker:  # then only the speakers at its two ends reach beyond a share
        keys.sort(key=script.speakers.__getitem__)
    groups = own_groups({key: len(transcripts[key]) + 1 for key in keys}, shard, num_shards)
    own = needed = {key for group in groups for key in group}
    if by_speaker:
        speakers = {script.speakers[key] for key in own}
        needed = {key for key, speaker in script.speakers.items() if speaker in speakers}
    blocks: list[Block[Transcript]] = []
    if own:
        corpus = model.pipeline.conform(script.spool(needed, runner.workspace.path, frame_shift))
        # A speaker's transform comes from all their utterances, whichever shards count them.
        aligned = {key: transcripts[key] for key in (needed if model.speaker_training else own) if key in transcripts}
        corpus = corpus.with_items(item for item in corpus.items if item.key in aligned)
        items = {item.key: item for item in prepare_alignment(model, corpus, aligned, runner).items}
        for group in groups:
            blocks += corpus.with_items(items[key] for key in group if key in items).blocks(fewest=1)
    data = script_identity(
        [[key, script.speakers[key], transcripts.get(key)] for key in script.locations], list(script.locations.values())
    )
    archives = {f"{data} {name}": digest for name, digest in script.sample_archives(needed).items()}
    return StoredStats(model_id(model), {data: (num_shards, [shard])}, _count(model, blocks, feats, runner), archives)


def _count(model: Model, blocks: Sequence[Block[Transcript]], source: object, runner: Runner) -> ExactSum:
    sums, tally = ExactSum(), Tally("counted")
    for key, reason in runner.stream(baum_welch, blocks, model, sums=sums):
        tally.skip(key, reason)
    tally.done = sum(len(block.items) for block in blocks) - tally.skipped
    if blocks:
        tally.finish(source)
    else:
        log.info("this shard is empty, as there is too little work for so many")
    return sums
