"""Work that the area gate does once a cell, and the RAM that carries its results down to the next row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out


@dataclass(frozen=True, eq=False)
class PerCell:
    """A value for each cell in turn. It is ready ``clocks`` after the ``lag``-th cell beyond it has ended."""

    value: Value
    lag: int = 0
    clocks: int = 0

    def at(self, offset: int) -> "PerCell":
        """The value of the cell that lies ``offset`` cells to the right."""
        return replace(self, lag=self.lag + offset)


class CellSteps:
    """Build a calculation on ``PerCell`` values in ``m``, a register at a time, and line its operands up.

    A cell ``ends`` at most once in ``clocks``. Steps that fit in that time share their operands, which hold
    still, and only longer chains pay for a pipeline. So one description serves any number of pixels a clock.
    """

    def __init__(self, m: Module, ends: Value, clocks: int) -> None:
        self._m, self.ends, self._clocks = m, ends, clocks
        self._copies: dict[int, tuple[Value, Value]] = {}

    def sample(self, value: Value, name: str) -> PerCell:
        """``value`` as it is in each cell's last clock."""
        return PerCell(held(self._m, value, self.ends, name=name))

    def any(self, flag: Value, name: str) -> PerCell:
        """Whether ``flag`` is high in any clock of each cell."""
        so_far = Signal(name=f"{name}_so_far")
        self._m.d.sync += so_far.eq((so_far | flag) & ~self.ends)
        return self.sample(so_far | flag, name)

    def __call__(
        self, name: str, rule: Callable[..., Value], *operands: PerCell, shape: ShapeLike | None = None
    ) -> PerCell:
        """``rule`` of one cell's operands, in a register."""
        values, lag, clocks = self.align(*operands)
        value = rule(*values)
        result = Signal(shape or value.shape(), name=name)
        is_cut = clocks + 1 == self._clocks
        with self._m.If(self.ends if is_cut else 1):
            self._m.d.sync += result.eq(value)
        return PerCell(result, lag + 1) if is_cut else PerCell(result, lag, clocks + 1)

    def least(self, name: str, a: PerCell, b: PerCell, *, only: PerCell | None = None) -> PerCell:
        """The lesser of two, in two steps; or ``a``, where ``only`` says so."""
        return self._pick(name, self(f"{name}_order", lambda a, b: a < b, a, b), a, b, only)

    def greatest(self, name: str, a: PerCell, b: PerCell, *, only: PerCell | None = None) -> PerCell:
        """The greater of two, as for ``least``."""
        return self._pick(name, self(f"{name}_order", lambda a, b: b < a, a, b), a, b, only)

    def align(self, *operands: PerCell) -> tuple[list[Value], int, int]:
        """One cell's values of the operands, all ready by the next ``ends``, and their lag and clocks."""
        lag = max(each.lag for each in operands)
        clocks = max(each.clocks for each in operands if each.lag == lag)
        return [self._late(each.value, lag - each.lag) for each in operands], lag, clocks

    def _pick(self, name: str, is_a: PerCell, a: PerCell, b: PerCell, only: PerCell | None) -> PerCell:
        reasons = [is_a, only] if only else [is_a]
        return self(name, lambda a, b, *reasons: Mux(reasons[0] | reasons[-1], a, b), a, b, *reasons)

    def _late(self, value: Value, cells: int) -> Value:
        for _ in range(cells):
            if id(value) not in self._copies:
                self._copies[id(value)] = value, held(self._m, value, self.ends, name="late")
            _, value = self._copies[id(value)]
        return value


def held(m: Module, value: Value, when: ValueLike, *, name: str) -> Value:
    """``value`` as it was when ``when`` was last high."""
    copy = Signal(value.shape(), name=name)
    with m.If(when):
        m.d.sync += copy.eq(value)
    return copy


def carried(m: Module, value: Value, ends: list[Value], clocks: int, *, name: str) -> Value:
    """A value that changes after ``ends[0]``, copied down the pipeline to change after ``ends[-1]``.

    Each of ``ends`` is a clock later than the one before, and cells last ``clocks`` or more.
    """
    for when in ends[:0:-clocks][::-1]:
        value = held(m, value, when, name=name)
    return value


class CellStore(wiring.Component):
    """Keep a word for each of ``length`` cells, from one pass over them to the next. All start as zero.

    ``o`` is the word of one cell, and ``take`` moves it on to the next. With the ``give`` that follows each
    ``take``, ``i`` is the new word of the cell ``lag`` before the one that ended.
    """

    def __init__(self, bits: int, length: int, *, lag: int = 0) -> None:
        super().__init__({"i": In(bits), "give": In(1), "o": Out(bits), "take": In(1)})
        self.lag = lag
        self.ram = Memory(shape=bits, depth=length, init=[], attrs={"no_rw_check": 1})
        self.read = self.ram.read_port()
        self.write = self.ram.write_port()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = self.ram
        length, read, write = self.ram.depth, self.read, self.write
        ahead = Signal(range(length), init=1)
        behind = Signal(range(length), init=-self.lag % length)
        filled = Signal()
        m.d.comb += [
            read.addr.eq(ahead),
            write.addr.eq(behind),
            write.data.eq(self.i),
            write.en.eq(self.give),
        ]
        with m.If(self.take):
            m.d.sync += [self.o.eq(Mux(filled, read.data, 0)), ahead.eq(ahead + 1)]
            with m.If(ahead == length - 1):
                m.d.sync += [ahead.eq(0), filled.eq(1)]
        with m.If(self.give):
            m.d.sync += behind.eq(Mux(behind == length - 1, 0, behind + 1))
        return m
