import os
from itertools import pairwise
from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.cli.session import corpus_options, refuse_unused, session
from hmmtok.cli.unused import warn_unused
from hmmtok.features.pipeline import FeaturePipeline, PipelineOptions
from hmmtok.io.kaldi.tables import write_int_vectors
from hmmtok.io.labels.ctm import Span, write_ctm
from hmmtok.train.segment import SegmentOptions, find_landmarks, segment
from hmmtok.train.strings import bounds_by_utterance


@click.command("segment", cls=Command)
@click.argument("feats")
@click.argument("bounds")
@switch("--landmarks", "Write every peak of spectral change, as train-dphmm uses them.")
@click.option("--ctm", metavar="FILE", help="Also write the segments as a CTM, labelled a and b in turn.")
@options_from(SegmentOptions)
@corpus_options
def command(feats: str, bounds: str, landmarks: bool, ctm: str | None, **values: Any) -> None:
    """Find boundaries at spectral changes. BOUNDS lists frame numbers, from 0 to each utterance's length.

    \b
    Example:
      hmmtok segment data exp/bounds.txt
    """
    refuse_unused(values, [SegmentOptions] * landmarks, [], "with --landmarks")
    options = SegmentOptions.pick(values)
    warn_unused(True, ["utt2spk"], "on boundaries, as each utterance is normalised on its own")
    with session(values, [feats], [bounds, ctm]) as work:
        corpus = work.corpus(feats)
        pipeline = FeaturePipeline.for_corpus(corpus, PipelineOptions())
        found = (
            find_landmarks(corpus, pipeline, work.runner)
            if landmarks
            else segment(corpus, pipeline, options, work.runner)
        )
        with write_int_vectors(bounds) as write, write_ctm(ctm or os.devnull) as write_spans:
            for key, frames in bounds_by_utterance(corpus, found):
                write(key, frames)
                if ctm:
                    times = pairwise((frames * pipeline.frame_shift).tolist())
                    write_spans(key, [Span(start, end, "ab"[k % 2]) for k, (start, end) in enumerate(times)])
