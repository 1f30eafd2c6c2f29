"""Hold a search to its time limit: long kernels look at the clock, and what would overrun is refused."""

import ctypes
import time
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types

from starfold.decoder.compiler.primitive import Code, primitive
from starfold.measurement import Measurement

_SYMBOL, _CLOCK = "starfold_now", ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
binding.add_symbol(_SYMBOL, ctypes.cast(_CLOCK, ctypes.c_void_p).value)

#: A step that is under way may run on past the limit by this share of it, or by this many seconds.
_GRACE, _LEAST_GRACE_S = 0.2, 0.01
#: The most that passes between two looks at the clock, in seconds on one core of an AMD EPYC: for each bucket
#: of the array that holds the folds, and for each tile of the least modulus in each other lane.
_A_BUCKET_S, _A_TILE_S = 7e-8, 3.5e-6
#: A shorter limit than this refuses no folds that this one would take, since a usual step is far quicker.
_SHORTEST_S = 0.05


class OutOfTime(Exception):
    """A kernel may have stopped short, so that what it gave must not be used."""


@primitive(types.float64)
def now(code: Code) -> Any:
    """``time.perf_counter()``, for compiled code."""
    kind = ir.FunctionType(ir.DoubleType(), [])
    return code.builder.call(cgutils.get_or_insert_function(code.builder.module, kind, _SYMBOL), [])


def grace_s(time_limit_s: float) -> float:
    return max(_GRACE * time_limit_s, _LEAST_GRACE_S)


def needed_s(measurement: Measurement, time_limit_s: float) -> float | None:
    """The time limit that these folds need, if this one could not be held to."""
    moduli, pixels = measurement.moduli, measurement.width * measurement.height
    buckets, tiles = len(moduli) * max(moduli) ** 2, (len(moduli) - 1) * pixels / min(moduli) ** 2
    step_s = _A_BUCKET_S * buckets + _A_TILE_S * tiles
    return step_s if step_s > max(time_limit_s, _SHORTEST_S) else None
