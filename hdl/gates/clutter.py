"""Which of the area gate's cells hold something too long, too wide or too near the side to be a star."""

from amaranth import Cat, Mux, Value

from starfold.gating import CROSSING_AGE, OLD_AGE, SHUT_ROWS, WIDE_CELLS
from starfold.hdl.gates.cells import CellSteps, PerCell


def next_age(step: CellSteps, age: PerCell, *, lit: PerCell, linked: PerCell) -> PerCell:
    """The age of a cell that is ``lit`` by seeds, which may be ``linked`` to those of the next cell."""
    left, right = (
        step(name, lambda linked, age: Mux(linked, age, 0), link, age.at(side))
        for name, link, side in (("left_age", linked.at(-1), -1), ("right_age", linked, 1))
    )
    inherited = step.greatest("inherited", left, right)
    entering = step("entering", lambda age, inherited: (age == 0) & inherited.any(), age, inherited)
    oldest = step.greatest("oldest", age, inherited)
    grown = step("grown", lambda age, entering: age + Mux(entering, 1 + CROSSING_AGE, 1), oldest, entering)
    return step(
        "new_age",
        lambda lit, grown: Mux(lit, Mux(grown > OLD_AGE, OLD_AGE, grown), 0),
        lit,
        grown,
        shape=age.value.shape(),
    )


def next_shut(
    step: CellSteps,
    shut: PerCell,
    *,
    new_age: PerCell,
    lit: PerCell,
    linked: PerCell,
    forced: PerCell,
    last: PerCell,
) -> PerCell:
    """The rows for which a cell is shut: if ``forced``, or its seeds are old, wide or next to a shut cell."""
    is_shut = step("is_shut", Value.any, shut)
    touches = step(
        "touches",
        lambda lit, left, here, right, first, last: lit & (left & ~first | here | right & ~last),
        lit,
        *(is_shut.at(side) for side in (-1, 0, 1)),
        last.at(-1),
        last,
    )
    run = step("run", lambda *links: Cat(links).all(), *(linked.at(k) for k in range(WIDE_CELLS - 1)))
    reasons = [forced, touches, step("is_old", lambda age: age == OLD_AGE, new_age)]
    reasons += [run.at(-k) for k in range(WIDE_CELLS)]
    cluttered = step("cluttered", lambda *reasons: Cat(reasons).any(), *reasons)
    return step(
        "new_shut",
        lambda cluttered, shut: Mux(cluttered, SHUT_ROWS, shut - shut.any()),
        cluttered,
        shut,
        shape=shut.value.shape(),
    )
