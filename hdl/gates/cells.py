"""Work that the area gate does once a cell, and the RAM that carries its results down to the next row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from starfold.hdl.gates.beats import total, under
from starfold.hdl.streams import taps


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

    def least(self, name: str, a: PerCell, b: PerCell) -> PerCell:
        return self(name, lambda a, b: Mux(under(a, b), a, b), a, b)

    def greatest(self, name: str, a: PerCell, b: PerCell, *, only: PerCell | None = None) -> PerCell:
        """The greater of two; or ``a``, in the cells that ``only`` leaves out."""
        wanted = [only] if only else []
        return self(name, lambda a, b, *wanted: Mux(Cat(under(a, b), wanted).all(), b, a), a, b, *wanted)

    def align(self, *operands: PerCell) -> tuple[list[Value], int, int]:
        """One cell's values of the operands, all ready by the next ``ends``, and their lag and clocks."""
        lag = max(each.lag for each in operands)
        clocks = max(each.clocks for each in operands if each.lag == lag)
        return [self._late(each.value, lag - each.lag) for each in operands], lag, clocks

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


class CellPeak(wiring.Component):
    """Sum a cell up: its highest grade, its grade ``at_side``, and whether it is ``lit`` by any seed.

    The ``seeds`` come a clock after their ``grades``. The results are there for one clock, ``latency`` after
    the beat that ``ends`` the cell.
    """

    def __init__(self, grades: data.ArrayLayout) -> None:
        count, grade = grades.length, grades.elem_shape
        self.latency = self.latency_at(count)
        inputs = {"grades": In(grades), "at_side": In(count), "seeds": In(count), "ends": In(1)}
        super().__init__(inputs | {"peak": Out(grade), "side": Out(grade), "lit": Out(1)})

    @staticmethod
    def latency_at(pixels_per_clock: int) -> int:
        return pixels_per_clock.bit_length()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        levels = self.latency - 1
        is_first = taps(m, self.ends, levels + 1, name="ends")[-1]
        highest = total(m, self.grades, name="highest", rule=lambda a, b: Mux(under(a, b), b, a))
        at_side = (Mux(wanted, grade, 0) for wanted, grade in zip(self.at_side, self.grades, strict=True))
        side = total(m, at_side, name="side", rule=Value.__or__)
        with m.If(is_first | under(self.peak, highest)):
            m.d.sync += self.peak.eq(highest)
        seeded, so_far = taps(m, self.seeds.any(), levels, name="seeded")[-1], Signal()
        m.d.sync += [self.side.eq(Mux(is_first, 0, self.side) | side), so_far.eq(self.lit & ~is_first)]
        m.d.comb += self.lit.eq(so_far | seeded)
        return m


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
