"""The area gate's noise level, for each cell."""

from amaranth import Cat, Mux, Value, signed

from starfold.gating import CAP_SHIFT, FADE_SHIFT, FRACTION
from starfold.hdl.gates.cells import CellSteps, PerCell


def measure_of(total: Value, bits: int) -> Value:
    """A cell's sum of sizes as a noise level: one count at the least."""
    return _saturated(Mux(total[FRACTION:].any(), total, 1 << FRACTION), bits)


def next_level(
    step: CellSteps, level: PerCell, measure: PerCell, *, frozen: PerCell, warm: PerCell, last: PerCell
) -> PerCell:
    """Follow the cell's own ``measure`` slowly, and a rough neighbour's level at once, both within a cap."""
    bits, first = len(level.value), last.at(-1)
    quieter = step.least("quieter", measure, measure.at(-1), only=first)
    quietest = step.least("quietest", quieter, measure.at(1), only=last)
    cap = step("cap", lambda quietest: _saturated(quietest << CAP_SHIFT, bits), quietest)

    target = step.least("target", measure, cap)
    error = step("error", lambda target, level: target - level, target, level, shape=signed(bits + 1))
    # The bit below each operand brings in the carry that rounds.
    own = step(
        "own", lambda level, error: Cat(1, level) + (error >> FADE_SHIFT - 1) >> 1, level, error, shape=bits
    )

    left = step("left", lambda first, level: Mux(first, 0, level), first, level.at(-1))
    near = step.greatest("near", left, level.at(1), only=last)
    faded = step("faded", lambda near: near - (near >> FADE_SHIFT), near, shape=bits)
    # While warm, the level is the cap.
    learnt = step.greatest("learnt", step.least("spread", cap, faded, only=warm), own, only=warm)
    return step(
        "new_level", lambda frozen, warm, *both: Mux(frozen & ~warm, *both), frozen, warm, level, learnt
    )


def _saturated(value: Value, bits: int) -> Value:
    return value[:bits] | value[bits:].any().replicate(bits)
