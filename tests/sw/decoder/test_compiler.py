"""Our changes to numba: code means what it does in Python, and each saving is still made."""

import itertools
import math
import re
import sys
import tracemalloc
from typing import NamedTuple

import numba
import numpy as np
import pytest

from starfold.decoder import jit, room
from starfold.decoder.compiler.pipelines import QuickCall
from starfold.decoder.robust import quantile


def compiled(function, **options):
    return numba.njit(pipeline_class=QuickCall, no_cfunc_wrapper=True, error_model="numpy", **options)(
        function
    )


def entry(function, *arguments):
    """The compiled function, without numba's own look at its arguments' types."""
    dispatcher = compiled(function)
    dispatcher(*arguments)
    return dispatcher.get_overload(dispatcher.signatures[0])


def loops(start, stop, step):
    inner, digest = range(start, stop, step), 0
    for outer in range(stop):
        for k in inner:
            if k == outer + 3:
                break
            digest = (31 * digest + k + outer) % 1_000_003
    return digest, len(inner)


def test_loops_take_the_turns_that_pythons_do():
    ours = compiled(loops)
    for span in itertools.product((-7, 0, 2, 9), (-3, 0, 2, 8), (-3, -1, 1, 2, 8)):
        assert ours(*span) == loops(*span), span


def arithmetic(x, y, n):
    x -= n
    powers = x**2, y**5, n**3, 2.0**n, abs(y) ** 0.5, y**-2
    return (*powers, min(x, y), max(x, y), max(n, y, 0), min(n, 2), int(y), int(n > 0), n // 2, n % 3)


@pytest.mark.parametrize(
    "numbers", [(1.5, -2.75, 3), (-4.0, 7.5, -5), (math.nan, 2.0, 0), (math.inf, -0.5, 1)]
)
def test_arithmetic_gives_what_pythons_does(numbers):
    assert compiled(arithmetic)(*numbers) == pytest.approx(arithmetic(*numbers), nan_ok=True)


def test_a_nan_that_comes_second_is_neither_least_nor_greatest():
    assert compiled(lambda x: (min(1.0, x), max(1.0, x)))(math.nan) == (1, 1)


def elements(grid, flags, records, row):
    for k in range(grid.shape[2]):
        grid[1, row, k] += grid[0, 2, 1] * 0.6
        flags[k] = grid[1][row, k] > grid[:, row, k][0] + 29
    records[0] = records[row]
    return grid[1, row, 3], flags[1], records[0]["b"]


def test_elements_are_read_and_written_where_numpys_are():
    def given():
        records = np.array([(1, 2.0), (3, 4.0), (5, 6.0)], np.dtype([("a", "i4"), ("b", "f8")], align=True))
        return np.arange(48, dtype=np.int32).reshape(2, 6, 4), np.zeros(4, bool), records, 2

    ours, theirs = given(), given()
    assert compiled(elements)(*ours) == elements(*theirs)
    assert all(map(np.array_equal, ours, theirs))


@pytest.mark.parametrize("index", [(0, -1), (-1, 0), (2, 0), (0, 3)])
def test_bounds_checks_refuse_an_index_from_the_end_too(index):
    read = compiled(lambda grid, row, column: grid[row, column], boundscheck=True)
    assert read(np.eye(2, 3), 1, 1) == 1
    with pytest.raises(IndexError):
        read(np.eye(2, 3), *index)


def test_other_users_of_numba_still_count_from_the_end():
    assert numba.njit(lambda values, k: values[k])(np.arange(3), -1) == 2


class Pair(NamedTuple):
    values: np.ndarray
    scale: float


def both(pair):
    return Pair(pair.values, -pair.scale), pair.values * pair.scale


def test_a_kernel_borrows_its_arrays():
    values = np.arange(3.0)
    call = entry(both, Pair(values, 1.0))
    counts = sys.getrefcount(values), sys.getrefcount(Pair)
    for scale in (-1, np.float32(-1), np.float64(-1)):
        same, scaled = call(Pair(values, scale))
        assert type(same) is Pair and same.values is values and same.scale == 1
        assert scaled.tolist() == [0, -1, -2]
    del same
    assert (sys.getrefcount(values), sys.getrefcount(Pair)) == counts


def test_a_kernel_refuses_other_types():
    values = np.arange(4.0)
    call = entry(both, Pair(values, 1.0))
    arrays = [1.0], None, values.astype("f4"), values.astype("i8"), values[::2], values.reshape(2, 2)
    for wrong in ((values,), (values, 1.0, 1.0), (values, "1"), None, *((each, 1.0) for each in arrays)):
        with pytest.raises(TypeError, match="another type"):
            call(wrong)


@jit.part
def made(count):
    return Pair(room.zeros(count), 1.0), count


def churn(count):
    kept = made(count)
    for k in range(5):
        other = made(count)
        kept = other if k % 2 else kept
    return kept[0].values[1:]


def test_the_arrays_in_tuples_are_freed():
    call = entry(churn, 2)
    tracemalloc.start()
    result = call(100_000)
    held, _ = tracemalloc.get_traced_memory()
    del result
    left, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 800_000 < held < 900_000 and left < 100_000


def test_a_part_is_compiled_once_for_all_constants_and_is_not_assembled_by_itself():
    doubled = jit.part(lambda value: 2 * value)
    assert compiled(lambda value: doubled(1) + doubled(2) + doubled(value))(4) == 14
    assert [getattr(each.library, "_compiled", None) for each in doubled.overloads.values()] == [False]


def test_a_kernel_is_optimised_for_size_exports_none_of_our_parts_and_takes_no_lock():
    median = compiled(lambda values: quantile(values, 0.5))
    assert median(np.array([3.0, 1.0, 2.0])) == 2
    (code,) = median.inspect_llvm().values()
    assert "optsize" in code and not re.search(r"define (?!internal).*@_ZN8starfold", code)
    counters = re.findall(r"define internal [^\n]*@NRT_decref.*?\n}", code, re.DOTALL)
    assert counters and "atomicrmw" not in counters[0]
