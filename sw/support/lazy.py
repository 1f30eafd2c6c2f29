"""Attributes that are worked out when they are first read."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class once(Generic[_Value]):
    """As ``functools.cached_property``, but without the lock that makes it slow before Python 3.12."""

    def __init__(self, method: Callable[[Any], _Value]) -> None:
        self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._method(instance)
        return value


class Deferring:
    """A base for a class with ``Deferred`` fields, which may then give ``__dict__`` a meaning of its own."""


#: The attributes of a ``Deferring`` as they are stored, and the way to replace them all.
stored: Callable[[Deferring], dict[str, Any]] = vars(Deferring)["__dict__"].__get__
store: Callable[[Deferring, dict[str, Any]], None] = vars(Deferring)["__dict__"].__set__


class Deferred:
    """Stands for a dataclass's field, whose value may also be given as a ``partial`` that makes it."""

    def __init__(self, name: str, default: object) -> None:
        self._name, self._default = name, default

    def __get__(self, instance: Deferring | None, owner: type | None = None) -> Any:
        if instance is None:
            return self._default
        value = stored(instance).get(self._name, self._default)
        if isinstance(value, partial):
            value = stored(instance)[self._name] = value()
        return value

    def __set__(self, instance: Deferring, value: object) -> None:
        stored(instance)[self._name] = value
