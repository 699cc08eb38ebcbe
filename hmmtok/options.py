"""Option sets: frozen dataclasses that sit beside their algorithm and from which commands make their flags."""

import dataclasses
import math
from typing import Any, ClassVar, TypeVar

from hmmtok.errors import HmmtokError

T = TypeVar("T")
O = TypeVar("O", bound="Options")  # noqa: E741


def option(
    default: T, help: str, low: float | None = None, high: float | None = None, choices: tuple[str, ...] = ()
) -> T:
    """A field of an option set, with its help text and inclusive limits."""
    return dataclasses.field(default=default, metadata={"help": help, "low": low, "high": high, "choices": choices})


def with_default(options: type["Options"], name: str, default: T) -> T:
    """For a subclass: that set's field, with another default."""
    (inherited,) = (field for field in dataclasses.fields(options) if field.name == name)
    return dataclasses.field(default=default, metadata=inherited.metadata)


def flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of all option sets: checks each field against its limits."""

    title: ClassVar[str] = "Others"  # of its group in --help-all

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None or not field.metadata:
                continue
            given = f"{flag_name(field.name)}={value}"
            low, high, choices = (field.metadata[name] for name in ("low", "high", "choices"))
            # Infinity is for the fields that name it as their limit.
            if isinstance(value, float) and not math.isfinite(value) and value != high:
                raise HmmtokError(f"{given}: give a number")
            if choices and value not in choices:
                raise HmmtokError(f"{given}: choose one of {', '.join(choices)}")
            if low is not None and value < low:
                raise HmmtokError(f"{given} is too small: give at least {low:g}")
            if high is not None and value > high:
                raise HmmtokError(f"{given} is past the limit: give at most {high:g}")

    @classmethod
    def pick(cls: type[O], values: dict[str, Any]) -> O:
        """This set, from those of `values` that are its fields and are not None."""
        chosen = {}
        for field in dataclasses.fields(cls):
            if isinstance(field.default_factory, type) and issubclass(field.default_factory, Options):  # a set within
                chosen[field.name] = field.default_factory.pick(values)
            elif values.get(field.name) is not None:
                chosen[field.name] = values[field.name]
        return cls(**chosen)
