import logging
from pathlib import Path
from typing import Any

import click

from hmmtok.cli.base import Command, options_from
from hmmtok.cli.session import confidence_option, job_options, refuse_unused, seed_option, session
from hmmtok.cli.unused import warn_unused
from hmmtok.errors import HmmtokError
from hmmtok.features.frontend import FrontEnd
from hmmtok.features.sources import corpus_from_audio
from hmmtok.hmm.model_file import load_model, save_model
from hmmtok.io.labels.annotated import check_folder
from hmmtok.io.labels.transcripts import read_transcribed
from hmmtok.io.language.lexicon import read_lexicon
from hmmtok.recognise.aligned_files import AlignmentFiles, place_utterances, write_alignments, write_annotations
from hmmtok.recognise.aligner_training import AlignerOptions, train_aligner
from hmmtok.recognise.alignment import AlignOptions, align_texts, align_transcripts, is_strict
from hmmtok.recognise.inputs import get_front_end

log = logging.getLogger(__name__)


@click.command("align-text", cls=Command)
@click.argument("audio")
@click.argument("out_dir", metavar="OUT-DIR", type=Path)
@click.option("--lexicon", metavar="FILE", help="Pronunciations. By default words are spelled by their letters.")
@click.option("--model", metavar="MDL", help="A model that was trained on words. By default one is trained on AUDIO.")
@click.option("--tier", metavar="NAME", help="The tiers that hold the transcription: names with commas, or like tx@*.")
@confidence_option
@options_from(AlignerOptions, AlignOptions)
@seed_option
@job_options
def command(audio: str, out_dir: Path, model: str | None, tier: str | None, confidence: bool, **values: Any) -> None:
    """Find the times of words and phones, from transcripts in ordinary spelling, with gaps and mistakes.

    AUDIO is a folder or a recording, each with a .txt, .lab, .TextGrid or .eaf file of its name; or a data directory
    with text. OUT-DIR gets words.ctm, phones.ctm, doubtful.ctm, final.mdl, and for each recording a TextGrid and an
    ELAN file that keep your own tiers. If it is interrupted, the same command resumes.

    \b
    Example:
      hmmtok align-text --letters=sh audio exp/aligned
    """
    refuse_unused(values, [AlignerOptions] * bool(model), [], "with --model")
    warn_unused(model, ["seed"], "with --model")
    warn_unused(values["lexicon"], ["letters"], "with --lexicon")
    training, options, seed = AlignerOptions.pick(values), AlignOptions.pick(values), values["seed"]
    to, model_path = AlignmentFiles.in_folder(out_dir), out_dir / "final.mdl"
    transcribed = read_transcribed(audio, tier)
    check_folder(out_dir, transcribed.files.values())
    with session(values, [audio, model], [model_path, *vars(to).values()]) as work:
        lexicon, runner = read_lexicon(values["lexicon"]) if values["lexicon"] else None, work.runner
        if model:
            if is_strict(trained := load_model(model)):
                raise HmmtokError(f"{model}: has discovered units, and knows no words; leave --model out to train one")
            corpus = corpus_from_audio(transcribed.utterances, get_front_end(trained, model), runner, audio)
            results = list(align_transcripts(trained, corpus, transcribed.text, lexicon, options, runner))
        else:
            front_end = FrontEnd.from_options({}, seed, norm_level=True)
            corpus = corpus_from_audio(transcribed.utterances, front_end, runner, audio)
            runner.workspace.resume(corpus.digest, transcribed.text, lexicon, training, seed)
            trained, texts = train_aligner(corpus, transcribed.text, lexicon, training, seed, runner)
            results = list(align_texts(trained, texts, options, runner))
        write_annotations(results, transcribed, trained.silence, out_dir)
        write_alignments(results, to, place_utterances(transcribed), confidence)
        save_model(model_path, trained)
    log.info("found the times of %d words; the results are in %s", sum(len(one.words) for one in results), out_dir)
