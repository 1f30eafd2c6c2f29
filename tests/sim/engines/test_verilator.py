import shutil
import subprocess
import sys

import pytest

from starfold.sim.engines import verilator
from starfold.support.cache import cache_folder

DRIVER = '#include "Vtop.h"\nextern "C" int answer() { Vtop top; top.eval(); return top.o; }'


def sources(value):
    return {"top.v": f"module top(output [7:0] o); assign o = {value}; endmodule", "driver.cpp": DRIVER}


def answer(key, make):
    return verilator.library(key, make, top="top").answer()


def not_again():
    pytest.fail("the model was built again")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A cache of its own, with no model, but with Verilator's library already compiled."""
    assert answer("one", lambda: sources(1)) == 1
    shutil.copytree(
        cache_folder("simulators"), tmp_path / "simulators", ignore=shutil.ignore_patterns("model-*", ".*")
    )
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path))
    return tmp_path / "simulators"


def test_a_model_is_built_once_for_each_key_and_again_if_damaged(cache, monkeypatch):
    path = verilator.build("two", lambda: sources(2), top="top", link=("-shared",))
    assert verilator.build("two", not_again, top="top", link=("-shared",)) == path
    path.write_bytes(path.read_bytes()[:1000])
    assert answer("two", lambda: sources(2)) == 2
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert answer("two", not_again) == 2
    with pytest.raises(verilator.BuildError, match=r"no C\+\+ compiler"):
        answer("three", lambda: sources(3))


def test_two_first_runs_at_once_both_work(cache):
    script = (
        "from starfold.sim.engines import verilator\n"
        f"print(verilator.library('race', lambda: {sources(42)!r}, top='top').answer())"
    )
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in range(2)]
    assert [run.communicate()[0].strip() for run in runs] == [b"42", b"42"]
    assert answer("race", not_again) == 42
    assert not list(cache.glob(".*"))


def test_a_failed_build_names_its_cause_and_leaves_nothing(cache):
    with pytest.raises(verilator.BuildError, match="syntax error"):
        answer("broken", lambda: sources("+"))
    assert not list(cache.glob("model-*"))
