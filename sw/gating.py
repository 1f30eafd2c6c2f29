"""The gates' settings and constants, shared by the reference, the gateware and the packet."""

from dataclasses import dataclass, field
from enum import StrEnum

from starfold.errors import InputError
from starfold.geometry import Geometry, default_moduli, smallest_moduli

# The row gate.

#: Pixels skipped on each side before the background is read, so that a spot 17 pixels wide survives.
GUARD = 8
#: Pixels averaged on each side for the background. A power of two needs no divider.
WINDOW = 8
#: The noise level settles where one pixel in ``2 ** RATE_SHIFT`` exceeds it: 1.8σ for Gaussian noise.
RATE_SHIFT = 5
#: Fractional bits of the noise level.
LEVEL_FRACTION = 4
#: Rows for which a raised threshold holds after the last spot, which lets through about one spot in as many.
HOLD_ROWS = 32
#: Pixels of a 3×3 block that must exceed the threshold. Two is the fewest that rejects a lone hot pixel.
NEIGHBOURS = 2
#: A row must outlast the pipeline that updates the noise level.
MIN_WIDTH = 16

# The area gate. It compares brightness in grades, eight to an octave, which ``area_gate.grade`` defines.

#: Columns that share a background and a floor. The last cell takes the columns left over.
CELL = 16
#: Fractional bits of a cell's background.
FRACTION = 4
#: A block's sum is graded without this many of its lowest bits, which hold only noise.
DROPPED_BITS = 2
#: Rows that only learn: two for the background, and five for the sums that first measure the floor.
WARM_ROWS = 7
#: A thing is too wide for a star if it runs through this many cells of one row, and so 50 pixels or more.
WIDE_CELLS = 5
#: A thing is too long for a star if it lasts from one multiple of this many rows to the next.
LONG_ROWS = 64
#: A floor sinks by a grade in so many rows, which bridges the gaps between clouds or lines of text.
SINK_ROWS = 4
#: It sinks in every row while it is this many grades above all in its cell, as under a bright line.
GONE = 24
#: A seed stands this many grades above its floor. Gaussian noise does so in about one place in 100,000.
MARGIN = 8
#: Ground is rough where its floor is this many grades above the picture's lowest, and needs twice the margin.
ROUGH = 16
#: A pixel is flagged above one part in ``2 ** FLAG_SHIFT`` of its cell's threshold: about 1.3σ.
FLAG_SHIFT = 4
#: A frame may spend one for this many buckets of the smallest fold, which lights about a third of them.
BUCKETS_A_COST = 12
#: A spot costs this much as it starts, and then one for each cell of each row.
START_COST = 4
#: Spending a frame's whole budget at once raises the bar by this many grades.
BAR_GRADES = 32
#: The bar must find its level early, so in the first sixteenth of the rows it moves eight times as fast.
EARLY_SHIFT, HASTE_SHIFT = 4, 3
#: The bar stays this many grades under the brightest spot so far, so that it stops no clipped star.
HEADROOM = 1
#: Fractional bits of the debt, which is in grades.
DEBT_FRACTION = 12
#: A row must outlast the cells' pipeline.
MIN_AREA_WIDTH = 8 * CELL


class GateKind(StrEnum):
    """Which gate. Where there may be none, that is ``None``."""

    ROW = "row"
    AREA = "area"

    @classmethod
    def _missing_(cls, value: object) -> None:
        raise InputError(f"the gate's kind must be {' or '.join(cls)}, not {value!r}")


ROW, AREA = GateKind.ROW, GateKind.AREA

#: For each number of pixels a clock that the gates take, the narrowest rows that outlast their pipelines.
_LEAST_WIDTHS = {1: {ROW: MIN_WIDTH, AREA: MIN_AREA_WIDTH}, 2: {ROW: 32, AREA: 160}, 4: {ROW: 64, AREA: 208}}


def default_kind(width: int, pixels_per_clock: int = 1) -> GateKind:
    """What "gated" means: the area gate, unless the rows are too narrow for it."""
    return AREA if width >= _LEAST_WIDTHS.get(pixels_per_clock, _LEAST_WIDTHS[1])[AREA] else ROW


def moduli_for(width: int, height: int, kind: GateKind | None) -> tuple[int, int]:
    """The moduli of a core that was given none, and so of all that must agree with it."""
    return default_moduli(width, height) if kind else smallest_moduli(width, height)


def check_width(kind: GateKind, width: int, pixels_per_clock: int = 1) -> None:
    """Refuse rows for which this gate cannot be built."""
    if pixels_per_clock not in _LEAST_WIDTHS:
        raise InputError(f"the gate takes 1, 2 or 4 pixels a clock, not {pixels_per_clock}; use --no-gate")
    least = _LEAST_WIDTHS[pixels_per_clock]
    if pixels_per_clock > 1 and (width % pixels_per_clock or width < least[kind]):
        raise InputError(
            f"at {pixels_per_clock} pixels a clock the {kind} gate needs a width of {least[kind]} or more "
            f"that is a multiple of {pixels_per_clock}, not {width}; take fewer a clock, or use --no-gate"
        )
    if width < least[kind]:
        advice = "--gate-kind row" if width >= least[ROW] else "--no-gate"
        raise InputError(
            f"the {kind} gate needs rows of at least {least[kind]} pixels, not {width}; use {advice}"
        )


@dataclass(frozen=True, init=False)
class Gate:
    """A gate, switched on. It finds its own threshold unless one is given, in counts above background.

    With no ``kind`` it is the area gate, and gives way to the row gate in a picture too narrow for that.
    """

    threshold: int | None
    kind: GateKind
    is_named: bool = field(default=True, init=False, repr=False, compare=False)

    def __init__(self, threshold: int | None = None, *, kind: str | None = None) -> None:
        vars(self).update(threshold=threshold, kind=GateKind(kind or AREA), is_named=bool(kind))

    def at(self, width: int) -> "Gate":
        """The gate that runs on rows of this width."""
        return self if self.is_named else Gate(self.threshold, kind=default_kind(width))

    def check(self, geometry: Geometry) -> None:
        """Refuse a picture or a threshold that the gate cannot work with."""
        check_width(self.at(geometry.width).kind, geometry.width)
        full_scale = (1 << geometry.pixel_bits) - 1
        if self.threshold is not None and not 1 <= self.threshold <= full_scale:
            raise InputError(f"the threshold must be from 1 to {full_scale} counts, not {self.threshold}")


def budget(geometry: Geometry) -> tuple[int, int]:
    """What each cost adds to the area gate's debt, and what each row takes off it."""
    whole = BAR_GRADES << DEBT_FRACTION
    return max(whole * BUCKETS_A_COST // min(geometry.moduli) ** 2, 1), whole // geometry.height
