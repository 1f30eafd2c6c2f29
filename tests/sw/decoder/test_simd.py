"""Packs and new arrays, against numpy."""

import math

import numba
import numpy as np
import pytest

from starfold.decoder import jit, room, simd
from starfold.decoder.simd import load, store, where

A, B = np.random.default_rng(1).normal(0, 10, (2, 8)).astype(np.float32)


def through_packs(formula):
    compiled, result = jit.part(formula), np.empty(8, np.float32)
    numba.njit(lambda a, b, out: store(out, 0, compiled(load(a, 0), load(b, 0))))(A, B, result)
    return result


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda a, b: (a + 2) * b - 1.5 / a, (A + 2) * B - 1.5 / A),
        (
            lambda a, b: -math.sqrt(abs(a)) + min(a, b) * max(0.0, b),
            -np.sqrt(abs(A)) + np.minimum(A, B) * B.clip(0),
        ),
        (
            lambda a, b: where((a < b) & ~(a >= 0) | (b > 9), a, 7),
            np.where((A < B) & (A < 0) | (B > 9), A, 7),
        ),
        (lambda a, b: simd.filled(simd.total(a) + simd.highest(b)), A.sum() + B.max()),
        (lambda a, b: simd.filled(simd.totals(a, b, a * b)[2]), A @ B),
        (lambda a, b: simd.filled(simd.totals(a, a, a, b, a * a, b * b)[5]), B @ B),
        (lambda a, b: simd.filled(simd.bits(a > 0)), (A > 0) @ 2 ** np.arange(8)),
        (lambda a, b: simd.picked(a, (7, 7, 0, 1, 2, 2, 5, 3)), A[[7, 7, 0, 1, 2, 2, 5, 3]]),
        (lambda a, b: simd.interleaved(a, b)[1], np.column_stack([A, B]).ravel()[8:]),
        (lambda a, b: max(a * math.nan, 3.0) + where(simd.first(2), 1.0, 0.0), [4, 4, 3, 3, 3, 3, 3, 3]),
    ],
)
def test_a_formula_gives_what_numpy_does(formula, expected):
    assert through_packs(formula) == pytest.approx(expected, rel=1e-5)


def test_the_rough_logarithm_is_as_near_as_it_says():
    assert through_packs(lambda a, b: simd.rough_log2(abs(a))) == pytest.approx(np.log2(abs(A)), abs=0.09)


def test_packs_are_read_from_halves_and_columns_and_added_to_halves():
    @numba.njit
    def shuffle(table, rows, out):
        store(out, (0,), simd.load_halves(table, (5,), 2))
        store(out, (1,), simd.load_columns(table, rows, 1)[2])
        simd.add_halves(out, (2, 4), (2, 0), simd.places())

    table, out = np.arange(40, dtype=np.float32).reshape(10, 4), np.ones((3, 8), np.float32)
    shuffle(table, np.array([0, 9, 3, -1, 1, 1, 2, 8, 7], np.int32), out)
    assert out.tolist() == [
        [20, 21, 22, 23, 2, 3, 4, 5],
        [38, 14, 2, 6, 6, 10, 34, 30],
        [5, 6, 7, 8, 1, 2, 3, 4],
    ]


def test_every_column_of_a_table_and_every_total_is_in_its_place():
    @numba.njit
    def read(table, rows, out):
        a, b, c, d = simd.load_columns(table, rows, 0)
        for k, column in enumerate((a, b, c, d)):
            store(out, (k,), column)
        return simd.totals(a, b, c, d, a + d)

    table, rows = (
        np.arange(40, dtype=np.float32).reshape(10, 4) ** 2,
        np.array([4, 9, 3, 0, 1, 6, 2, 8], "i4"),
    )
    sums = read(table, rows, out := np.empty((4, 8), np.float32))
    assert np.array_equal(out, table[rows].T)
    assert sums == (*out.sum(axis=1), out[[0, 3]].sum())


def test_a_product_of_two_rows_keeps_double_precision():
    table = np.random.default_rng(2).normal(size=(3, 24))
    assert numba.njit(lambda rows: simd.exact_dot(rows, 2, 1))(table) == pytest.approx(
        table[2] @ table[1], 1e-13
    )


@pytest.mark.parametrize(("start", "expected"), [(0, 3), (4, 17), (18, 26)])
def test_the_next_column_over_a_bar_is_found_or_else_the_stop_is_passed(start, expected):
    grid = np.isin(np.arange(32), [3, 17]).astype(np.float32)[None]
    assert numba.njit(lambda grid, start: simd.next_over(grid, 0, start, 20, 0.5))(grid, start) == expected


@pytest.mark.parametrize("index", [(0, 3), (2, 0), (0, -1), 13])
def test_bounds_checks_look_at_both_ends_of_a_pack(index):
    read = numba.njit(lambda grid, index: simd.total(load(grid, index)), boundscheck=True)
    assert read(np.ones((2, 10), np.float32), (1, 2)) == 8
    with pytest.raises(IndexError):
        read(np.ones((2, 10), np.float32), index)


def test_new_arrays_have_their_shape_their_type_and_memory_of_their_own():
    @numba.njit
    def make(given):
        near = room.local((2, 3))
        near[1, 2] = 5
        return room.zeros((2, 3, 4), np.int32), room.empty(7), room.copied(given), near.sum()

    cleared, plain, copy, total = make(A)
    assert (cleared.shape, cleared.dtype, cleared.any()) == ((2, 3, 4), np.int32, False)
    assert (plain.shape, plain.dtype, total) == ((7,), float, 5)
    assert np.array_equal(copy, A) and not np.shares_memory(copy, A)
