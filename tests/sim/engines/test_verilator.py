import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from starfold.sim.engines import origins, verilator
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
        cache_folder("simulators"),
        tmp_path / "simulators",
        ignore=shutil.ignore_patterns("model-*", "sources-*", ".*"),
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


def test_every_file_of_starfold_is_in_the_key():
    root = Path(__file__).parents[3]
    assert [str(each.relative_to(root)) for each in origins.FOLDERS] == ["sw", "constraints", "hdl", "sim"]


def test_any_edit_makes_the_verilog_again_and_only_other_verilog_is_compiled(cache, tmp_path, monkeypatch):
    part = tmp_path / "hdl/new/deeper/part.py"
    part.parent.mkdir(parents=True)
    monkeypatch.setattr(origins, "FOLDERS", [tmp_path / "hdl"])
    part.write_text("VALUE = 4")
    assert answer("edited", lambda: sources(4)) == answer("edited", not_again) == 4
    part.write_text("VALUE = 5")
    assert answer("edited", lambda: sources(5)) == 5

    monkeypatch.setenv("CXX", "no-such-compiler")
    part.write_text("VALUE = 5  # and a comment")
    assert answer("edited", lambda: sources(5)) == 5
    # What this process made, with the code that it had imported before the edit, serves no later one.
    monkeypatch.setattr(origins, "_AS_IMPORTED", origins._digest())
    assert answer("edited", lambda: sources(4)) == 4


def test_a_system_verilator_that_is_too_old_is_named(tmp_path, monkeypatch):
    (tmp_path / "verilator").write_text("#!/bin/sh\necho Verilator 4.038 2020-07-11\n")
    (tmp_path / "verilator").chmod(0o755)
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(verilator.BuildError, match=r"4\.038.*not version 5 or later"):
        verilator.installation()


def test_two_first_runs_at_once_both_work(cache, monkeypatch):
    script = (
        "from starfold.sim.engines import verilator\n"
        f"print(verilator.library('race', lambda: {sources(42)!r}, top='top').answer())"
    )
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in range(2)]
    assert [run.communicate()[0].strip() for run in runs] == [b"42", b"42"]
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert answer("race", lambda: sources(42)) == 42
    assert not list(cache.glob(".*"))


def test_a_failed_build_names_its_cause_and_leaves_nothing(cache):
    with pytest.raises(verilator.BuildError, match="syntax error"):
        answer("broken", lambda: sources("+"))
    assert not list(cache.glob("model-*"))
