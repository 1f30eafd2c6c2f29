"""What the area gate reads from each 3×3 block, given the beats of three rows."""

from operator import add

from amaranth import Cat, Module, Mux, Value, signed

from starfold.hdl.gates.beats import Beat, around, delayed, each, history

#: Clocks from the beats to the results for the blocks about their pixels.
SUM_CLOCKS, SHAPE_CLOCKS = 5, 2


def sums(m: Module, rows: list[Beat]) -> tuple[Beat, Beat, Beat]:
    """Each block's sum, a clock early; and its size, and whether it is positive."""
    count = len(rows[0])
    lower = each(m, "lower", add, rows[0], rows[1])
    whole = each(m, "whole", add, lower, delayed(m, rows[2], 1, name="top"))
    earlier = history(m, whole, count, name="whole")
    blocks = each(m, "block", add, each(m, "pair", add, whole, earlier(1)), earlier(count - 1))
    bits = len(blocks[0]) - 1
    sizes = each(m, "size", lambda block: Mux(block[-1], ~block, block) + block[-1], blocks, shape=bits)
    return blocks, sizes, each(m, "positive", lambda block: ~block[-1], blocks)


def peaks(m: Module, centres: Beat, blocks: Beat, in_fringe: Value) -> Beat:
    """Each positive height, or in a fringe twice its excess over an eighth of its block, with the sizes."""
    late = delayed(m, each(m, "centre", lambda height: height[:-1], centres), SUM_CLOCKS - 2, name="centre")
    return each(
        m,
        "peak",
        lambda centre, block: Mux(in_fringe, centre - block.shift_right(3) << 1, centre),
        late,
        blocks,
        shape=signed(len(late[0]) + 3),
    )


def shapes(m: Module, rows: list[Beat], at_side: Value) -> tuple[Beat, Beat]:
    """Whether the flags round each pixel make a square or a cross of it, and whether it bends an L.

    A thick block counts only where the flag bends too. ``at_side`` marks the pixels of the last clock's
    beat that begin or end a row, and so have no block.
    """

    def is_thick(upper: Beat, middle: Beat, lower: Beat) -> Value:
        squares = (row[1] & row[side] & middle[side] for row in (upper, lower) for side in (0, 2))
        return Cat(squares).any() | upper[1] & lower[1] & middle[0] & middle[2]

    def is_bent(upper: Beat, middle: Beat, lower: Beat, at_side: Value) -> Value:
        return middle[1] & (upper[1] | lower[1]) & (middle[0] | middle[2]) & ~at_side

    blocks = [around(m, row, name="flags") for row in rows]
    return each(m, "thick", is_thick, *blocks), each(m, "bent", is_bent, *blocks, at_side)
