import logging
from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import job_options, session, utt2spk_option
from hmmtok.cli.unused import warn_unused
from hmmtok.features.sources import holds_audio, list_audio
from hmmtok.hmm.model_file import load_model
from hmmtok.io.streams import open_text_output
from hmmtok.report.terms_page import terms_page
from hmmtok.search.index_file import is_index
from hmmtok.search.indexing import archive_of
from hmmtok.search.terms.finding import FindTermsOptions, find_terms
from hmmtok.search.terms.results import write_terms
from hmmtok.topics.markers import read_documents

log = logging.getLogger(__name__)


@click.command("find-terms", cls=Command)
@click.argument("model")
@click.argument("audio")
@click.argument("out_dir", metavar="OUT-DIR", type=Path)
@click.option(
    "--labels", metavar="FILE", help="Topics of some recordings. The page then shows the terms that mark each."
)
@options_from(FindTermsOptions)
@utt2spk_option
@job_options
def command(model: str, audio: str, out_dir: Path, labels: str | None, **values: Any) -> None:
    """Find the words and phrases that recur, with no transcript and no example.

    AUDIO is an index, or whatever `hmmtok index` takes. OUT-DIR gets terms.ctm, which has every occurrence with its
    term, and terms.html, a page to hear the terms.

    \b
    Example:
      hmmtok find-terms --labels=labels.txt exp/final.mdl exp/index exp/terms
    """
    options, ctm, html = FindTermsOptions.pick(values), out_dir / "terms.ctm", out_dir / "terms.html"
    warn_unused(is_index(audio), ["utt2spk"], "on an index; give it to `hmmtok index`")
    with session(values, [model, audio, labels], [ctm, html]) as work:
        loaded, documents = load_model(model), None
        if labels and not is_index(audio) and holds_audio(audio):  # so that bad labels fail before the long work
            documents = read_documents(labels, list_audio(audio, values["utt2spk"]))
        archive = archive_of(loaded, audio, work.runner, model_name=model, utt2spk=values["utt2spk"])
        if documents:
            documents = documents.among(archive.all_keys, labels)
        elif labels:
            documents = read_documents(labels, [origin.utterance for origin in archive.origins])
        terms = find_terms(loaded, archive, options, work.runner)
        with open_text_output(html) as page:
            page.write(terms_page(terms, archive, documents))
            write_terms(ctm, terms)
    log.info("wrote %s and %s; open the page in a browser", ctm, html)
