import logging
from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, refuse_unused, seed_option, session, utt2spk_option
from hmmtok.cli.unused import drop_preset_options, names_in, warn_unused
from hmmtok.cli.unused_rules import check_acoustic_options, check_pipeline_options, check_som_options
from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.pipeline import PipelineOptions
from hmmtok.features.sources import corpus_from_audio, list_audio, placements_in
from hmmtok.hmm.model_file import save_model
from hmmtok.options import Options
from hmmtok.recognise.decoding import DecodeOptions
from hmmtok.recognise.results import unit_files, write_units
from hmmtok.train.discover import METHOD_OPTIONS, DiscoverOptions, discover_units
from hmmtok.train.segment import SegmentOptions

log = logging.getLogger(__name__)


def pick_options(values: dict[str, Any]) -> DiscoverOptions:
    method = values["method"] or DiscoverOptions.method
    used: list[type[Options]] = [DiscoverOptions, METHOD_OPTIONS[method]]
    why = f"with --method={method}"
    drop_preset_options(values, [n for n in names_in(*METHOD_OPTIONS.values()) if n not in names_in(*used)], why)
    options = DiscoverOptions.pick(values)
    refuse_unused(values, METHOD_OPTIONS.values(), used, why)
    check_pipeline_options(values)
    if method == "hmm":
        check_acoustic_options(options.hmm, projects=options.pilot)
        implied = options.pilot and not options.hmm.hlda_dim
        warn_unused(implied, ["hlda_dim"], "at 0, as there is always a projection after a pilot; see --pilot=false")
    if method == "som":
        check_som_options(options.som)
    warn_unused(not options.dphmm.split_merge, ["merge_discount"], "with --split-merge=false")
    uncut = method == "som" or (method == "dphmm" and options.dphmm.start == "random")
    warn_unused(
        uncut and not options.pilot, names_in(SegmentOptions), "when neither the method nor a pilot has segments"
    )
    warn_unused(options.num_units, ["max_units", "map_shape"], "with --num-units")
    warn_unused(values["feature_type"] == "fbank", ["num_ceps"], "with --feature-type=fbank")
    return options


@click.command("discover", cls=Command)
@click.argument("audio")
@click.argument("out_dir", metavar="OUT-DIR", type=Path)
@options_from(DiscoverOptions, *METHOD_OPTIONS.values(), SegmentOptions, PipelineOptions, FrontEnd, skip=("merge_to",))
@click.option("--report", type=bool, default=True, help="Write report.html.  [default: true]")
@seed_option
@utt2spk_option
@job_options
def command(audio: str, out_dir: Path, report: bool, **values: Any) -> None:
    """Learn speech units from untranscribed recordings.

    AUDIO is a folder of recordings, searched in depth, or a data directory. OUT-DIR gets the tokenizer (final.mdl),
    the unit strings (units.txt), their times (units.ctm) and a page to see and hear them (report.html). If it is
    interrupted, the same command resumes.

    Where methods share an option, the default shown is that of hmm; see train-dphmm and train-som for theirs.

    \b
    Example:
      hmmtok discover --num-units=20 audio exp
    """
    options, seed = pick_options(values), values["seed"]
    front_end = FrontEnd.from_options(values, seed, norm_level=True)
    model_path, to = out_dir / "final.mdl", unit_files(out_dir)
    page = out_dir / "report.html" if report else None
    with session(values, [audio], [model_path, page, *vars(to).values()]) as work:
        corpus = corpus_from_audio(list_audio(audio, values["utt2spk"]), front_end, work.runner, audio)
        work.runner.workspace.resume(corpus.digest, corpus.front_end, options, seed)
        model = discover_units(corpus, options, seed, work.runner)
        write_units(model, corpus, DecodeOptions(), to, placements_in(audio), work.runner)
        save_model(model_path, model)
    if page and to.ctm:
        from hmmtok.report.contents import Extras
        from hmmtok.report.page import write_report  # brings matplotlib

        try:
            write_report(model, audio, to.ctm, page, Extras(faults=corpus.faults))
        except (HmmtokError, OSError) as error:
            log.warning("the model and the units are saved, but not %s; `hmmtok report` makes it: %s", page, error)
    log.info("found %d units; the results are in %s", len(model.units), out_dir)
