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


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A copy of the source, which stands in for the package when a model's key is made."""
    for folder in ("sw", "hdl", "sim", "constraints"):
        source = Path(__file__).parents[3] / folder
        shutil.copytree(source, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    folders = {f"starfold.{name}": tmp_path / name for name in ("hdl", "sim", "constraints")}
    monkeypatch.setattr(origins, "FOLDERS", {**folders, "starfold": tmp_path / "sw"})
    origins.origins.cache_clear()
    yield tmp_path
    origins.origins.cache_clear()


def test_editing_gateware_in_a_subfolder_rebuilds_the_simulator(cache, checkout):
    assert answer("edited", lambda: sources(4)) == 4
    (checkout / "sw/tracker.py").write_text("")
    assert answer("edited", not_again) == 4
    with (checkout / "hdl/board/uart.py").open("a") as file:
        file.write("STOP_BITS = 2\n")
    assert answer("edited", lambda: sources(5)) == 5


def test_a_model_depends_on_new_subfolders_and_on_whatever_they_import(checkout):
    (checkout / "hdl/new/deeper").mkdir(parents=True)
    (checkout / "hdl/new/deeper/part.py").write_text("def f():\n    from starfold.sky import limits\n")
    (checkout / "sw/sky/limits.py").write_text("from starfold.sky.more import LIMIT\n")
    (checkout / "sw/sky/more.py").write_text("LIMIT = 1\n")
    names = {str(path.relative_to(checkout)) for path in origins.origins()}
    assert names >= {"hdl/new/deeper/part.py", "sw/sky/limits.py", "sw/sky/more.py", "sw/packet.py"}
    assert names >= {"sim/engines/compiled.py", "sim/engines/core_driver.cpp", "sim/engines/netlist.py"}
    assert not any(name.startswith("sw/decoder") for name in names)


def test_a_system_verilator_that_is_too_old_is_named(tmp_path, monkeypatch):
    (tmp_path / "verilator").write_text("#!/bin/sh\necho Verilator 4.038 2020-07-11\n")
    (tmp_path / "verilator").chmod(0o755)
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(verilator.BuildError, match=r"4\.038.*not version 5 or later"):
        verilator.installation()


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
