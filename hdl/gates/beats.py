"""Arithmetic on beats. A beat holds a value for each of the pixels that come in one clock, leftmost first."""

from collections.abc import Callable, Iterable
from operator import add
from typing import Any, TypeAlias

from amaranth import Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data

from starfold.hdl.streams import taps

#: A view of an array, which can be iterated and indexed.
Beat: TypeAlias = data.View


def blank(shape: ShapeLike, count: int, *, name: str) -> Beat:
    return Signal(data.ArrayLayout(shape, count), name=name)


def each(
    m: Module, name: str, rule: Callable[..., Value], *beats: Iterable[Any], shape: ShapeLike | None = None
) -> Beat:
    """``rule`` of each pixel's values in ``beats``, a clock later. A ``shape`` cuts off needless bits."""
    values = [rule(*operands) for operands in zip(*beats, strict=True)]
    beat = blank(shape or values[0].shape(), len(values), name=name)
    m.d.sync += [beat[x].eq(value) for x, value in enumerate(values)]
    return beat


def under(a: Value, b: Value) -> Value:
    """``a < b``, as the sign of the difference. Yosys adds a slow test of equality to its own."""
    return (a - b)[-1]


def masked(m: Module, name: str, wanted: Iterable[Value], beat: Iterable[Value]) -> Beat:
    """The values that are ``wanted``, and zero for the others, a clock later."""
    return each(m, name, lambda wanted, value: Mux(wanted, value, 0), wanted, beat)


def delayed(m: Module, beat: Beat, clocks: int, *, name: str) -> Beat:
    return taps(m, beat, clocks, name=name)[clocks]


def history(m: Module, beat: Beat, pixels: int, *, name: str) -> Callable[[int], list[Value]]:
    """A function that gives the beat's values from some places earlier in the stream, up to ``pixels``."""
    count = len(beat)
    stream = [value for old in taps(m, beat, -(-pixels // count), name=name)[::-1] for value in old]
    return lambda back: stream[len(stream) - count - back :][:count]


def around(m: Module, beat: Beat, *, name: str) -> list[tuple[Value, Value, Value]]:
    """For each value of the last clock's beat: the one before it in the stream, itself, and the one after."""
    count = len(beat)
    earlier = history(m, beat, count + 1, name=name)
    return list(zip(earlier(count + 1), earlier(count), earlier(count - 1), strict=True))


def total(m: Module, values: Iterable[Value], *, name: str, rule: Callable[..., Value] = add) -> Value:
    """``2 ** n`` values combined in pairs by a ``rule``, ``n`` clocks later."""
    terms = list(values)
    while len(terms) > 1:
        terms = list(each(m, name, rule, terms[::2], terms[1::2]))
    return terms[0]
