"""What there is to index, and telling which of it has changed."""

import dataclasses
import glob
import hashlib
import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from pathlib import Path

from hmmtok.errors import HmmtokError
from hmmtok.features.corpus import Block, Corpus
from hmmtok.features.sources import corpus_from_audio, holds_audio, list_audio, placements_in
from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import model_id, tokenizer_id
from hmmtok.io.bundle import fingerprint
from hmmtok.io.inputs import open_input
from hmmtok.io.kaldi.datadir import Utterance
from hmmtok.io.specifiers import Target, is_specifier, parse_target
from hmmtok.jobs.runner import Runner
from hmmtok.recognise.inputs import get_front_end, open_speech, rests_on_speakers
from hmmtok.search.index_file import Origin

READ_BYTES = 1 << 20
JOINTS = ("|", "&&", "||", ";")


def _words_of(command: str) -> list[list[str]]:
    """Those of each of its programs, without the shell's operators."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    with suppress(ValueError):
        return [list(words) for is_joint, words in groupby(lexer, JOINTS.__contains__) if not is_joint]
    return []


def _files_named(words: Iterable[str]) -> list[str]:
    names = []
    for part in (part for word in words for part in (word, word.partition("=")[2])):
        expanded = os.path.expanduser(os.path.expandvars(part))
        names += [part, expanded, *sorted(glob.glob(expanded))]
    return [name for name in dict.fromkeys(names) if os.path.isfile(name)]


def _files_of(source: str) -> list[str]:
    """Of a command, the files that it names; but none if they are only its programs, as its input is then unknown."""
    if source.endswith("|"):
        programs = _words_of(source)
        inputs = _files_named(word for words in programs for word in words[1:])
        return inputs and inputs + _files_named(words[0] for words in programs)
    with suppress(HmmtokError):
        return list(filter(os.path.isfile, [parse_target(source).name]))
    return []


def _status_of(path: str) -> tuple[int, int, int]:
    """Changes whenever the content may have. A copy can keep its date, but not its inode's."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def stamp_of(source: str) -> str:
    """Empty if no file tells of a change."""
    statuses = [_status_of(path) for path in _files_of(source)]
    return fingerprint(statuses)[:12] if statuses else ""


def _hash_of(target: Target) -> str:
    digest = hashlib.sha1()
    with suppress(OSError, HmmtokError), open_input(target) as stream:  # whoever reads the samples reports it
        while chunk := stream.read(READ_BYTES):
            digest.update(chunk)
    return digest.hexdigest()[:12]


@lru_cache(1 << 16)
def _hash_of_file(path: str, status: tuple[int, int, int]) -> str:
    """Thousands of entries may name one archive, or one long take."""
    return _hash_of(Path(path))


def digest_of(source: str) -> str:
    """A file that is moved keeps it. A command whose input is unknown is run."""
    hashes = [_hash_of_file(os.path.abspath(path), _status_of(path)) for path in _files_of(source)]
    if not hashes and source.endswith("|"):
        return _hash_of(source)
    return hashes[0] if hashes and os.path.isfile(os.path.expanduser(source)) else fingerprint([source, hashes])[:12]


def is_unchanged(source: str, stamp: str, content: str) -> bool:
    return stamp_of(source) == stamp or digest_of(source) == content


class Holdings:
    """The utterances of AUDIO: recordings if the model can take them, and else features."""

    def __init__(
        self, audio: Target, model: Model, model_name: object, runner: Runner, utt2spk: Target | None = None
    ) -> None:
        self.audio, self._model, self._runner = audio, model, runner
        self._features: Corpus | None = None
        has_sound = not is_specifier(audio) and Path(audio, "wav.scp").is_file()
        if holds_audio(audio) or (has_sound and model.pipeline.front_end):
            self._front_end = get_front_end(model, model_name)
            self.utterances = list_audio(audio, utt2spk)
            return
        self._features = model.pipeline.conform(open_speech(audio, model, runner, utt2spk=utt2spk))
        listed = {one.key: one for one in list_audio(audio)} if has_sound else {}
        places, speakers = placements_in(audio), {item.key: item.speaker for item in self._features.items}
        self.utterances = []
        for key in self._features.all_keys:
            recording, start, _ = places.get(key, (key, 0.0, ""))
            one = listed.get(key) or Utterance(key, recording, "", start, None, None, key)
            self.utterances.append(dataclasses.replace(one, speaker=speakers.get(key, key)))

    def origins(self, known: Mapping[str, Origin]) -> list[Origin]:
        """A digest is the content's, a dash, and the rest's. Files are read only if their stamps are not `known`."""
        stamps = {source: stamp_of(source) for source in {one.source for one in self.utterances}}
        contents = self._feature_digests() if self._features else self._file_digests(known, stamps)
        own = {one.key: (one.key, contents.get(one.key), one.start, one.end, one.channel) for one in self.utterances}
        # An adapted model may serve its original's index, but its posteriors are its own.
        adapted = [model_id(self._model)] if model_id(self._model) != tokenizer_id(self._model) else []
        rests: dict[str, str] = {}
        for group in self.bundles(self.utterances, by_source=False):
            rest = fingerprint([*(own[one.key] for one in group), *adapted])[:8]
            rests |= dict.fromkeys((one.key for one in group), rest)
        return [
            Origin(_absolute(one), stamps[one.source], f"{contents.get(one.key, '')}-{rests[one.key]}")
            for one in self.utterances
        ]

    def _file_digests(self, known: Mapping[str, Origin], stamps: Mapping[str, str]) -> dict[str, str]:
        digests = {
            one.source: old.content
            for one in self.utterances
            if (old := known.get(one.key))
            and old.stamp
            and (old.stamp, old.utterance.source) == (stamps[one.source], _absolute(one).source)
        }
        with self._runner.progress("read files", len(stamps) - len(digests)) as advance:
            for source in stamps.keys() - digests.keys():
                digests[source] = digest_of(source)
                advance(1)
        return {one.key: digests[one.source] for one in self.utterances}

    def _feature_digests(self) -> dict[str, str]:
        corpus = self._features
        assert corpus
        return {
            item.key: fingerprint(
                dataclasses.astuple(corpus.clock(item.key)), {"": Block(corpus.path, corpus.dim, [item]).read()}
            )[:12]
            for item in corpus.whole().items
        }

    def bundles(self, utterances: Iterable[Utterance], by_source: bool = True) -> list[list[Utterance]]:
        """Those that must be indexed together: a speaker's, if the model adapts to speakers; or a recording's."""
        groups: dict[str, list[Utterance]] = {}
        for one in utterances:
            name = one.speaker if rests_on_speakers(self._model) else one.recording if by_source else one.key
            groups.setdefault(name, []).append(one)
        return list(groups.values())

    def corpus(self, utterances: Sequence[Utterance]) -> Corpus:
        if not self._features:
            return corpus_from_audio(list(utterances), self._front_end, self._runner, self.audio)
        keys = {one.key for one in utterances}
        chosen = self._features.with_items(item for item in self._features.items if item.key in keys)
        return dataclasses.replace(chosen, clocks={key: own for key, own in chosen.clocks.items() if key in keys})


def _absolute(one: Utterance) -> Utterance:
    is_path = one.source and not one.source.endswith("|")
    return dataclasses.replace(one, source=os.path.abspath(os.path.expanduser(one.source))) if is_path else one
