import csv
import math

import click

from hmmtok.cli.base import Group, json_option, print_result
from hmmtok.cli.unused import warn_unused
from hmmtok.errors import HmmtokError
from hmmtok.io.kaldi.tables import read_tokens
from hmmtok.io.labels.ctm import read_ctm
from hmmtok.io.labels.hits import read_hits
from hmmtok.io.labels.references import read_alignments
from hmmtok.io.labels.topic_scores import read_topic_scores, read_trials
from hmmtok.io.streams import check_outputs, open_text_output
from hmmtok.io.text import read_map
from hmmtok.score.cuts import compare_wer
from hmmtok.score.search import BETA, score_search
from hmmtok.score.terms import score_terms
from hmmtok.score.topics import det_curves, score_topics
from hmmtok.score.units import SILENT_PHONES, score_units, unit_counts
from hmmtok.score.wer import score_wer
from hmmtok.score.words import score_words
from hmmtok.topics.labels import warn_of_lookalikes


@click.group("score", cls=Group)
def command() -> None:
    """Score units, words, topics, search hits or terms. The reference always comes first, and rates are in percent.

    \b
    Example:
      hmmtok score units phones.ctm units.ctm
    """


@command.command()
@click.argument("reference", metavar="REF")
@click.argument("hypothesis", metavar="HYP")
@click.option(
    "--silence",
    default=",".join(SILENT_PHONES),
    show_default=True,
    metavar="A,B",
    help="Phones that speech_nmi leaves out.",
)
@click.option("--tier", metavar="NAME", help="REF's Praat or ELAN tier, if it is not the only one or called phones.")
@click.option("--counts", metavar="FILE", help="Write the frames shared by each phone and unit, tab-separated.")
@json_option
def units(reference: str, hypothesis: str, silence: str, tier: str | None, counts: str | None, as_json: bool) -> None:
    """Compare units with phones: information, boundaries, purity, phone error rate and bit rate.

    REF and HYP are CTMs, TextGrids, ELAN files, MLFs or TIMIT .phn files. Both become one label per 10 ms frame, and
    frames that REF does not cover are left out. Boundaries match one to one within 20 ms.

    \b
    Example:
      hmmtok score units --json --counts=counts.tsv phones.ctm units.ctm
    """
    check_outputs([reference, hypothesis], [counts])
    true, found = read_alignments(reference, tier), read_alignments(hypothesis)
    result = score_units(true, found, silence.split(","))
    if counts:
        table = unit_counts(true, found)
        with open_text_output(counts) as stream:
            writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
            writer.writerow(["phone", *table.units])
            writer.writerows([phone, *row] for phone, row in zip(table.phones, table.frames.tolist(), strict=True))
    print_result(result, as_json)


@command.command()
@click.argument("reference", metavar="REF")
@click.argument("hypothesis", metavar="HYP")
@click.option("--ignore", default="", metavar="A,B", help="Words to remove from both sides, such as sil.")
@click.option("--baseline", metavar="HYP", help="Also give the cut in this one's errors, with a 95% interval.")
@click.option(
    "--groups", metavar="FILE", multiple=True, help="Resample whole groups, such as utt2spk's. It may be repeated."
)
@json_option
def wer(reference: str, hypothesis: str, ignore: str, baseline: str | None, groups: list[str], as_json: bool) -> None:
    """Word error rate, with substitutions, deletions and insertions as sclite counts them.

    REF and HYP have `utterance word word ...` lines. An utterance missing from HYP counts as deletions.

    \b
    Example:
      hmmtok score wer text words.txt
    """
    check_outputs([reference, hypothesis, baseline, *groups], [])
    warn_unused(not baseline, ["groups"], "without --baseline")
    true, found, ignored = read_tokens(reference), read_tokens(hypothesis), ignore.split(",")
    if baseline:
        tables = {path: read_map(path, true) for path in groups}
        print_result(compare_wer(true, read_tokens(baseline), found, tables, ignored), as_json)
    else:
        print_result(score_wer(true, found, ignored), as_json)


