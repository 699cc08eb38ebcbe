"""Making an index, and bringing it up to date. Each batch is committed by renaming a new manifest into place."""

import dataclasses
import logging
import os
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hmmtok.errors import HmmtokError, NothingDone, Tally
from hmmtok.features.block_order import milliseconds
from hmmtok.features.corpus import Block, Corpus
from hmmtok.hmm.model import FRAMES_ALONE, Model
from hmmtok.hmm.model_file import tokenizer_id
from hmmtok.hmm.posteriors import Posteriorgrams, PosteriorOptions
from hmmtok.io.specifiers import Target, is_specifier, parse_target
from hmmtok.jobs.runner import Runner, group_by_size
from hmmtok.jobs.sums import Stats
from hmmtok.jobs.workspace import claim
from hmmtok.options import option
from hmmtok.recognise.decoding import DecodeOptions, Language, prepare_decoding
from hmmtok.search.archive import Archive, check_model, open_archive
from hmmtok.search.compact import MAX_COLUMNS, Compact
from hmmtok.search.index_file import (
    SHARD_NAME,
    Entry,
    Manifest,
    Origin,
    Shard,
    count_symbols,
    is_index,
    posteriors_of,
    read_manifest,
    write_manifest,
    write_shard,
)
from hmmtok.search.origins import Holdings
from hmmtok.search.strings import frames_per_symbol, likeness_of

log = logging.getLogger(__name__)

BATCH_SECONDS = 1200  # of audio for each job: what a kill can cost
SHARD_FRAMES = 400_000
LEAST_MASS = 0.8


@dataclass(frozen=True, kw_only=True)
class IndexOptions(PosteriorOptions):
    """For any model, as an index keeps its own options."""

    posterior_scale: float = option(
        FRAMES_ALONE.posterior_scale, "Multiplies log likelihoods; smaller is smoother.", low=1e-4, high=100
    )
    posterior_context: bool = option(
        FRAMES_ALONE.posterior_context, "Sum over whole paths. Otherwise each frame is judged alone."
    )


def compact_block(block: Block, posteriorgrams: Posteriorgrams) -> tuple[Stats, list[Compact | None]]:
    tables = map(posteriorgrams, posteriorgrams.decoder.observations(block))
    return {}, [None if table is None else Compact.of_dense(table) for table in tables]


def _entries_of(
    corpus: Corpus, model: Model, manifest: Manifest, origins: Mapping[str, Origin], runner: Runner
) -> list[Entry]:
    decoder, corpus = prepare_decoding(model, corpus, Language(), DecodeOptions(), runner)
    results = runner.stream(compact_block, corpus.blocks(), Posteriorgrams(decoder, manifest.posteriors))
    pairs = groupby(zip(corpus.items, results, strict=True), lambda pair: pair[0].key)
    entries, tally = [], Tally("indexed")
    for key, pieces in corpus.with_speechless((key, list(own)) for key, own in pairs):
        failed = sum(part is None for _, part in pieces or [])
        if pieces and failed == len(pieces):
            tally.skip(key, "it has too few frames")
            continue
        if failed:
            log.warning("%s: %d stretches have too few frames, and were not indexed", key, failed)
        parts = [part or Compact.blank(item.frames) for item, part in pieces or []]
        length, step = sum(map(len, parts)), manifest.step
        frames = Compact.end_to_end([*parts, Compact.blank(count_symbols(length, step) * step - length)])
        clock = dataclasses.replace(corpus.clock(key), spooled=length)
        entries.append(Entry(origins[key], clock, frames, frames.symbols(manifest.num_columns, step)))
    return entries


