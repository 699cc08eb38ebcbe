"""hmmtok report"""

import logging

import click

from hmmtok.cli.base import Command
from hmmtok.errors import HmmtokError
from hmmtok.hmm.model_file import load_model
from hmmtok.io.kaldi.datadir import load_audio_list
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.topic_scores import read_topic_scores
from hmmtok.io.streams import check_outputs
from hmmtok.io.text import read_map

log = logging.getLogger(__name__)


@click.command("report", cls=Command)
@click.option("--reference", metavar="FILE", help="Reference phones: a CTM, an MLF, or TextGrid, .eaf or .phn files.")
@click.option("--tier", metavar="NAME", help="The tier of those files, if it is not the only one or called phones.")
@click.option("--classifier", metavar="FILE", help="Show each topic's telling n-grams, with sound.")
@click.option("--scores", metavar="FILE", help="Topic scores; with --labels, draw DET curves.")
@click.option("--labels", metavar="FILE", help="True topics. N-grams are then played from their own topic.")
@click.option("--hits", metavar="FILE", help="Play each term's best hits, from `hmmtok search`.")
@click.option("--png-dir", metavar="DIR", help="Also save the plots there, as PNG files.")
@click.argument("model")
@click.argument("audio")
@click.argument("ctm")
@click.argument("html")
def command(model: str, audio: str, ctm: str, html: str, png_dir: str | None, **given: str | None) -> None:
    """Make one HTML page, which works offline, to see and hear the units.

    AUDIO is a folder of recordings or a data directory, and CTM has the units that MODEL found in it. The page holds
    excerpts of the recordings, and stays under 15 MB.

    \b
    Example:
      hmmtok report exp/final.mdl audio exp/units.ctm exp/report.html
      hmmtok report --reference=phones.ctm --png-dir=exp/plots exp/final.mdl audio exp/units.ctm exp/report.html
    """
    from hmmtok.report.contents import Extras
    from hmmtok.report.page import write_report

    tier = given.pop("tier")
    if tier and not given["reference"]:
        raise HmmtokError("--tier has no effect without --reference; remove it")
    if given["labels"] and not (given["scores"] or given["classifier"]):
        raise HmmtokError("--labels has no effect without --scores or --classifier; give one, or remove it")
    check_outputs([model, audio, ctm, *given.values()], [html, png_dir])
    classifier = labels = None
    if given["classifier"]:
        from hmmtok.topics.classifier import read_classifier

        classifier = read_classifier(given["classifier"])
    scores = read_topic_scores(given["scores"]) if given["scores"] else None
    if given["labels"]:
        labels = read_map(given["labels"], scores or [utterance.key for utterance in load_audio_list(audio)])
    extras = Extras(
        reference=read_alignments(given["reference"], tier) if given["reference"] else None,
        classifier=classifier,
        scores=scores,
        labels=labels,
        hits=read_hits(given["hits"]) if given["hits"] else None,
    )
    write_report(load_model(model), audio, ctm, html, extras, png_dir)
    log.info("wrote %s; open it in a browser", html)
