"""What all commands share: Kaldi-style options, --config, logging and printing results."""

import dataclasses
import json
import logging
import re
import sys
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from hmmtok.cli.help_pages import COMMON_OPTIONS, GroupedOption, format_groups
from hmmtok.errors import HmmtokError
from hmmtok.io.text import read_lines
from hmmtok.options import Options, flag_name

F = TypeVar("F", bound=Callable[..., Any])

PACKAGE = Path(__file__).resolve().parents[1]
# An installed package holds conf/; in a checkout it lies beside the package.
PRESETS = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
QUOTED = re.compile(r"""^(["'])((?:(?!\1).)*)\1$""")  # as on a command line, where the shell takes the quotes off
WHOLE_HELP = "hmmtok.whole_help"
FROM_PRESETS = (
    "hmmtok.from_presets"  # in a context's meta: each flag that only a preset gave, and that preset's command
)


def find_config(name: str) -> Path:
    """A file of that name comes before a preset."""
    path = Path(name)
    if not path.exists() or path.is_dir():
        path = PRESETS / f"{name}.conf"
        if not path.is_file():
            presets = ", ".join(sorted(preset.stem for preset in PRESETS.glob("*.conf")))
            raise HmmtokError(f"--config={name}: no such file or preset; the presets are {presets}")
    return path


def preset_command(name: str) -> str | None:
    """The command that a preset's first line names; None for a file of the user's own."""
    path = find_config(name)
    named = (
        re.match(r"# ([\w-]+)", path.read_text("utf-8", "replace"))
        if path.absolute().parent.resolve() == PRESETS
        else None
    )
    return named[1] if named else None


def read_config(name: str) -> list[str]:
    """The `--name=value` lines of an option file, or of a preset that comes with the package."""
    path, arguments = find_config(name), []
    for number, line in read_lines(path):
        setting = re.sub(r"(^|\s)#.*", "", line).strip()
        if not setting:
            continue
        flag, *value = setting.split("=", 1) if "=" in setting else setting.split(None, 1)
        if not re.fullmatch(r"--\S+", flag.strip()):
            raise HmmtokError(f"{path}:{number}: found {setting!r}; write one --name=value on each line")
        arguments.append("=".join(QUOTED.sub(r"\2", part.strip()) for part in (flag, *value)))
    return arguments


def start_logging(ctx: click.Context, param: click.Parameter, verbose: bool) -> None:
    logging.addLevelName(logging.INFO, "LOG")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"%(levelname)s ({ctx.command_path}) %(message)s"))
    logger = logging.getLogger("hmmtok")
    logger.handlers = [handler]
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)