class _Writer:
    """An index that is whole after every commit."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self.shards: dict[str, Shard] = {}
        for name in manifest.shards:
            try:
                shard = Shard(folder / name, manifest)
                for first in range(0, shard.frames.shape[0], SHARD_FRAMES):
                    shard.read(slice(first, first + SHARD_FRAMES))
                self.shards[name] = shard
            except HmmtokError:
                log.warning("%s: is damaged or missing; indexing its utterances again", folder / name)

    @property
    def origins(self) -> dict[str, Origin]:
        return {origin.utterance.key: origin for shard in self.shards.values() for origin in shard.origins}

    def commit(
        self, pending: int, new: Sequence[Entry] = (), changes: Mapping[str, Origin | None] | None = None
    ) -> None:
        """`changes` has a new origin for an utterance that stays, and None for one that goes."""
        changes = {**(changes or {}), **dict.fromkeys(entry.key for entry in new)}
        waiting = list(new)
        for name, shard in list(self.shards.items()):
            if not changes.keys().isdisjoint(shard.keys) or (new and shard.frames.shape[0] < SHARD_FRAMES // 2):
                del self.shards[name]
                kept = ((entry, changes.get(entry.key, entry.origin)) for entry in shard.entries())
                waiting += [dataclasses.replace(entry, origin=origin) for entry, origin in kept if origin]
                if sum(len(entry.frames) for entry in waiting) >= SHARD_FRAMES // 2:
                    self._write(waiting)
                    waiting = []
        self._write(waiting)
        self.manifest = dataclasses.replace(self.manifest, shards=tuple(self.shards), pending=pending)
        write_manifest(self.folder, self.manifest)
        for path in self.folder.iterdir():
            if _is_ours(path.name) and path.name not in self.shards:
                path.unlink()

    def _write(self, entries: list[Entry]) -> None:
        entries.sort(key=lambda entry: entry.key)
        for group in group_by_size([len(entry.frames) for entry in entries], SHARD_FRAMES, SHARD_FRAMES):
            name = write_shard(self.folder, entries[group.start : group.stop])
            self.shards[name] = Shard(self.folder / name, self.manifest)


def _is_ours(name: str) -> bool:
    """A shard, or what a killed run left of one or of a manifest."""
    is_partial = name.endswith(".partial") and (name.startswith(".hmmtok.index.") or SHARD_NAME.match(name, 1))
    return bool(is_partial or SHARD_NAME.fullmatch(name))


@contextmanager
def _claimed(index: Target) -> Iterator[Path]:
    place = parse_target(index, writing=True)
    folder = Path(place.name)
    if is_specifier(index) or place.kind != "file" or (folder.exists() and not folder.is_dir()):
        raise HmmtokError(f"{index}: an index is a folder; name a new one, or an index to bring up to date")
    is_new = not folder.exists()
    if (
        not is_new
        and not is_index(folder)
        and any(name[0] != "." and not _is_ours(name) for name in os.listdir(folder))
    ):
        raise HmmtokError(f"{index}: holds other files, and no index; name a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        claim(lock, index, "another hmmtok is writing this index; wait for it")
        try:
            yield folder
        finally:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()  # only if it is empty
    finally:
        os.close(lock)


def _manifest_for(folder: Path, model: Model, model_name: object, given: Mapping[str, Any]) -> Manifest:
    if is_index(folder):
        manifest = read_manifest(folder)
        check_model(manifest, model, folder, model_name, "name a new folder")
        posteriors_of(manifest, given, folder)
        return manifest
    posteriors, shift = IndexOptions.pick(dict(given)), model.pipeline.frame_shift
    if posteriors.posterior_level == "state" and model.num_pdfs > MAX_COLUMNS:
        raise HmmtokError(f"{model_name}: an index takes at most {MAX_COLUMNS} states; give --posterior-level=unit")
    likeness = likeness_of(model, posteriors.posterior_level)
    return Manifest(tokenizer_id(model), posteriors, shift, frames_per_symbol(shift), likeness)


def _kept_mass(entries: Collection[Entry]) -> tuple[float, int]:
    mass = sum(float(np.square(entry.frames.roots, dtype=np.float32).sum()) for entry in entries) / 255**2
    return mass, sum(entry.clock.spooled for entry in entries)


def update_index(
    model: Model,
    audio: Target,
    index: Target,
    given: Mapping[str, Any],
    runner: Runner,
    *,
    model_name: object = "the model",
    utt2spk: Target | None = None,
) -> dict[str, int]:
    """Make `index` hold what `audio` holds. `given` has any options of the posteriors. Returns counts of utterances."""
    if is_index(audio):
        raise HmmtokError(f"{audio}: is an index; give the recordings first, and then the index")
    with _claimed(index) as folder:
        manifest = _manifest_for(folder, model, model_name, given)
        holdings = Holdings(audio, model, model_name, runner, utt2spk)
        name = str(audio) if is_specifier(audio) else os.path.abspath(os.path.expanduser(audio))
        writer = _Writer(folder, dataclasses.replace(manifest, audio=name))
        old = writer.origins
        now = {origin.utterance.key: origin for origin in holdings.origins(old)}
        same = {key for key, origin in now.items() if key in old and old[key].digest == origin.digest}
        bundles = [own for own in holdings.bundles(holdings.utterances, False) if any(o.key not in same for o in own)]
        bundles = holdings.bundles(one for own in bundles for one in own)
        size = 1000 * BATCH_SECONDS * runner.num_jobs
        batches = group_by_size([min(sum(map(milliseconds, own)), 1000 * BATCH_SECONDS) for own in bundles], size, size)
        # What is gone or unreadable goes last, so that a run that reads nothing leaves the index as it was.
        gone, left = old.keys() - now.keys(), sum(map(len, bundles))
        done: set[str] = set()
        failure, mass = NothingDone(f"{audio}: indexed no utterances: all have too few frames"), np.zeros(2)
        if left and same:
            writer.commit(left + len(gone))
        for batch in batches:
            utterances = [one for number in batch for one in bundles[number]]
            left -= len(utterances)
            try:
                entries = _entries_of(holdings.corpus(utterances), model, manifest, now, runner)
            except NothingDone as error:
                failure, entries = error, []
            if entries:
                done |= {entry.key for entry in entries}
                mass += _kept_mass(entries)
                gone |= {one.key for one in utterances if one.key in old and one.key not in done}
                writer.commit(left + len(gone), entries)
                log.info("indexed %d utterances; %d are left", len(done), left)
        if not done and not same:
            raise failure
        kept = done | same
        moved = {key: now[key] for key in same - done if old[key] != now[key]}
        writer.commit(0, changes={**moved, **dict.fromkeys(old.keys() - kept)})
    if mass[0] < LEAST_MASS * mass[1]:
        message = "%s: keeps only %.0f%% of the posteriors, which are flat; a larger --posterior-scale would help"
        log.warning(message, index, 100 * mass[0] / mass[1])
    counts = {
        "added": len(done - old.keys()),
        "changed": len(done & old.keys()),
        "unchanged": len(same - done),
        "dropped": len(old.keys() - kept),
        "skipped": len(now.keys() - kept),
    }
    log.info("the index holds %d utterances: %s", len(kept), ", ".join(f"{n} {what}" for what, n in counts.items()))
    return counts


def archive_of(
    model: Model, audio: Target, runner: Runner, *, model_name: object = "the model", utt2spk: Target | None = None
) -> Archive:
    """`audio` itself, if it is an index; or else an index of it that lasts as long as the runner's workspace."""
    if is_index(audio):
        return open_archive(audio, model, model_name)
    folder = runner.workspace.path / "index"
    shutil.rmtree(folder, ignore_errors=True)  # a killed run may have had another model
    update_index(model, audio, folder, {}, runner, model_name=model_name, utt2spk=utt2spk)
    return dataclasses.replace(open_archive(folder, model), source=str(audio))
