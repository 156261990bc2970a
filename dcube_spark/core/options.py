"""Typed options. Each is declared once, with its default and its meaning.

The command's flags and help, the API's signatures and docstrings, and the estimator's Params are made from these.
"""

import inspect
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from dcube_spark.core.errors import InputError, with_keywords

OptionsT = TypeVar("OptionsT", bound="Options")
FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


def option(default: Any, meaning: str, **flag: Any) -> Any:
    """A field of an options class. `flag` is what argparse needs to know of it, such as its metavar and choices."""
    metadata = {"meaning": meaning, "flag": flag, "default": None if default in ({}, ()) else default}
    return (
        field(default_factory=dict, metadata=metadata) if default == {} else field(default=default, metadata=metadata)
    )


@dataclass(frozen=True)
class Options:
    @classmethod
    def of(cls: type[OptionsT], **given: Any) -> OptionsT:
        """The options from keyword arguments, among which None stands for the default."""
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def declared(cls) -> dict[str, Mapping[str, Any]]:
        """Each field's default, meaning and argparse settings, by its name."""
        return {option.name: option.metadata for option in fields(cls)}

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            value, choices = getattr(self, name), declared["flag"].get("choices")
            if choices and value not in (None, *choices) and not self._is_custom(name):
                listed = ", ".join(map(repr, choices))
                raise InputError(f"--{name.replace('_', '-')} must be one of {listed}, not {value!r}")

    def _is_custom(self, name: str) -> bool:
        """Whether an option holds the caller's own object, such as a function, in place of one of its choices."""
        return False

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


def grouped(function: str, given: Mapping[str, Any], *classes: type[Options]) -> list[Any]:
    """A function's keyword arguments, split into one options object for each class."""
    for name in given.keys() - {name for cls in classes for name in cls.declared()}:
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    return [cls.of(**{name: given.get(name) for name in cls.declared()}) for cls in classes]


def described(declared: Mapping[str, Any]) -> str:
    """An option's meaning and choices, for a Python caller."""
    choices = " | ".join(map(repr, declared["flag"].get("choices", ())))
    return with_keywords(declared["meaning"]) + (choices and f" ({choices})")


def takes(*classes: type[Options], but: Collection[str] = ()) -> Callable[[FunctionT], FunctionT]:
    """Spell out a function's `**options` in its signature and docstring, where help() and notebooks show them."""

    def spelled_out(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters = {name: p for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Options:"]
        for name, declared in (item for cls in classes for item in cls.declared().items() if item[0] not in but):
            parameters.setdefault(
                name, inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared["default"])
            )
            lines.append(f"    {name}: {described(declared)}")
        function.__signature__, function.__doc__ = (
            signature.replace(parameters=[*parameters.values()]),
            "\n".join(lines),
        )
        return function

    return spelled_out


def whole_number(option: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    """A whole number, which may be spelled as in 1e8."""
    try:
        number = value if isinstance(value, numbers.Integral) or str(value).isdigit() else float(value)
        whole = int(number)
        if not isinstance(value, bool) and (isinstance(number, str) or whole == number) and least <= whole <= most:
            return whole
    except (TypeError, ValueError, OverflowError):
        pass
    span = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most:,}, the limit"
    raise InputError(f"{option} must be a whole number {span}, not {value!r}")
