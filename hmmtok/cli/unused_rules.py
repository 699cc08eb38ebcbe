"""When the options that several commands share are idle. Each rule is a warning; see unused.py."""

from typing import Any

from hmmtok.cli.unused import warn_unused
from hmmtok.features.pipeline import PipelineOptions
from hmmtok.hmm.decoder import Decoder
from hmmtok.train.acoustic import AcousticOptions
from hmmtok.train.self_training import SelfTrainOptions
from hmmtok.train.som.schedule import SomOptions


def check_pipeline_options(values: dict[str, Any]) -> None:
    options = PipelineOptions.pick(values)
    warn_unused(options.cmn == "none", ["cmn_prior"], "with --cmn=none")
    warn_unused(options.cmn == "none" and options.norm_vars, ["norm_vars"], "with --cmn=none")
    warn_unused(options.delta_order == 0, ["delta_window"], "with --delta-order=0")
    warn_unused(options.energy_column == -1 and values.get("silence_bonus"), ["silence_bonus"], "with no energy column")


def check_acoustic_options(options: AcousticOptions, projects: bool = False) -> None:
    """`projects` says that there is HLDA whatever --hlda-dim is."""
    shared = ["codebook_size", "num_streams", "top_n"]
    warn_unused(options.emissions != "semi-continuous", shared, "without --emissions=semi-continuous")
    warn_unused(not (options.hlda_dim or projects) and options.splice, ["splice"], "without --hlda-dim")
    if isinstance(options, SelfTrainOptions):
        sizes = ["num_gauss", "silence_gauss", "frames_per_gauss"]
        warn_unused(options.emissions == "semi-continuous", sizes, "on shared codebooks; see --codebook-size")
        warn_unused(options.num_rounds == 1, ["gradual"], "with --num-rounds=1")


def check_som_options(options: SomOptions) -> None:
    warn_unused(not options.silence_unit, ["silence_gauss", "silence_bonus"], "with --silence-unit=false")
    warn_unused(options.num_rounds == 1, ["first_radius"], "with --num-rounds=1; see --last-radius")


def check_search_options(decoder: Decoder, lists_paths: bool = False, scores_all: bool = False) -> None:
    """A loop of units has a kernel of its own, which finds the best path without pruning."""
    loop = decoder.loop is not None
    warn_unused(loop and not lists_paths, ["beam", "max_active"], "on the best path through a loop of units")
    warn_unused(not loop and not scores_all, ["exact"], "with a lexicon, a grammar or a trigram")
