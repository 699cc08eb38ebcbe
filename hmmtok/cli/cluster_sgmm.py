import logging
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import session, training_options
from hmmtok.cli.unused import chosen, names_in
from hmmtok.cli.unused_rules import check_pipeline_options
from hmmtok.errors import HmmtokError
from hmmtok.hmm.model_file import save_model, tokenizer_id
from hmmtok.io.kaldi.tables import read_int_vectors, write_tokens
from hmmtok.io.provenance import mark_tokenizer
from hmmtok.train.segment import SegmentOptions
from hmmtok.train.sgmm import SgmmOptions, cluster_segments
from hmmtok.train.sgmm_tokenizer import Segmenter
from hmmtok.train.strings import bounds_from_table

log = logging.getLogger(__name__)


@click.command("cluster-sgmm", cls=Command)
@click.argument("feats")
@click.argument("bounds")
@click.argument("sgmm")
@click.argument("tokens")
@options_from(SgmmOptions, SegmentOptions)
@training_options
def command(feats: str, bounds: str, sgmm: str, tokens: str, **values: Any) -> None:
    """Cluster segments with a segmental GMM, and name each by its likeliest component.

    `hmmtok decode --sgmm` tokenizes new speech with SGMM. For that, repeat here any options that `hmmtok segment` had.
    To all other commands it is an ordinary model, with three states along each component's curve.

    \b
    Example:
      hmmtok cluster-sgmm --num-units=20 data exp/bounds.txt exp/sgmm.mdl exp/sgmm.txt
    """
    options, cutting = SgmmOptions.pick(values), SegmentOptions.pick(values)
    check_pipeline_options(values)
    with session(values, [feats, bounds], [sgmm, tokens]) as work:
        table = read_int_vectors(bounds)
        whole = work.corpus(feats)
        corpus, own_bounds = bounds_from_table(whole, table)
        pipeline = work.start_training(corpus, options, table)
        model, strings = cluster_segments(corpus, own_bounds, pipeline, options, values["seed"], work.runner)
        segmenter = Segmenter.for_corpus(model, whole, cutting, work.runner)
        if segmenter.reproduces(model, corpus.with_inputs(own_bounds), work.runner):
            model = segmenter.kept_in(model)
        elif any(map(chosen, names_in(SegmentOptions))):
            raise HmmtokError(
                f"{bounds}: was not cut with these options; give those that `hmmtok segment` had, or none"
            )
        else:
            log.info("%s was not cut with the default options, so `decode --sgmm` will need --bounds", bounds)
        with write_tokens(tokens) as write:
            for key, units in strings.by_utterance(corpus):
                write(key, units)
            save_model(sgmm, model)
        mark_tokenizer(tokens, tokenizer_id(model))
