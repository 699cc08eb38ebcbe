"""Old names, for programs that were written against a release, such as copies of its recipes."""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar, cast

T = TypeVar("T", bound=Callable[..., Any])

MOVED_MODULES = {
    "adapt.silence_rivals": "adapt.silence_competitors",
    "features.chain": "features.pipeline",
    "features.voices": "features.speaker_clusters",
    "io.archives": "io.kaldi.archives",
    "io.arpa": "io.language.arpa",
    "io.audio": "io.audio.reader",
    "io.audio_files": "io.audio.files",
    "io.ctm": "io.labels.ctm",
    "io.datadir": "io.kaldi.datadir",
    "io.export": "io.labels.export",
    "io.fst": "io.language.grammar",
    "io.hits": "io.labels.hits",
    "io.htk": "io.kaldi.htk_features",
    "io.lattices": "io.language.lattices",
    "io.lexicon": "io.language.lexicon",
    "io.objects": "io.kaldi.objects",
    "io.references": "io.labels.references",
    "io.tables": "io.kaldi.tables",
    "io.topic_scores": "io.labels.topic_scores",
    "tasks": "recognise",
    "tasks.accumulate": "recognise.accumulate",
    "tasks.adapt_plsa": "recognise.adapt_plsa",
    "tasks.adapt_silence": "recognise.adapt_silence",
    "tasks.classifier": "topics.classifier",
    "tasks.classify": "topics.training",
    "tasks.count_ngrams": "topics.count_ngrams",
    "tasks.describe": "report.describe",
    "tasks.describe_audio": "report.describe_audio",
    "tasks.detection": "score.detection",
    "tasks.matching": "io.matching",
    "tasks.ngrams": "topics.ngrams",
    "tasks.recognise": "recognise.decoding",
    "tasks.results": "recognise.results",
    "tasks.score_search": "score.search",
    "tasks.score_topics": "score.topics",
    "tasks.score_units": "score.units",
    "tasks.score_wer": "score.wer",
    "tasks.spelling": "recognise.spelling",
    "tasks.term_search": "search.by_example",
    "train.dp_moves": "train.dphmm.moves",
    "train.dp_options": "train.dphmm.options",
    "train.dp_posterior": "train.dphmm.posterior",
    "train.dphmm": "train.dphmm.sampler",
    "train.som": "train.som.schedule",
    "train.som_epoch": "train.som.epoch",
    "train.som_grid": "train.som.grid",
    "train.voices": "train.speaker_clusters",
}
# What the released recipes import from a module that no longer has it.
MOVED_NAMES = {
    "features.chain.ChainOptions": "features.pipeline.PipelineOptions",
    "features.chain.FeatureChain": "features.pipeline.FeaturePipeline",
    "features.corpus.spool_corpus": "features.spool.spool_corpus",
}
OLD_ARGUMENTS = {"pipeline": "chain", "self_loop": "stay", "speaker_clusters": "voices"}
OLD_METHODS = {"with_inputs": "given"}


def forward_old_names(name: str) -> None:
    """Let this module give what it held in a release."""
    old = name.removeprefix("hmmtok.")

    def find(attribute: str) -> Any:
        if moved := MOVED_NAMES.get(f"{old}.{attribute}"):
            home, _, attribute = moved.rpartition(".")
        elif attribute.startswith("__") or not (home := MOVED_MODULES.get(old, "")):
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        elif hasattr(sys.modules[name], "__path__") and find_spec(f"{name}.{attribute}"):
            return importlib.import_module(f"{name}.{attribute}")  # a package that took an old module's name
        return getattr(importlib.import_module(f"hmmtok.{home}"), attribute)

    vars(sys.modules[name])["__getattr__"] = find


class _OldModules:
    """The last of the import system's finders."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("hmmtok.") or name.removeprefix("hmmtok.") not in MOVED_MODULES:
            return None
        return ModuleSpec(name, cast(Any, self), is_package=name == "hmmtok.tasks")

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        forward_old_names(module.__name__)


sys.meta_path.append(_OldModules())


def keep_released_signature(target: T) -> T:
    """For a function or class that released recipes import: it takes, and shows, the old names of its arguments."""
    import inspect  # not at the top, which every command's start pays for

    function: Any = vars(target)["__init__"] if isinstance(target, type) else target
    signature = inspect.signature(function)
    renamed = {old: new for new, old in OLD_ARGUMENTS.items() if new in signature.parameters}

    @functools.wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        named.update({new: named.pop(old) for old, new in renamed.items() if old in named})
        return function(*args, **named)

    shown = [one.replace(name=OLD_ARGUMENTS.get(one.name, one.name)) for one in signature.parameters.values()]
    vars(call)["__signature__"] = signature.replace(parameters=shown)
    if not isinstance(target, type):
        return cast(T, call)
    members = renamed | {old: new for new, old in OLD_METHODS.items() if hasattr(target, new)}
    for name, value in {"__init__": call, **{old: property(attrgetter(new)) for old, new in members.items()}}.items():
        setattr(target, name, value)
    return cast(T, target)
