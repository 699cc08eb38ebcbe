from typing import Any

import click

from hmmtok.cli.base import Command, options_from, switch
from hmmtok.jobs.array import ArrayOptions, JobArray, run_array
from hmmtok.jobs.kaldi_options import Setting, asks_for_kaldi, split_options

# With --kaldi, all other options are read as run.pl and slurm.pl read them: even --config is theirs.
OWN_FLAGS = ("--kaldi", "--slurm", "--sbatch-options", "--verbose", "--help", "-h")


def _spelt(setting: Setting) -> list[str]:
    return (
        ["=".join([setting.flag, *setting.values])]
        if setting.flag.startswith("--")
        else [setting.flag, *setting.values]
    )


class Launcher(Command):
    options_come_first = True  # what follows the log belongs to the job

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if asks_for_kaldi(args) and not ctx.resilient_parsing:
            settings, rest = split_options(args)
            own = [word for setting in settings if setting.flag in OWN_FLAGS for word in _spelt(setting)]
            others = [word for setting in settings if setting.flag not in OWN_FLAGS for word in _spelt(setting)]
            args = [*own, "--", *others, "--", *rest]
        return super().parse_args(ctx, args)


@click.command("run-jobs", cls=Launcher)
@click.argument("arguments", nargs=-1, metavar="[JOB=1:N] LOG COMMAND...")
@switch("--kaldi", "Take the options and the quoting of run.pl, or with --slurm of slurm.pl, to be a recipe's $cmd.")
@options_from(ArrayOptions)
def command(arguments: tuple[str, ...], kaldi: bool, **values: Any) -> None:
    """Run COMMAND once for each JOB, here or as a Slurm job array.

    JOB is replaced by the job's number in LOG and COMMAND. Pipes and redirections are passed as their own, quoted,
    arguments, and all other words are plain text. With --kaldi, bash acts on every word that has no space; --gpu,
    --pick and -tc are understood; options may follow JOB=1:N; and --config names slurm.pl's file.

    Other commands take this launcher as --cmd='hmmtok run-jobs --slurm --mem=2G'.

    \b
    Example:
      hmmtok run-jobs JOB=1:2 exp/log/hello.JOB.log echo hello from JOB
      hmmtok run-jobs --kaldi JOB=1:2 -tc 1 exp/log/next.JOB.log echo '$[JOB+1]' '>exp/next.JOB'
    """
    run_array(JobArray.parse(list(arguments), kaldi), ArrayOptions.pick(values))
