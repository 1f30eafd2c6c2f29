"""Hold a search to its time limit: long kernels look at the clock, and what would overrun is refused."""

import ctypes
import time
from typing import Any

from llvmlite import binding, ir
from numba import float64
from numba.extending import intrinsic, overload

from starfold.decoder.jit import part
from starfold.measurement import Measurement

_SYMBOL, _CLOCK = "starfold_now", ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
binding.add_symbol(_SYMBOL, ctypes.cast(_CLOCK, ctypes.c_void_p).value)

#: A step that is under way may run on past the limit by this share of it.
_GRACE = 0.2
#: The most that passes between two looks at the clock, in seconds on one core of an AMD EPYC: for each bucket
#: of the folds, and for each tile of the least modulus in each other lane.
_A_BUCKET_S, _A_TILE_S = 7e-8, 3.5e-6
#: A shorter limit than this is held to no more closely than this one, since a usual step is far quicker.
_SHORTEST_S = 0.05
#: A pass over so many values takes long enough to be worth a look at the clock.
LONG = 10_000


class OutOfTime(Exception):
    """A kernel may have stopped short, so that what it gave must not be used."""


def now() -> float:
    """``time.perf_counter()``, which compiled code can call too."""
    return time.perf_counter()


@intrinsic
def _call_clock(_: object) -> Any:
    def emit(context: object, builder: Any, signature: object, arguments: object) -> Any:
        return builder.call(ir.Function(builder.module, ir.FunctionType(ir.DoubleType(), []), _SYMBOL), [])

    return float64(), emit


overload(now)(lambda: lambda: _call_clock())  # type: ignore[call-arg]  # numba passes the first


@part
def is_late(values: int, deadline: float) -> bool:
    """Whether there is no time for a pass over so many values."""
    return values > LONG and now() > deadline


def grace_s(time_limit_s: float) -> float:
    return _GRACE * max(time_limit_s, _SHORTEST_S)


def needed_s(measurement: Measurement, time_limit_s: float) -> float | None:
    """The time limit that these folds need, if this one could not be held to."""
    moduli, pixels = measurement.moduli, measurement.width * measurement.height
    buckets, tiles = len(moduli) * max(moduli) ** 2, (len(moduli) - 1) * pixels / min(moduli) ** 2
    step_s = _A_BUCKET_S * buckets + _A_TILE_S * tiles
    return step_s if step_s > max(time_limit_s, _SHORTEST_S) else None
