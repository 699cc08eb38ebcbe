from typing import Any

import click

from hmmtok.cli.base import Group, json_option, options_from
from hmmtok.cli.score import print_topic_result
from hmmtok.io.labels.topic_scores import best_topic, write_topic_scores
from hmmtok.io.streams import check_outputs, open_text_output
from hmmtok.io.text import read_map
from hmmtok.score.topics import score_topics
from hmmtok.topics.classifier import (
    ClassifierOptions,
    apply_classifier,
    read_classifier,
    telling_ngrams,
    write_classifier,
)
from hmmtok.topics.ngrams import read_ngrams
from hmmtok.topics.training import FoldOptions, cross_validate, train_classifier


@click.group("classify", cls=Group)
def command() -> None:
    """Train, apply or cross-validate a topic classifier on the n-grams that `hmmtok extract-ngrams` counts.

    \b
    Example:
      hmmtok classify cv units.ngrams labels.txt
    """


@command.command()
@click.argument("ngrams")
@click.argument("labels")
@click.argument("output", metavar="CLASSIFIER")
@options_from(ClassifierOptions)
@click.option("--top", type=click.IntRange(0), default=5, show_default=True, help="N-grams to list for each topic.")
def train(ngrams: str, labels: str, output: str, top: int, **values: Any) -> None:
    """Train on the documents that have a label, and list the n-grams that speak most for each topic.

    LABELS has `document topic` lines, or is a CSV file. The list has four tab-separated columns: topic, weight,
    tokenizer and n-gram. When NGRAMS holds orders above --base-order, each higher order is one round of selection and
    expansion.

    \b
    Example:
      hmmtok classify train units.ngrams labels.txt topics.classifier
    """
    options = ClassifierOptions.pick(values)
    check_outputs([ngrams, labels], [output])
    counts = read_ngrams(ngrams)
    classifier = train_classifier(counts, read_map(labels, counts.documents), options)
    write_classifier(output, classifier)
    for topic, telling in telling_ngrams(classifier, top).items():
        for tokenizer, tokens, weight in telling:
            click.echo(
                f"{topic}\t{weight:.3f}\t{tokenizer + 1}\t{' '.join(tokens)}", err=output in ("-", "/dev/stdout")
            )


@command.command()
@click.argument("classifier")
@click.argument("ngrams")
@click.argument("output", metavar="SCORES")
@click.option("--best", metavar="FILE", help="Also write each document's best topic, as `document topic` lines.")
def apply(classifier: str, ngrams: str, output: str, best: str | None) -> None:
    """Score every document for every topic.

    SCORES gets `document topic score` lines, each document's best topic first.

    \b
    Example:
      hmmtok classify apply --best=topics.txt topics.classifier units.ngrams scores.txt
    """
    check_outputs([classifier, ngrams], [output, best])
    scores = apply_classifier(read_classifier(classifier), read_ngrams(ngrams), ngrams)
    write_topic_scores(output, scores)
    if best:
        with open_text_output(best) as stream:
            stream.writelines(f"{document} {best_topic(own)}\n" for document, own in scores.items())


@command.command()
@click.argument("ngrams")
@click.argument("labels")
@click.option("--groups", metavar="FILE", help="`document group` lines, such as utt2spk; no fold splits a group.")
@click.option("--scores", "output", metavar="FILE", help="Write the held-out scores.")
@options_from(FoldOptions, ClassifierOptions)
@json_option
def cv(ngrams: str, labels: str, groups: str | None, output: str | None, as_json: bool, **values: Any) -> None:
    """Cross-validate: print accuracy and equal error rates, in percent, of all folds' held-out scores together.

    IDF, selection and the SVMs are all fitted without the fold that they are tested on.

    \b
    Example:
      hmmtok classify cv --json --scores=held-out.txt units.ngrams labels.txt
    """
    options, fold_options = ClassifierOptions.pick(values), FoldOptions.pick(values)
    check_outputs([ngrams, labels, groups], [output])
    counts = read_ngrams(ngrams)
    topics = read_map(labels, counts.documents)
    scores = cross_validate(
        counts, topics, options, fold_options, read_map(groups, counts.documents) if groups else None
    )
    result = score_topics({document: topics[document] for document in scores}, scores)
    if output:
        write_topic_scores(output, scores)
    print_topic_result(result, as_json)
