"""Saying what a file holds. Its content decides, and only the reader of that kind is imported."""

import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from hmmtok.errors import HmmtokError
from hmmtok.io.bundle import MAGIC as BUNDLE_MAGIC
from hmmtok.io.bundle import Bundle, damage_reported, read_bundle
from hmmtok.io.folders import HTK_SUFFIXES, LABEL_SUFFIXES, find_files, with_suffix_in
from hmmtok.io.inputs import open_input, open_unzipped
from hmmtok.io.kaldi.tables import read_matrices, read_tokens
from hmmtok.io.keys import AUDIO_SUFFIXES
from hmmtok.io.labels.ctm import SILENCE, Row, ctm_rows
from hmmtok.io.labels.eaf import starts_eaf
from hmmtok.io.labels.textgrid import BINARY_MAGIC as TEXTGRID_MAGIC
from hmmtok.io.labels.textgrid import starts_textgrid
from hmmtok.io.language.lattices import MAGIC as LATTICE_MAGIC
from hmmtok.io.language.lattices import read_lattices
from hmmtok.io.names import Spellings, composed
from hmmtok.io.provenance import tokenizer_of
from hmmtok.io.specifiers import Target, is_specifier, parse_rspecifier, parse_target, split_range
from hmmtok.io.text import read_lines

Facts = dict[str, Any]

HEAD_BYTES, HEAD_LINES = 4200, 50  # the bytes hold the longest key
AUDIO_MAGIC = re.compile(
    rb"(RIFF|RF64|FORM)....(WAVE|AIF|AVI )|NIST_1A\n|fLaC[\0\x80]|OggS\0|ID3[\2-\4]"
    rb"|\0...ftyp|\x1aE\xdf\xa3|0&\xb2u\x8ef\xcf\x11|#!AMR(-WB)?\n",  # MP4, Matroska, ASF and AMR
    re.DOTALL,
)
BINARY_ENTRY = re.compile(rb"\s*[^\s\0]+ \0B(.)", re.DOTALL)
DECIMAL = r"-?(\d+\.\d*(e[-+]?\d+)?|\d+e[-+]?\d+|inf)"
NUMBER = rf"({DECIMAL}|-?\d+)"
# A point in a time tells these from a table of integers.
CTM_LINE = re.compile(rf"\S+\s+(\d{{1,2}}|[A-Z])\s+({DECIMAL}\s+{NUMBER}|{NUMBER}\s+{DECIMAL})(\s+\S+){{1,2}}", re.A)
HIT_LINE = re.compile(rf".+\s\S+\s+{DECIMAL}\s+{DECIMAL}\s+{NUMBER}")
SCORE_LINE = re.compile(rf"\S+\s.*\S\s+{DECIMAL}")
MATRIX_LINE = re.compile(r"\S+\s+\[(\s.*\d\.\d.*)?")


def describe(target: Target) -> Facts:
    """Facts by name, beginning with `kind`."""
    spec = parse_rspecifier(target)
    place = parse_target(spec.target)
    if spec.kind == "htk":
        return _features(target)
    if place.kind == "file" and os.path.isdir(place.name):
        return _folder(Path(place.name))
    if place.kind == "file" and (os.path.isfile(place.name) or not os.path.exists(place.name)):
        return _script(target) if spec.kind == "scp" else _reader_for(spec.target)(target)
    # A pipe can be read only once, and telling its kind takes a reading.
    with tempfile.NamedTemporaryFile() as copy, open_input(spec.target) as stream:
        shutil.copyfileobj(stream, copy)
        copy.flush()
        try:
            return describe(f"{','.join((spec.kind, *spec.options))}:{copy.name}")
        except HmmtokError as error:
            raise HmmtokError(
                re.sub(rf"([a-z,]+:)?{re.escape(copy.name)}", lambda _: str(target), str(error))
            ) from None


def _plain(target: Target) -> Target:
    """Without its `ark:` or `scp:`."""
    return parse_rspecifier(target).target if is_specifier(target) else target


@contextmanager
def _or_unknown() -> Iterator[None]:
    """For a reading that is only a guess."""
    try:
        yield
    except HmmtokError as error:
        raise HmmtokError(f"{error} (or it is none of the kinds that `hmmtok info --help` lists)") from None


def _head(file: Target) -> bytes:
    with open_unzipped(file) as stream:
        return stream.read(HEAD_BYTES)


def _is_audio(file: Target, head: bytes) -> bool:
    return bool(AUDIO_MAGIC.match(head)) or Path(file).suffix.lower() in AUDIO_SUFFIXES


