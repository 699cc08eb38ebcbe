"""Finding an archive's recurring terms: clusters within each section of it, which then grow over all of it."""

import logging
import math
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from hmmtok.errors import HmmtokError, some
from hmmtok.hmm.model import Model
from hmmtok.jobs.runner import Runner
from hmmtok.options import Options, option
from hmmtok.search.archive import Archive
from hmmtok.search.terms.clusters import Cluster, Rules, choose_clusters
from hmmtok.search.terms.growth import grow_terms
from hmmtok.search.terms.matching import HOP, WindowBlock, match_windows
from hmmtok.search.terms.results import Occurrence, RecurringTerm, ranked
from hmmtok.search.terms.stream import Stream, spool_stream

log = logging.getLogger(__name__)

SECTION = 100_000  # symbols, or 50 minutes of speech: within a section, all is compared with all
BLOCK = 64 * HOP
LEAST_FRESH = 0.1  # share of an occurrence that no earlier term may hold
TRIM = 0.03  # seconds at each end: features reach beyond their frame, so a match runs into the next sound


@dataclass(frozen=True, kw_only=True)
class FindTermsOptions(Options):
    min_score: float = option(22.5, "How alike a term's occurrences must be. More gives fewer and purer terms.", low=5)
    min_duration: float = option(0.3, "Of a term, in seconds. A quick occurrence may be shorter.", low=0.1, high=1)
    min_count: int = option(2, "Occurrences that a term must have.", low=2)
    overlap: bool = option(True, "Different terms may overlap, as a word does with a phrase that holds it.")


def _sections(length: int) -> list[tuple[int, int]]:
    return list(pairwise(np.linspace(0, length, math.ceil(length / SECTION) + 1).astype(int).tolist()))


def _clusters_in(stream: Stream, section: tuple[int, int], rules: Rules, runner: Runner) -> list[Cluster]:
    blocks = [WindowBlock(first, min(BLOCK, section[1] - first), section) for first in range(*section, BLOCK)]
    return choose_clusters(stream, list(runner.stream(match_windows, blocks, stream, rules.least)), rules)


def _timed(groups: list[np.ndarray], stream: Stream, archive: Archive) -> list[list[Occurrence]]:
    firsts, lasts = stream.places[np.concatenate(groups)].T
    ends = np.minimum((lasts + 1) * archive.step, archive.ends[archive.utterance_at(lasts * archive.step)])
    trim = np.minimum(round(TRIM / archive.manifest.frame_shift), (ends - firsts * archive.step) // 4)
    times = archive.times(firsts * archive.step + trim, ends - trim)
    found = (Occurrence(archive.origins[owner].utterance, start, end) for owner, start, end in times)
    return [list(islice(found, len(group))) for group in groups]


def _warn_of_copies(archive: Archive) -> None:
    firsts: dict[tuple[object, ...], str] = {}
    copies: dict[str, None] = {}
    for origin in (origin for origin in archive.origins if origin.content):
        one = origin.utterance
        first = firsts.setdefault((origin.content, one.start, one.end, one.channel), one.recording)
        if first != one.recording:
            copies[f"{one.recording} of {first}"] = None
    if copies:
        message = "%s: %d recordings are copies (%s), so all their speech recurs; remove them for true terms"
        log.warning(message, archive.source, len(copies), some(copies))


def find_terms(model: Model, archive: Archive, options: FindTermsOptions, runner: Runner) -> list[RecurringTerm]:
    _warn_of_copies(archive)
    by_state = archive.manifest.posteriors.posterior_level == "state"
    silent = (model.pdf_unit if by_state else np.arange(len(model.units))) == model.silence_unit
    stream = spool_stream(archive, silent, runner.workspace.path / "stream")
    if not stream.length:
        raise HmmtokError(f"{archive.source}: the model hears no speech in it; check the recordings, and the model")
    shortest = math.ceil(options.min_duration / (archive.step * archive.manifest.frame_shift) - 1e-6)
    rules = Rules(options.min_score, shortest, LEAST_FRESH if options.overlap else 1.0)
    sections, clusters = _sections(stream.length), []
    for number, section in enumerate(sections, 1):
        clusters += _clusters_in(stream, section, rules, runner)
        log.info("section %d of %d: %d clusters so far", number, len(sections), len(clusters))
    groups = [own for own in grow_terms(clusters, stream, sections, rules, runner) if len(own) >= options.min_count]
    if not groups:
        remedy = "--min-count" if clusters else "--min-score or --min-duration"
        raise HmmtokError(f"{archive.source}: no stretch of speech recurs; give more speech, or a lower {remedy}")
    log.info("found %d terms, with %d occurrences", len(groups), sum(map(len, groups)))
    return ranked(_timed(groups, stream, archive))