@command.command()
@click.argument("reference", metavar="REF-CTM")
@click.argument("hypothesis", metavar="HYP-CTM")
@click.option("--tier", metavar="NAME", help="REF-CTM's Praat or ELAN tiers, if not the only one or called words.")
@json_option
def words(reference: str, hypothesis: str, tier: str | None, as_json: bool) -> None:
    """Errors in the start and end times of aligned words: mean, median, and the shares within 50 and 250 ms.

    Either may also be TextGrids or ELAN files. Words are paired by their letters, whatever their case and punctuation.
    A reference word that is missing counts as a second off.

    \b
    Example:
      hmmtok score words words.ctm exp/words.ctm
    """
    check_outputs([reference, hypothesis], [])
    true, found = read_alignments(reference, tier, "words"), read_alignments(hypothesis, level="words")
    print_result(score_words(true, found), as_json)


@command.command()
@click.argument("labels")
@click.argument("scores")
@click.option("--trials", metavar="FILE", help="Test only these `topic document` pairs.")
@click.option("--det", metavar="FILE", help="Write the DET curves as `topic false-alarms misses` lines.")
@json_option
def topics(labels: str, scores: str, trials: str | None, det: str | None, as_json: bool) -> None:
    """Accuracy, and the equal error rate (EER) of each topic and on average.

    LABELS has `document topic` lines, and SCORES `document topic score` lines as `hmmtok classify` writes them.

    \b
    Example:
      hmmtok score topics labels.txt scores.txt
    """
    check_outputs([labels, scores, trials], [det])
    found = read_topic_scores(scores)
    true = read_map(labels, found)
    pairs = read_trials(trials) if trials else None
    warn_of_lookalikes(true.values(), (topic for own in found.values() for topic in own))
    result = score_topics(true, found, pairs)
    if det:
        with open_text_output(det) as stream:
            for topic, curve in det_curves(true, found, pairs).items():
                stream.writelines(f"{topic} {alarms:.4f} {misses:.4f}\n" for alarms, misses in zip(*curve, strict=True))
    print_topic_result(result, as_json)


def print_topic_result(result: dict, as_json: bool) -> None:
    print_result(result, as_json)
    if not as_json:
        print_result({f"topic_eer {topic}": rate for topic, rate in result["topic_eer"].items()}, as_json)


@command.command()
@click.argument("text")
@click.argument("hits")
@click.option("--beta", type=float, default=BETA, show_default=True, help="Weight of false alarms in MTWV.")
@json_option
def search(text: str, hits: str, beta: float, as_json: bool) -> None:
    """Precision at N, mean average precision and equal error rate, averaged over terms; and MTWV.

    TEXT has a line `utterance word word ...` for each searched utterance, which is true for the terms that it holds.
    HITS has `term utterance start end score` lines. An utterance scores as its best hit, and ranks last if it has none.
    MTWV, the maximum term-weighted value, is the share of true utterances found, less --beta times the share of false
    ones, at the best threshold for all terms. --json also gives each term's figures.

    \b
    Example:
      hmmtok score search text hits.txt
    """
    check_outputs([text, hits], [])
    if not 0 <= beta < math.inf:
        raise HmmtokError(f"--beta={beta:g}: give a number of 0 or more")
    print_result(score_search(read_tokens(text), read_hits(hits), beta), as_json)


@command.command()
@click.argument("reference", metavar="PHONE-CTM")
@click.argument("hypothesis", metavar="TERM-CTM")
@click.option("--tier", metavar="NAME", help="PHONE-CTM's Praat or ELAN tier, if not the only one or called phones.")
@json_option
def terms(reference: str, hypothesis: str, tier: str | None, as_json: bool) -> None:
    """ZeroSpeech's measures of discovered terms: normalised edit distance (NED) and coverage.

    NED is the mean edit distance between the phones of two occurrences of a term, over the longer one's length.
    Coverage is the share of the phones that lie in such a pair. An occurrence holds the phones that it overlaps by
    30 ms or by half, and counts if it holds three and is among its term's first 200. Pauses are not phones.
    PHONE-CTM may also be TextGrids or ELAN files.

    \b
    Example:
      hmmtok score terms phones.ctm exp/terms/terms.ctm
    """
    check_outputs([reference, hypothesis], [])
    print_result(score_terms(read_alignments(reference, tier), read_ctm(hypothesis)), as_json)