def _reader_for(file: Target) -> Callable[[Target], Facts]:
    head, suffix = _head(file), Path(os.fspath(file).removesuffix(".gz")).suffix.lower()
    if head.startswith(BUNDLE_MAGIC):
        return _bundle
    if _is_audio(file, head):
        return _recording
    if entry := BINARY_ENTRY.match(head):
        return _tokens if entry[1] == b"\4" else _features
    if head.startswith(TEXTGRID_MAGIC) or starts_eaf(head) or suffix == ".eaf":
        return _alignments
    if suffix in HTK_SUFFIXES:
        return _htk_file
    with _or_unknown():
        lines = [line for _, line in islice(read_lines(file), HEAD_LINES) if not line.startswith((";;", "# "))]
    if not lines:
        raise HmmtokError(f"{file}: holds no data; check the command that wrote it")
    if lines[0].startswith(LATTICE_MAGIC):
        return _lattices
    if "\\data\\" in map(str.lower, lines):
        return _arpa
    if lines[0] == "#!MLF!#" or starts_textgrid(lines[0]) or suffix in LABEL_SUFFIXES:
        return _alignments
    if any(map(MATRIX_LINE.fullmatch, lines)):
        return _features
    if suffix == ".ctm":
        return _ctm
    for pattern, reader in ((CTM_LINE, _ctm), (HIT_LINE, _hits), (SCORE_LINE, _topic_scores)):
        if 2 * sum(bool(pattern.fullmatch(line)) for line in lines if len(line) < 1000) > len(lines):
            return reader
    return _tokens


def _folder(folder: Path) -> Facts:
    from hmmtok.report.describe_audio import describe_data_dir, describe_recordings
    from hmmtok.search.archive import describe_index
    from hmmtok.search.index_file import is_index

    if is_index(folder):
        return describe_index(folder)
    if (folder / "wav.scp").is_file():
        features = _features(folder) if (folder / "feats.scp").is_file() else {}
        shown = {f"feature_{name}": features[name] for name in ("utterances", "frames", "dim") if name in features}
        return {**describe_data_dir(folder), **shown}
    if (folder / "feats.scp").is_file():
        return _features(folder)
    files = find_files(folder)
    if not with_suffix_in(files, AUDIO_SUFFIXES):
        if with_suffix_in(files, HTK_SUFFIXES):
            return _features(f"htk:{folder}")
        if with_suffix_in(files, LABEL_SUFFIXES):
            return _alignments(folder)
    return describe_recordings(folder)


def _script(target: Target) -> Facts:
    """The first entry that can be opened says what the script lists."""
    from hmmtok.io.kaldi.archives import read_script

    head, place = b"", ""
    for _, location in islice(read_script(_plain(target)), HEAD_LINES):
        with suppress(HmmtokError):
            head = _head(place := split_range(location)[0])
            break
    if _is_audio(place, head) or Path(_plain(target)).name == "wav.scp":
        from hmmtok.report.describe_audio import describe_script

        return describe_script(_plain(target))
    is_text_tokens = head and b"\0" not in head and not head.lstrip().startswith(b"[")
    return _tokens(target) if head.startswith(b"\0B\4") or is_text_tokens else _features(target)


def _bundle(target: Target) -> Facts:
    bundle = read_bundle(_plain(target))
    with damage_reported(target):
        newest, facts = _bundle_reader(bundle, target)
        if bundle.version > newest:
            raise HmmtokError(f"{target}: format version {bundle.version} is newer than this hmmtok; upgrade it")
        return {"kind": bundle.kind, "format_version": bundle.version, **facts()}


def _bundle_reader(bundle: Bundle, target: Target) -> tuple[int, Callable[[], Facts]]:
    """The newest version of its kind, and what describes it."""
    if bundle.kind == "model":
        from hmmtok.hmm import model_file

        return model_file.VERSION, lambda: model_file.describe_model(model_file.unpack_model(bundle, target))
    if bundle.kind == "statistics":
        from hmmtok.hmm import stats_file

        return stats_file.VERSION, lambda: stats_file.describe_stats(stats_file.stats_from_bundle(bundle, target))
    if bundle.kind == "factorisation":
        from hmmtok.adapt.plsa_file import VERSION, describe_factorisation, unpack_factorisation

        return VERSION, lambda: describe_factorisation(unpack_factorisation(bundle, target))
    if bundle.kind == "ngrams":
        from hmmtok.topics import ngrams

        return ngrams.VERSION, lambda: ngrams.describe_ngrams(bundle)
    if bundle.kind == "classifier":
        from hmmtok.topics import classifier

        return classifier.VERSION, lambda: classifier.describe_classifier(bundle)
    if bundle.kind in ("index", "index shard"):
        raise HmmtokError(f"{target}: is a part of an index; name its folder")
    raise HmmtokError(f"{target}: holds {bundle.kind}, which is a working file or needs a newer hmmtok; name a result")


