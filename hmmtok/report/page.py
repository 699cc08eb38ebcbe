"""The report: one HTML file that holds its own pictures and sound."""

import os
from collections.abc import Mapping
from contextlib import ExitStack

from hmmtok.hmm.model import Model
from hmmtok.hmm.model_file import tokenizer_id
from hmmtok.io.outputs import open_folder
from hmmtok.io.streams import Target, open_text_output
from hmmtok.report import sections
from hmmtok.report.contents import Contents, Extras, gather
from hmmtok.report.labels import MAX_ID, duration, text
from hmmtok.report.markup import summary, whole_page
from hmmtok.report.plots import Plot, plots_of, render

METHODS = {
    "hmm": "self-trained HMMs",
    "sgmm": "a segmental Gaussian mixture",
    "dphmm": "a Dirichlet-process HMM",
    "som": "a self-organizing map",
    "supervised": "HMMs trained on transcripts",
}


def write_report(
    model: Model, audio: Target, ctm: Target, html: Target, extras: Extras | None = None, png_dir: Target | None = None
) -> None:
    """Write the page for the units of `ctm`, which `model` found in `audio`, a folder or a data directory."""
    contents = gather(model, audio, ctm, extras or Extras())
    plots = plots_of(contents)
    with ExitStack() as outputs:
        name = os.path.basename(os.path.abspath(audio))
        outputs.enter_context(open_text_output(html)).write(_page(contents, plots, name))
        if png_dir is not None:
            save = outputs.enter_context(open_folder(png_dir))
            for stem, plot in plots.items():
                save(f"{stem}.png", render(plot, "png"))


def _sections(contents: Contents, plots: Mapping[str, Plot]) -> dict[str, str]:
    found = {
        "Recordings": sections.recordings(contents.overviews),
        "Passages": contents.passages and sections.passages(contents),
        "Topics": sections.topics(contents, plots.get("det")),
        "Search": contents.hits is not None and sections.hits(contents),
        "Map": "map" in plots and sections.som_map(contents),
        "Units": sections.units(contents),
        "Phones": contents.counts and sections.phones(contents.counts, plots["phones"]),
        "Training": "training" in plots and sections.training(plots["training"]),
    }
    return {title: body for title, body in found.items() if body and isinstance(body, str)}


def _summary(contents: Contents) -> str:
    seconds = sum(unit.seconds for unit in contents.units.values())
    spoken = [unit for unit in contents.units.values() if unit.count and unit.name != contents.model.silence]
    tokens, speech = sum(unit.count for unit in spoken), sum(unit.seconds for unit in spoken)
    figures = {
        "recordings" if contents.num_recordings > 1 else "recording": f"{contents.num_recordings:,}",
        "in all": duration(seconds),
        "of it silence": f"{1 - speech / seconds if seconds else 0:.0%}",
        "speech units in use": f"{len(spoken):,}",
        "speech tokens": f"{tokens:,}",
        "mean duration": f"{1000 * speech / max(tokens, 1):.0f} ms",
    }
    return summary(figures)


def _page(contents: Contents, plots: Mapping[str, Plot], name: str) -> str:
    method = METHODS.get(contents.model.info.get("method", ""), "a model")
    origin = f"Found by {method}; tokenizer {text(tokenizer_id(contents.model))}"
    title = f"Speech units of {text(name, MAX_ID)}"
    return whole_page(title, origin, _summary(contents), _sections(contents, plots), contents.tape)
