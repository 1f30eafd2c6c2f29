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

# The area gate.

#: Columns that share a background, a noise level and an age. The last cell takes the columns left over.
CELL = 16
#: Fractional bits of a cell's background and noise level.
FRACTION = 4
#: The columns of a cell whose 3×3 sums measure its noise. Twelve of sixteen put the level at 1.8σ for
#: Gaussian noise, and keep a hot column out of the next cell's measure.
MEASURED = range(2, 14)
#: Rows that only learn: two for the background, and three for the sums that first measure the noise.
WARM_ROWS = 5
#: The noise level, and its pull on the next cell's, each fade by one part in ``2 ** FADE_SHIFT``. In a
#: fringe, which has a guard of its own, the pull fades twice as fast.
FADE_SHIFT = 4
#: A cell's noise counts for at most ``2 ** CAP_SHIFT`` times that of the quietest beside it.
CAP_SHIFT = 2
#: A seed's 3×3 sum exceeds seven levels: the level in sixteenths shifted by the first, less by the second.
SEED_SHIFTS = 1, 4
#: Where a cell's level is over twice its cap, rough ground meets a calm sky, and loose leaves lie in a fringe
#: about it. Noise does that too for a row or two, so a fringe grows by so many cells a row, up to so many.
FRINGE_GROWTH, FRINGE_CELLS = 2, 15
#: A fringe narrows by a cell in so many rows. None grows in the first so many, while the levels settle.
FRINGE_ROWS = 16
#: A sharp star whose 3×3 sum is under ``8 << FAINT_SHIFT`` levels may show only three pixels.
#: A brighter thing that is so thin is a particle's track, since a star's wings would show.
FAINT_SHIFT = 2
#: A thing is too long for a star at this age, in rows. A 40-pixel streak reaches about 50.
OLD_AGE = 63
#: The age that a thing gains as it enters another cell, so that a shallow trail grows old too.
CROSSING_AGE = 4
#: A thing is too wide for a star if it runs through this many cells of one row, and so 50 pixels or more.
WIDE_CELLS = 5
#: Rows for which a cell stays shut after it last held clutter.
SHUT_ROWS = 7
#: A spot costs one for each cell of each of its first rows, or two in a fringe. From this age only every
#: fourth row costs.
YOUNG_AGE = 8
#: A frame may spend one for this many buckets of the smallest fold. A small star costs about four.
BUCKETS_A_COST = 32
#: Spending a frame's whole budget at once raises the bar by this many half-octaves.
BAR_STEPS = 12
#: The bar goes up to ``2 ** BAR_BITS - 1`` half-octaves, and the debt that sets it has this many more bits.
BAR_BITS, DEBT_FRACTION = 4, 12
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
_LEAST_WIDTHS = {1: {ROW: MIN_WIDTH, AREA: MIN_AREA_WIDTH}, 2: {ROW: 32, AREA: 128}, 4: {ROW: 64, AREA: 192}}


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
    _is_named: bool = field(default=True, init=False, repr=False, compare=False)

    def __init__(self, threshold: int | None = None, *, kind: str | None = None) -> None:
        vars(self).update(threshold=threshold, kind=GateKind(kind or AREA), _is_named=bool(kind))

    def at(self, width: int) -> "Gate":
        """The gate that runs on rows of this width."""
        return self if self._is_named else Gate(self.threshold, kind=default_kind(width))

    def check(self, geometry: Geometry) -> None:
        """Refuse a picture or a threshold that the gate cannot work with."""
        check_width(self.at(geometry.width).kind, geometry.width)
        full_scale = (1 << geometry.pixel_bits) - 1
        if self.threshold is not None and not 1 <= self.threshold <= full_scale:
            raise InputError(f"the threshold must be from 1 to {full_scale} counts, not {self.threshold}")


def budget(geometry: Geometry) -> tuple[int, int]:
    """What each cost adds to the area gate's debt, and what each row takes off it."""
    whole, step = BAR_STEPS << DEBT_FRACTION, 1 << DEBT_FRACTION
    price, allowance = whole * BUCKETS_A_COST // min(geometry.moduli) ** 2, whole // geometry.height
    return min(max(price, 1), step), min(allowance, step)
