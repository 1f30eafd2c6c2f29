"""Which of the area gate's cells hold something too long, too wide or too near the side to be a star."""

from amaranth import Cat, EnableInserter, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.geometry import Geometry
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.streams import taps

#: What a cell carries down to the next row.
STATE = data.StructLayout({"age": range(gating.OLD_AGE + 1), "shut": range(gating.SHUT_ROWS + 1)})
#: What a cell adds to the budget's account of its row.
SPENDING = data.StructLayout({"kept": 1, "costs": 1, "last": 1})


class Clutter(wiring.Component):
    """Follow each cell's age and shut it for clutter, from a pixel every clock.

    The inputs tell of one pixel: it is a ``seed``, a ``strong`` one, ``beside`` the picture's edge; it
    ``ends`` its cell, and is the ``last`` of a ``warm`` row. ``next_seed`` tells of the pixel after it.

    ``is_shut`` and ``is_watched`` tell of that pixel's cell, as the row above left it; a watched cell held a
    possible star. ``was_frozen`` says that the cell before is watched or has come to hold one.
    ``spending`` is for the fourth cell before, and is valid with ``ends``.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.cells = geometry.width // gating.CELL
        inputs = {name: In(1) for name in ("seed", "next_seed", "strong", "beside", "ends", "last", "warm")}
        outputs = {name: Out(1) for name in ("is_shut", "is_watched", "was_frozen")}
        super().__init__(inputs | outputs | {"spending": Out(SPENDING)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # This moves a place for each cell, and has in hand the one that ended last.
        by_cell = Module()
        m.submodules.by_cell = EnableInserter(self.ends)(by_cell)
        wait = gating.WIDE_CELLS - 2
        by_cell.submodules.line = line = LineDelay(STATE.size, self.cells - wait - 1)
        right, here, left = (STATE(state) for state in taps(by_cell, line.o, 2, name="state"))
        _, last, first = taps(by_cell, self.last, 2, name="last")
        warm = taps(by_cell, self.warm, 1, name="warm")[1]
        links = taps(by_cell, self.seed & self.next_seed, 2 * gating.WIDE_CELLS - 2, name="link")[1:]
        lit, strong, at_side = (
            self._any(m, flag) for flag in (self.seed, self.strong, self.seed & self.beside)
        )
        m.d.comb += [
            self.is_shut.eq(right.shut.any()),
            self.is_watched.eq(right.age.any() & ~right.shut.any()),
            self.was_frozen.eq((here.age.any() | lit) & ~here.shut.any()),
        ]

        age = self._age(m, here.age, Mux(links[1], left.age, 0), Mux(links[0], right.age, 0), lit)
        near_shut, cluttered = Signal(), Signal()
        shut = Signal.like(here.shut)
        m.d.sync += [
            near_shut.eq(here.shut.any() | left.shut.any() & ~first | right.shut.any() & ~last),
            cluttered.eq((age == gating.OLD_AGE) | lit & near_shut | at_side | warm),
            shut.eq(Mux(cluttered, gating.SHUT_ROWS, here.shut - here.shut.any())),
        ]

        # The result waits until it is known whether the cell is part of a wide run.
        waited = taps(by_cell, Cat(age, shut, strong, last), wait, name="waiting")[wait]
        state, wide = STATE(waited[:-2]), Signal()
        span = gating.WIDE_CELLS - 1
        m.d.sync += [
            wide.eq(Cat(Cat(links[k : k + span]).all() for k in range(gating.WIDE_CELLS)).any()),
            self.spending.kept.eq(waited[-2] & ~wide & ~state.shut.any()),
            self.spending.costs.eq((state.age <= gating.YOUNG_AGE) | (state.age[:2] == 0)),
        ]
        m.d.comb += [
            line.i.eq(Cat(state.age, Mux(wide, gating.SHUT_ROWS, state.shut))),
            self.spending.last.eq(waited[-1]),
        ]
        return m

    def _any(self, m: Module, flag: Value) -> Value:
        """Whether ``flag`` was high anywhere in the cell that ended last."""
        so_far, found = Signal(), Signal()
        m.d.sync += so_far.eq((so_far | flag) & ~self.ends)
        with m.If(self.ends):
            m.d.sync += found.eq(so_far | flag)
        return found

    @staticmethod
    def _age(m: Module, own: Value, left: Value, right: Value, lit: Value) -> Value:
        inherited, oldest, age = (Signal(len(own), name=name) for name in ("inherited", "oldest", "age"))
        from_left, is_own, entering = Signal(), Signal(), Signal()
        grown = Signal(len(own) + 1)
        m.d.sync += [
            from_left.eq(left > right),
            inherited.eq(Mux(from_left, left, right)),
            is_own.eq(own > inherited),
            oldest.eq(Mux(is_own, own, inherited)),
            entering.eq((own == 0) & inherited.any()),
            grown.eq(oldest + Mux(entering, 1 + gating.CROSSING_AGE, 1)),
            age.eq(Mux(lit, Mux(grown > gating.OLD_AGE, gating.OLD_AGE, grown), 0)),
        ]
        return age
