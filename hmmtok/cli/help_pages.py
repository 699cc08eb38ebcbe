"""A long command's --help shows the options that people need, in groups; --help-all shows every one."""

from typing import Any

import click

RUNNING = "nj cmd seed config verbose"
# By command: each group's flags.
COMMON_OPTIONS = {
    "discover": {
        "Units": "method num-units num-gauss encoder",
        "Input and output": "utt2spk sample-frequency norm-level report",
    },
    "compute-feats": {
        "Features": "feature-type num-ceps num-mel-bins sample-frequency frame-shift dither norm-level",
        "Pretrained encoder": "encoder encoder-layer features-from",
    },
    "train-hmm": {
        "Self-training": "num-rounds merge-to",
        "Training on transcripts": "supervised lexicon num-leaves",
        "Model": "num-states num-gauss features-from",
    },
    "train-dphmm": {"Sampling": "num-rounds max-units tokens", "Model": "num-states num-gauss features-from"},
    "train-som": {"Map": "map-shape state-shape num-rounds", "Model": "num-states features-from"},
    "cluster-sgmm": {"Model": "num-units sgmm-iters features-from"},
    "decode": {"Language": "lexicon lm grammar", "Output": "ctm lattices posteriors", "Search": "beam lm-weight"},
    "search": {"Examples": "span spans word terms confirmed", "Hits": "max-hits normalise candidates"},
    "adapt-plsa": {"Adaptation": "text method rank factors factors-out", "Language": "lexicon lm grammar"},
    "adapt-silence": {"Adaptation": "mode silence-from competitors ctm", "Language": "lexicon lm grammar"},
}


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str, **named: Any) -> None:
        super().__init__(*args, **named)
        self.group = group


def format_groups(command: click.Command, ctx: click.Context, formatter: click.HelpFormatter, whole: bool) -> None:
    options = {param.opts[-1].lstrip("-"): param for param in command.params if isinstance(param, click.Option)}
    common = {**COMMON_OPTIONS[str(command.name)], "Running": RUNNING}
    groups = {
        title: [options.pop(flag) for flag in flags.split() if flag in options] for title, flags in common.items()
    }
    for option in options.values() if whole else []:
        groups.setdefault(option.group if isinstance(option, GroupedOption) else "Others", []).append(option)
    for title, members in groups.items():
        with formatter.section(title):
            formatter.write_dl([record for option in members if (record := option.get_help_record(ctx))])
    if not whole:
        formatter.write_paragraph()
        formatter.write_text(f"--help-all shows {len(options)} more options.")
