"""What the gateware must compute, in plain numpy. It shares constants with the cores, and no logic."""

from typing import TYPE_CHECKING

import numpy as np

from starfold import area_gate, gating
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Packet
from starfold.support.arrays import Array, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def fold(picture: Array, modulus: int) -> Array:
    """``z[r, c]`` is the sum of the pixels with ``y % modulus == r`` and ``x % modulus == c``."""
    total = np.float64 if picture.dtype.kind == "f" else np.int64
    rows = np.stack([picture[r::modulus].sum(axis=0, dtype=total) for r in range(modulus)])
    return np.stack([rows[:, c::modulus].sum(axis=1) for c in range(modulus)], axis=1)


def matrix(geometry: Geometry) -> "csr_array":
    """The paper's A: ``A @ picture.ravel()`` is every linear fold, flattened and joined in lane order."""
    from scipy.sparse import csr_array, vstack

    pixel = np.arange(geometry.pixels)
    y, x = np.divmod(pixel, geometry.width)
    lanes = [
        csr_array((np.ones(pixel.size), (y % p * p + x % p, pixel)), shape=(p * p, pixel.size))
        for p in geometry.moduli
    ]
    return vstack(lanes, format="csr")


def excess(picture: Array) -> Array:
    """Each pixel's height above its background, or zero.

    The background is the greater of two means along the stream, one before the pixel and one after it,
    so an edge such as a roof or the Earth's limb leaves nothing. The stream runs on from row to row, and
    is zero outside the frame.
    """
    reach = gating.GUARD + gating.WINDOW
    stream = np.pad(picture.ravel(), reach)
    means = np.zeros(stream.size - gating.WINDOW + 1, np.int32)
    for offset in range(gating.WINDOW):
        np.add(means, stream[offset : offset + means.size], out=means, dtype=np.int32)
    means //= gating.WINDOW
    background = np.maximum(means[: picture.size], means[-picture.size :]).reshape(picture.shape)
    above: Array = np.subtract(picture, background, out=background, casting="unsafe")
    np.maximum(above, 0, out=above)
    return above


def noise_levels(above: Array, pixel_bits: int) -> list[int]:
    """A running estimate of the noise for each row, with ``gating.LEVEL_FRACTION`` fractional bits.

    The level starts each frame at an eighth of full scale. After each row it steps towards the value that
    one pixel in 32 exceeds, by the count of the row before, which leaves the hardware a row to do it in.
    """
    one = 1 << gating.LEVEL_FRACTION
    quota = max(above.shape[1] >> gating.RATE_SHIFT, 1)
    level = one << (pixel_bits - 3)
    levels, counts = [], []
    for y, row in enumerate(above):
        levels.append(level)
        counts.append(np.count_nonzero(row > level // one))
        if y == 0:
            continue
        if counts[y - 1] == 0:
            level -= level // 4
        elif counts[y - 1] <= quota:
            level -= level // 16
        elif counts[y - 1] <= 4 * quota:
            level += level // 16 + 1
        else:
            level += level // 4 + 1
        level = max(level, one)
    return levels


def thresholds(above: Array, pixel_bits: int) -> Ints:
    """The gate's own threshold for each row: twice the noise level, or more where the picture is crowded.

    Leaves, or many wide spots, would fill the folds. So each row with two neighbours over the threshold
    raises it by a sixteenth, again a row late, and it sinks back once ``gating.HOLD_ROWS`` rows had none.
    """
    raised, quiet_rows, was_busy = 0, 0, False
    limits = []
    for row, level in zip(above, noise_levels(above, pixel_bits), strict=True):
        limit = max(2 * level, raised)
        limits.append(limit >> gating.LEVEL_FRACTION)
        if was_busy:
            raised = limit + limit // 16
        elif quiet_rows >= gating.HOLD_ROWS:
            raised -= raised // 16
        was_busy = bool((np.minimum(row[1:], row[:-1]) > limits[-1]).any())
        quiet_rows = 0 if was_busy else quiet_rows + 1
    return np.array(limits)


def gate(picture: Array, pixel_bits: int, threshold: int | None = None) -> Array:
    """The row gate: keep a pixel's ``excess`` where two or more pixels of its 3×3 block exceed the threshold.

    As for the background, a block runs on across a row's end and is empty outside the frame.
    """
    width = picture.shape[1]
    above = excess(picture)
    limit = thresholds(above, pixel_bits)[:, None] if threshold is None else threshold
    flags = np.pad((above > limit).ravel(), width + 1)
    votes = np.zeros(picture.size, np.uint8)
    for offset in (row * width + column for row in range(3) for column in range(3)):
        votes += flags[offset : offset + picture.size]
    above *= (votes >= gating.NEIGHBOURS).reshape(picture.shape)
    return above


def packet(picture: Array, geometry: Geometry, gated: Gate | None = None, frame: int = 0) -> Packet:
    """The packet that the core sends for a well-formed frame; ``bytes(packet)`` is its wire form."""
    if gated is not None:
        gated = gated.at(geometry.width)
        gated.check(geometry)
        if gated.kind == gating.AREA:
            picture = area_gate.gate(picture, geometry, gated.threshold)
        else:
            picture = gate(picture, geometry.pixel_bits, gated.threshold)
    return Packet(geometry, tuple(fold(picture, modulus) for modulus in geometry.moduli), gated, frame)
