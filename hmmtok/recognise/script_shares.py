"""A shard's share of a script of features, chosen without reading any of them."""

import hashlib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.features.corpus import Corpus
from hmmtok.features.notes import front_end_of
from hmmtok.features.spool import check_speakers, spool_corpus
from hmmtok.io.kaldi.archives import read_script
from hmmtok.io.kaldi.tables import feature_specifier, read_matrices
from hmmtok.io.specifiers import Target, is_specifier, parse_target, split_range
from hmmtok.io.text import read_map
from hmmtok.jobs.runner import group_by_size

log = logging.getLogger(__name__)

# In tokens, which stand in for duration. The largest is about a block's frames of units.
LARGEST_GROUP, SMALLEST_GROUP, FEWEST_GROUPS = 1600, 30, 256
NUM_SAMPLES, SAMPLE_BYTES = 8, 512


@dataclass
class Script:
    feats: Target
    locations: dict[str, str]
    speakers: dict[str, str]  # of every utterance

    @classmethod
    def read(cls, feats: Target, utt2spk: Target | None) -> "Script":
        """A data directory's own utt2spk is the default."""
        locations = dict(read_script(feature_specifier(feats).target))
        if not locations:
            raise HmmtokError(f"{feats}: read no utterances: it holds none")
        if utt2spk is None and not is_specifier(feats) and Path(feats, "utt2spk").is_file():
            utt2spk = Path(feats, "utt2spk")
        speakers = {} if utt2spk is None else read_map(utt2spk)
        if speakers:
            check_speakers(list(locations), speakers)
        return cls(feats, locations, {key: speakers.get(key, key) for key in locations})

    def transcribed(self, transcripts: Mapping[str, Sequence[str]]) -> list[str]:
        keys = [key for key in self.locations if key in transcripts]
        if not keys:
            raise HmmtokError(
                f"{self.feats}: none of its utterances ({some(self.locations)}) has tokens "
                f"({some(transcripts) or 'there are none'}); make the ids agree"
            )
        if lacking := [key for key in self.locations if key not in transcripts]:
            total = len(self.locations)
            log.warning("skipping %d of %d utterances that have no tokens: %s", len(lacking), total, some(lacking))
        return keys

    def spool(self, wanted: set[str], folder: Path, frame_shift: float | None) -> Corpus:
        """These utterances alone, in the script's order."""
        part, speakers = folder / "share.scp", {key: self.speakers[key] for key in wanted}
        lines = (f"{key} {location}\n" for key, location in self.locations.items() if key in wanted)
        part.write_text("".join(lines), encoding="utf-8")
        spec = feature_specifier(self.feats)
        rspec = ",".join(["scp", *spec.options]) + f":{part}"

        def matrices() -> Iterator[tuple[str, np.ndarray]]:
            try:
                yield from read_matrices(rspec)
            except HmmtokError as error:
                raise HmmtokError(str(error).replace(rspec, str(part)).replace(str(part), str(spec.target))) from None

        return spool_corpus(
            matrices(), folder / "features", self.feats, speakers, front_end_of(self.feats), frame_shift
        )

    def sample_archives(self, keys: set[str]) -> dict[str, str]:
        """A digest of a few stretches of each archive that holds these utterances, to tell if it is written anew."""
        names, digests = set(), {}
        for key in keys:
            with suppress(HmmtokError):  # an entry that scp,p: skips
                place = parse_target(split_range(self.locations[key])[0])
                if place.offset is not None:
                    names.add(place.name)
        for name in sorted(filter(os.path.isfile, names)):
            with suppress(OSError), open(name, "rb", buffering=0) as archive:
                size = os.path.getsize(name)
                samples = (
                    os.pread(archive.fileno(), SAMPLE_BYTES, size * k // NUM_SAMPLES) for k in range(NUM_SAMPLES)
                )
                digests[name] = f"{size}-{hashlib.sha256(b''.join(samples)).hexdigest()[:16]}"
        return digests


def own_groups(sizes: Mapping[str, int], shard: int, num_shards: int) -> list[list[str]]:
    """One of `num_shards` runs of about equal size. The groups that it is made of do not depend on that number."""
    keys, ends = list(sizes), np.cumsum([0, *sizes.values()]).tolist()
    groups = group_by_size(list(sizes.values()), LARGEST_GROUP, SMALLEST_GROUP, FEWEST_GROUPS)
    if len(groups) > 1 and ends[-1] - ends[groups[-1].start] < SMALLEST_GROUP:  # or an empty utterance may be a shard
        groups[-2:] = [range(groups[-2].start, len(keys))]
    if len(groups) <= num_shards:
        own = groups[shard - 1 : shard]
    else:  # each goes where its middle falls
        own = [one for one in groups if (ends[one.start] + ends[one.stop]) * num_shards // (2 * ends[-1]) == shard - 1]
    return [keys[group.start : group.stop] for group in own]
