"""The area gate's noise level for each cell, and the fringe about the places where it is rough."""

from amaranth import Cat, Module, Mux, Signal, Value, signed

from starfold.gating import CAP_SHIFT, FADE_SHIFT, FRACTION, FRINGE_GROWTH, FRINGE_ROWS
from starfold.hdl.gates.cells import CellSteps, PerCell


def measure_of(total: Value, bits: int) -> Value:
    """A cell's sum of sizes as a noise level: one count at the least."""
    return _saturated(Mux(total[FRACTION:].any(), total, 1 << FRACTION), bits)


def cap_of(step: CellSteps, measure: PerCell, *, last: PerCell) -> PerCell:
    """The most that a cell's level may rise to, from the quietest of its own and its neighbours' measures."""
    quieter = step.least("quieter", measure, measure.at(-1), only=last.at(-1))
    quietest = step.least("quietest", quieter, measure.at(1), only=last)
    return step("cap", lambda quietest: _saturated(quietest << CAP_SHIFT, len(measure.value)), quietest)


def next_level(
    step: CellSteps,
    level: PerCell,
    measure: PerCell,
    *,
    cap: PerCell,
    in_fringe: PerCell,
    frozen: PerCell,
    warm: PerCell,
    last: PerCell,
) -> PerCell:
    """Follow the cell's own ``measure`` slowly, and a rough neighbour's level at once, both within a cap."""
    bits = len(level.value)
    target = step.least("target", measure, cap)
    error = step("error", lambda target, level: target - level, target, level, shape=signed(bits + 1))
    # The bit below each operand brings in the carry that rounds.
    own = step(
        "own", lambda level, error: Cat(1, level) + (error >> FADE_SHIFT - 1) >> 1, level, error, shape=bits
    )

    near = _greater_neighbour(step, "level", level, last)
    faded = step(
        "faded",
        lambda near, in_fringe: near - Mux(in_fringe, near >> FADE_SHIFT - 1, near >> FADE_SHIFT),
        near,
        in_fringe,
        shape=bits,
    )
    # While warm, the level is the cap.
    learnt = step.greatest("learnt", step.least("spread", cap, faded, only=warm), own, only=warm)
    return step(
        "new_level", lambda frozen, warm, *both: Mux(frozen & ~warm, *both), frozen, warm, level, learnt
    )


def next_fringe(
    m: Module,
    step: CellSteps,
    fringe: PerCell,
    level: PerCell,
    *,
    cap: PerCell,
    row_ends: Value,
    last: PerCell,
) -> PerCell:
    """How far a fringe reaches: a cell less than from either neighbour, and further from a rough edge."""
    row, has_wrapped = Signal(range(FRINGE_ROWS)), Signal()
    m.d.sync += [row.eq(row + row_ends), has_wrapped.eq(has_wrapped | row.all() & row_ends)]
    narrows, settled = step.sample(row.all(), "narrows"), step.sample(has_wrapped, "settled")
    near = _greater_neighbour(step, "fringe", fringe, last)
    is_near = step("is_near", lambda near, own: near > own, near, fringe)
    reach = step(
        "reach",
        lambda is_near, near, own, narrows: Mux(is_near, near, own) - (is_near | narrows & own.any()),
        *(is_near, near, fringe, narrows),
        shape=fringe.value.shape(),
    )
    is_edge = step("is_edge", lambda level, cap, settled: (level >> 1 > cap) & settled, level, cap, settled)
    return step(
        "new_fringe",
        lambda is_edge, reach: _saturated(reach + Mux(is_edge, FRINGE_GROWTH, 0), len(reach)),
        *(is_edge, reach),
    )


def _greater_neighbour(step: CellSteps, name: str, value: PerCell, last: PerCell) -> PerCell:
    left = step(f"left_{name}", lambda first, value: Mux(first, 0, value), last.at(-1), value.at(-1))
    return step.greatest(f"near_{name}", left, value.at(1), only=last)


def _saturated(value: Value, bits: int) -> Value:
    return Mux(value[bits:].any(), (1 << bits) - 1, value[:bits])
