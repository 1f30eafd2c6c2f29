"""The one exception type for bad input, and the one for a failed check."""

import math
from importlib import import_module
from numbers import Real
from types import ModuleType


class InputError(ValueError):
    """A file, option or argument cannot be used. The message is one line that names the cause."""


class MismatchError(AssertionError):
    """The gateware's bytes are not the reference's. The message names the first difference."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(f'this needs the package {package}: run pip install ".[{extra}]"') from error


def check_number(name: str, value: object, low: float, high: float) -> None:
    """Refuse whatever is no number strictly between two bounds."""
    if not isinstance(value, (int, Real)) or isinstance(value, bool) or not low < float(value) < high:
        bounds = f" between {low:g} and {high:g}" if high < math.inf else f" above {low:g}"
        raise InputError(f"{name} must be a number{bounds if low > -math.inf else ''}, not {value!r}")


def checked_time_limit(seconds: object) -> float:
    if not isinstance(seconds, (float, Real)) or not float(seconds) > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")
    return float(seconds)
