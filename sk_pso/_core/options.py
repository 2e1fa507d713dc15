"""Options, declared once for type checkers, validation and help text alike.

A set of options is a ``TypedDict`` whose fields are annotated with an `Option`, and
whose docstring has the help text of each.
"""

import dataclasses
import difflib
import inspect
import math
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import OptimizeWarning

OptionSet = TypeVar("OptionSet", bound=type)


class Rule(NamedTuple):
    """What a value must be, in words and as a test, and how to normalise it."""

    expected: str
    accepts: Callable[[Any], Any]
    convert: Callable[[Any], Any] = lambda value: value

    def apply(self, name: str, value: Any) -> Any:
        """Return the normalised value, or raise a `ValueError` that says what would do."""
        try:
            if self.accepts(value):
                return self.convert(value)
        except (TypeError, ValueError, OverflowError, SyntaxError):
            pass
        raise ValueError(f"{name}={value!r} is not valid; pass {self.expected}.")

    def only(self, expected: str, test: Callable[[Any], Any]) -> "Rule":
        """Return a stricter rule, whose values must pass `test` as well."""
        return Rule(expected, lambda value: self.accepts(value) and test(value), self.convert)

    def or_else(self, special: Any, text: str = "") -> "Rule":
        """Return a rule that also lets one `special` value pass, which `text` describes."""
        accepts = lambda value: value == special or self.accepts(value)  # noqa: E731
        return Rule(self.expected + text, accepts, lambda v: v if v == special else self.convert(v))


@dataclasses.dataclass
class Option:
    """An option's default, its rule and its help text.

    A default of None means that the code which reads the option chooses the value.
    """

    default: Any
    rule: Rule
    doc: str = ""  # the decorator `documented` fills this in

    def with_default(self, default: Any) -> "Option":
        return dataclasses.replace(self, default=default)


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(least: int) -> Rule:
    """Return the rule for a whole number of at least `least`. A float such as 1e4 is accepted."""
    expected = f"a whole number of at least {least}"
    return Rule(expected, lambda v: is_real(v) and v == int(v) and v >= least, int)


def one_of(*choices: str) -> Rule:
    return Rule("one of " + ", ".join(map(repr, choices)), lambda value: value in choices)


FLAG = Rule("True or False", lambda value: value in (True, False), bool)
NUMBER = Rule("a number", lambda value: is_real(value) and not math.isnan(value), float)
POSITIVE = Rule("a finite number above 0", lambda v: is_real(v) and 0 < v < math.inf, float)
NON_NEGATIVE = Rule("a number of at least 0", lambda v: is_real(v) and v >= 0, float)
SHARE = Rule("a number from 0 to 1", lambda v: is_real(v) and 0 <= v <= 1, float)
NUMBERS = Rule(
    "a sequence of finite numbers",
    lambda values: all(is_real(v) and math.isfinite(v) for v in values),
    lambda values: tuple(map(float, values)),
)
SEED = Rule(
    "a non-negative integer, or a NumPy Generator, SeedSequence or RandomState",
    lambda value: isinstance(value, np.random.RandomState) or np.random.default_rng(value),
)


def draw_seed(source: Any) -> int:
    """Reduce any spelling of a seed to one integer, from which the whole run follows."""
    if isinstance(source, numbers.Integral):
        return int(source)
    if isinstance(source, np.random.RandomState):
        return int(source.randint(2**53, dtype=np.int64))
    return int(np.random.default_rng(source).integers(2**53))


def declared(*option_sets: type) -> dict[str, Option]:
    """Return the options that the given ``TypedDict`` classes declare."""
    fields = (field for option_set in option_sets for field in option_set.__annotations__.items())
    return {name: annotation.__metadata__[0] for name, annotation in fields}


def documented(option_set: OptionSet) -> OptionSet:
    """Give the options of a ``TypedDict`` their help texts, from its NumPy-style docstring."""
    for name, text in re.findall(r"^(\w+)((?:\n .+)+)", inspect.getdoc(option_set) or "", re.M):
        declared(option_set)[name].doc = text
    return option_set


def resolve(given: Mapping[str, Any], known: Mapping[str, Option]) -> Any:
    """Check the `given` options and fill in the defaults. A value of None selects the default.

    An unknown name gets a warning, as in SciPy. The result has every key of `known`, so it can
    serve as any of the ``TypedDict`` classes that declare those options.
    """
    for name in given:
        if name not in known:
            warn(f"Unknown option {name!r} is ignored. {nearest(name, known)}", OptimizeWarning)
    return {
        name: option.default if given.get(name) is None else option.rule.apply(name, given[name])
        for name, option in known.items()
    }


def nearest(name: Any, known: Collection[str]) -> str:
    """List the valid names, and suggest one if `name` looks like a mistyping of it."""
    close = difflib.get_close_matches(str(name), list(known), n=1)
    suggestion = f"Did you mean {close[0]!r}? " if close else ""
    return f"{suggestion}Valid names: {', '.join(known)}."


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's own line of code.

    That is the innermost caller outside this package, SciPy, scikit-learn and Optuna.
    """
    libraries = "sk_pso", "scipy", "sklearn", "optuna"
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in libraries:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
