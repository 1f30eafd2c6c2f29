"""Work on eight numbers at once. numba vectorises only long plain loops, and most of ours are short."""

from starfold.decoder.simd.across import bits, highest, interleaved, lowest_bit, picked, total, totals
from starfold.decoder.simd.memory import (
    add_halves,
    exact_dot,
    load,
    load_columns,
    load_halves,
    prefetch,
    store,
)
from starfold.decoder.simd.pack import WIDTH, Mask, Pack, filled, rough_log2, where
from starfold.decoder.simd.recipes import first, next_over, places, whole_packs

__all__ = [
    "WIDTH",
    "Mask",
    "Pack",
    "add_halves",
    "bits",
    "exact_dot",
    "filled",
    "first",
    "highest",
    "interleaved",
    "load",
    "load_columns",
    "load_halves",
    "lowest_bit",
    "next_over",
    "picked",
    "places",
    "prefetch",
    "rough_log2",
    "store",
    "total",
    "totals",
    "where",
    "whole_packs",
]