class Command(click.Command):
    """A command with Kaldi's conventions: `--x` or `--x=false` for booleans, `_` for `-`, and --config."""

    options_come_first = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.no_args_is_help = True
        self.params += [
            click.Option(["--config"], metavar="FILE", expose_value=False, help="Option file, or a preset's name."),
            click.Option(
                ["--verbose"], type=bool, default=False, expose_value=False, callback=start_logging, help="Log more."
            ),
        ]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.name in COMMON_OPTIONS:
            format_groups(self, ctx, formatter, WHOLE_HELP in ctx.meta)
        else:
            super().format_options(ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if ctx.resilient_parsing:  # shell completion
            return super().parse_args(ctx, args)
        options, positionals = self._spell_out(args, "the command line")
        if "--help-all" in options:
            ctx.meta[WHOLE_HELP] = True
            return super().parse_args(ctx, ["--help"])
        stored: list[str] = []
        sources: dict[str, str | None] = {}
        for name in (option.removeprefix("--config=") for option in options if option.startswith("--config=")):
            from_file, _ = self._spell_out(read_config(name), name, strict=True)
            stored += from_file
            sources |= dict.fromkeys((option.partition("=")[0] for option in from_file), preset_command(name))
        sources |= dict.fromkeys(option.partition("=")[0] for option in options)
        ctx.meta[FROM_PRESETS] = sources
        # The last value wins, so the command line goes last.
        return super().parse_args(ctx, [*stored, *options, "--", *positionals] if args else [])

    def _spell_out(self, args: list[str], source: str, strict: bool = False) -> tuple[list[str], list[str]]:
        """Options, each as one `--name=value`, and positionals."""
        known = {name: param for param in self.params if isinstance(param, click.Option) for name in param.opts}
        options: list[str] = []
        positionals: list[str] = []
        remaining = iter(args)
        for arg in remaining:
            if arg == "--":
                positionals += remaining
            elif arg.startswith("--") or arg == "-h":
                name, equals, value = arg.partition("=")
                name = name.lower().replace("_", "-")
                if strict and (name not in known or name == "--config"):
                    raise HmmtokError(
                        f"{source}: {name} is not an option that {self.name} reads from a file; remove it"
                    )
                if name in known and not equals:
                    given = "true" if known[name].type is click.BOOL else None if strict else next(remaining, None)
                    if given is None:
                        raise HmmtokError(f"{source}: {name} has no value; write {name}=VALUE")
                    equals, value = "=", given
                elif name in known and known[name].type is click.BOOL and not value:
                    raise HmmtokError(f"{source}: {name}= has no value; write {name}=true or {name}=false")
                options.append(name + equals + value)
            else:
                positionals += [arg, *(remaining if self.options_come_first else ())]
        return options, positionals


class Group(click.Group):
    command_class = Command


def switch(name: str, help: str, dest: str | None = None) -> Callable[[F], F]:
    """A boolean option that is off by default."""
    return click.option(name, *([dest] if dest else []), type=bool, default=False, help=help)


json_option = switch("--json", "Print the result as JSON.", "as_json")


def frame_shift_option(help: str, default: float | None = 10.0) -> Callable[[F], F]:
    """In milliseconds on every command line; the command receives seconds."""

    def to_seconds(ctx: click.Context, param: click.Parameter, value: float | None) -> float | None:
        if value is not None and not 1 <= value <= 1000:
            raise HmmtokError(f"--frame-shift={value:g}: give it in ms, from 1 to 1000, such as 20")
        return value and value / 1000

    return click.option("--frame-shift", type=float, default=default, show_default=True, callback=to_seconds, help=help)


def options_from(*sets: type[Options], skip: tuple[str, ...] = ()) -> Callable[[F], F]:
    """A flag for each field of the option sets; the first set to name a field describes it.

    A flag that was not given arrives as None, so that `SomeOptions.pick(values)` applies each set's own default.
    """

    def decorate(function: F) -> F:
        flags = {}
        for option_set in sets:
            hints = typing.get_type_hints(option_set)
            for field in dataclasses.fields(option_set):
                if field.metadata and field.name not in skip and field.name not in flags:
                    flags[field.name] = _flag(field, hints[field.name], option_set.title)
        for flag in reversed(flags.values()):
            function = flag(function)
        return function

    return decorate


def _flag(field: dataclasses.Field[Any], hint: Any, group: str) -> Callable[[F], F]:
    kind = typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint
    choices = field.metadata["choices"]
    shown = str(field.default).lower() if kind is bool else field.default
    is_told = field.default in (None, "") or "[default:" in field.metadata["help"]
    default = "" if is_told else f"  [default: {shown}]"
    return click.option(
        flag_name(field.name),
        cls=GroupedOption,
        group=group,
        type=click.Choice(choices) if choices else kind,
        default=None,
        help=field.metadata["help"] + default,
    )


def print_result(result: Mapping[str, Any], as_json: bool) -> None:
    """`key value` lines, or one JSON object. Nested values appear in JSON alone."""
    if as_json:
        click.echo(json.dumps(result, ensure_ascii=False))
        return
    for key, value in result.items():
        if isinstance(value, bool):
            click.echo(f"{key} {str(value).lower()}")
        elif not isinstance(value, dict | list):
            click.echo(f"{key} {value:.2f}" if isinstance(value, float) else f"{key} {value}")
