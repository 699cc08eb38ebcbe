"""Options that the rest of a command line leaves with nothing to do."""

import dataclasses
import logging
from collections.abc import Iterable
from typing import Any

import click
from click.core import ParameterSource

from hmmtok.cli.base import FROM_PRESETS
from hmmtok.options import Options, flag_name

log = logging.getLogger(__name__)


def names_in(*sets: type[Options]) -> list[str]:
    return [field.name for options in sets for field in dataclasses.fields(options) if field.metadata]


def _preset_command(name: str) -> str | None:
    """Of the preset that gave this option, if one did."""
    command: str | None = click.get_current_context().meta.get(FROM_PRESETS, {}).get(flag_name(name))
    return command


def chosen(name: str) -> bool:
    """Whether the user gave this option, on the command line or in a file of their own."""
    source = click.get_current_context().get_parameter_source(name)
    return source is ParameterSource.COMMANDLINE and not _preset_command(name)


def warn_unused(when: object, names: Iterable[str], why: str) -> None:
    """For options that are idle `when` this holds. The result is right all the same, so scripts may go on."""
    for name in filter(chosen, names if when else ()):
        log.warning("%s has no effect %s", flag_name(name), why)


def drop_preset_options(values: dict[str, Any], names: Iterable[str], why: str) -> None:
    """Nobody can remove a line from a preset, so what the user's other choices rule out is left out, not refused.

    Not so for another command's preset: `discover --config=paper-dphmm` lacks its --method, and must not run hmm.
    """
    command = click.get_current_context().command.name
    if dropped := [name for name in dict.fromkeys(names) if _preset_command(name) == command]:
        values.update(dict.fromkeys(dropped))
        log.info("%s, the preset's %s will not be used", why, ", ".join(map(flag_name, dropped)))
