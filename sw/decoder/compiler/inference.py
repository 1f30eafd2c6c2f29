"""Find the types of a call once. numba would search again at each sweep of each function."""

from functools import cache
from typing import Any

from numba.core import types
from numba.core.registry import cpu_target


@cache
def _signature(function: Any, arguments: tuple[Any, ...]) -> Any:
    return cpu_target.typing_context.resolve_function_type(function, arguments, {})


def resolve_call(function: Any, arguments: Any, keywords: Any) -> Any:
    """A part is compiled for any integer or truth, and not again for each constant that it is given."""
    if keywords or not all(isinstance(each, types.Type) for each in arguments):
        return cpu_target.typing_context.resolve_function_type(function, arguments, keywords)
    is_part = isinstance(function, types.Dispatcher)
    return _signature(function, tuple(map(types.unliteral, arguments) if is_part else arguments))