def _recording(target: Target) -> Facts:
    from hmmtok.report.describe_audio import describe_recording

    return describe_recording(os.fspath(_plain(target)))


def _features(target: Target) -> Facts:
    from hmmtok.features.notes import front_end_of

    shapes = [matrix.shape for _, matrix in read_matrices(target)]
    if not shapes:
        raise HmmtokError(f"{target}: holds no utterances; check the command that wrote it")
    lengths, front_end = [length for length, _ in shapes], front_end_of(target)
    facts = {
        "kind": "features",
        "utterances": len(shapes),
        "frames": sum(lengths),
        "dim": shapes[-1][1],
        "min_frames": min(lengths),
        "max_frames": max(lengths),
    }
    if front_end is None:
        return {**facts, "feature_type": "unknown"}
    seconds = sum(lengths) * front_end.shift_seconds
    return {**facts, "seconds": seconds, **front_end.settings(), "norm_level": front_end.norm_level}


def _htk_file(target: Target) -> Facts:
    from hmmtok.io.kaldi.htk_features import read_htk

    with open_unzipped(_plain(target)) as stream:
        frames, dim = read_htk(stream, target).shape
    return {"kind": "features", "utterances": 1, "frames": frames, "dim": dim, "feature_type": "unknown"}


def _label_facts(as_spelled: Counter[str]) -> Facts:
    counts: Counter[str] = Counter()
    spellings = Spellings()
    for label, count in as_spelled.items():
        counts[spellings[label]] += count
    return {"tokens": counts.total(), "types": len(counts), "counts": dict(counts.most_common())}


def _tokens(target: Target) -> Facts:
    with _or_unknown():
        strings = read_tokens(target)
    return {
        "kind": "tokens",
        "utterances": len(strings),
        "empty_utterances": sum(not string for string in strings.values()),
        "tokenizer": tokenizer_of(target) or "unknown",
        **_label_facts(Counter(token for string in strings.values() for token in string)),
    }


def _timed(kind: str, rows: Iterable[Row]) -> Facts:
    keys: set[str] = set()
    counts: Counter[str] = Counter()
    seconds = silent = 0.0
    for key, _, start, end, label in rows:
        keys.add(key)
        counts[label] += 1
        seconds += end - start
        silent += (end - start) * (label == SILENCE)
    times = {"seconds": round(seconds, 6), "silence_seconds": round(silent, 6)}
    return {"kind": kind, "recordings": len(set(map(composed, keys))), **times, **_label_facts(counts)}


def _ctm(target: Target) -> Facts:
    return _timed("ctm", ctm_rows(read_lines(_plain(target)), target))


def _alignments(target: Target) -> Facts:
    from hmmtok.io.labels.references import read_alignments

    alignments = read_alignments(_plain(target), level="any")
    return _timed("alignments", ((key, "1", *span) for key, spans in alignments.items() for span in spans))


def _lattices(target: Target) -> Facts:
    facts: Facts = {"kind": "lattices", "utterances": 0, "frames": 0, "nodes": 0, "edges": 0}
    words: set[str] = set()
    for _, lattice in read_lattices(target):
        facts["utterances"] += 1
        facts["frames"] += int(lattice.frame.max())
        facts["nodes"] += lattice.num_nodes
        facts["edges"] += len(lattice.source)
        words.update(lattice.words)
    return {**facts, "types": len(words), "tokenizer": tokenizer_of(target) or "unknown"}


def _arpa(target: Target) -> Facts:
    from hmmtok.io.language.arpa import read_arpa

    lm = read_arpa(_plain(target))
    sizes = {f"{order}-grams": len(ngrams) for order, ngrams in enumerate(lm.ngrams, 1)}
    return {"kind": "arpa", "order": lm.order, "words": len(lm.words), **sizes}


def _hits(target: Target) -> Facts:
    from hmmtok.io.labels.hits import read_hits

    hits = read_hits(_plain(target))
    terms, utterances = {hit.term for hit in hits}, {hit.utterance for hit in hits}
    return {"kind": "hits", "hits": len(hits), "terms": len(terms), "utterances": len(utterances)}


def _topic_scores(target: Target) -> Facts:
    from hmmtok.io.labels.topic_scores import read_topic_scores

    scores = read_topic_scores(_plain(target))
    topics = {topic for own in scores.values() for topic in own}
    return {"kind": "topic-scores", "documents": len(scores), "topics": len(topics)}
