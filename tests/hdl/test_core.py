"""The cocotb benches, on the very Verilog that ``starfold verilog`` writes."""

import re
import shutil
from functools import cache

import pytest

from starfold import area_gate
from starfold.geometry import Geometry
from starfold.hdl.tools.verilog import TOP, core_verilog
from starfold.sim.benches import cocotb_runner
from starfold.sim.benches.stimulus import Source

# name: (width, height, moduli, pixel bits, the gate's kind, pixels a clock)
CORES = {
    "plain": (22, 9, (5, 7), 12, False, 1),
    "tiny-moduli": (7, 7, (2, 3, 5), 8, False, 1),  # the last pixel is in the first bucket to be read
    "one-column": (1, 11, (4, 3), 16, False, 1),
    "moduli-beyond-the-picture": (3, 1, (4, 5), 9, False, 1),
    "gate": (29, 8, (7, 6), 12, "row", 1),
    "gate-narrow": (16, 13, (3, 7), 8, "row", 1),
    "gate-16-bits": (67, 3, (4, 5, 7), 16, "row", 1),
    "2-a-clock": (13, 10, (4, 5), 11, False, 2),
    "4-a-clock": (24, 7, (7, 4), 10, False, 4),
    "8-a-clock": (30, 5, (2, 3, 5), 16, False, 8),
    "16-a-clock": (53, 9, (8, 7), 12, False, 16),
    "one-beat-lines": (6, 6, (2, 3), 13, False, 8),
}
SLOW_CORES = {
    "area-4-a-clock": (212, 16, (15, 16), 10, "area", 4),
    "24-a-clock": (100, 5, (9, 14), 8, False, 24),
    "gate-2-a-clock": (34, 8, (7, 6), 12, "row", 2),
    "gate-4-a-clock": (64, 6, (7, 10), 9, "row", 4),
    "area": (131, 16, (11, 12), 8, "area", 1),
    "area-2-a-clock": (160, 16, (13, 14), 16, "area", 2),
}
#: The cores for the slower benches, which between them have every kind of part.
VARIED = ("tiny-moduli", "gate-narrow", "4-a-clock")

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
simulators = pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=needs_icarus)])


@cache
def verilog(core):
    width, height, moduli, bits, gate, count = core
    geometry = Geometry(width, height, moduli, bits)
    return core_verilog(geometry, gate=gate or None, pixels_per_clock=count)


def settings_of(core):
    names = ("moduli", "pixel_bits", "gate", "pixels_per_clock")
    return {"size": core[:2], **dict(zip(names, core[2:], strict=True))}


def run(core, bench, simulator, folder, *, text=None, only=None):
    options = {"simulator": simulator, "folder": folder, "settings": settings_of(core), "only": only}
    return cocotb_runner.run(text or verilog(core), TOP, f"starfold.sim.benches.{bench}", **options)


@pytest.mark.parametrize("name", CORES)
def test_every_stream_case(name, tmp_path):
    assert run(CORES[name], "core_bench", "verilator", tmp_path) >= 11


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW_CORES)
def test_every_stream_case_on_further_cores(name, tmp_path):
    assert run(SLOW_CORES[name], "core_bench", "verilator", tmp_path) >= 21


@pytest.mark.slow
@needs_icarus
def test_the_area_gate_in_four_states(tmp_path):
    cases = "gaps=0.5|first_line_short|only_a_start|reset_at"
    assert run(SLOW_CORES["area-4-a-clock"], "core_bench", "icarus", tmp_path, only=cases) == 4
    assert run(SLOW_CORES["area"], "core_bench", "icarus", tmp_path, only="idle|gaps=0.5") == 2


@pytest.mark.parametrize("name", ["area", "area-2-a-clock", "area-4-a-clock"])
def test_the_area_gate_keeps_something_of_the_benches_pictures(name):
    source = Source(settings_of(SLOW_CORES[name]))
    assert sum(area_gate.gate(source.picture(), source.geometry).any() for _ in range(10)) >= 7


@needs_icarus
@pytest.mark.parametrize("name", VARIED)
def test_every_stream_case_in_four_states(name, tmp_path):
    assert run(CORES[name], "core_bench", "icarus", tmp_path) >= 21


@simulators
@pytest.mark.parametrize("name", VARIED)
def test_axi_models(name, simulator, tmp_path):
    assert run(CORES[name], "axi_bench", simulator, tmp_path) == 1


@pytest.mark.slow
def test_a_full_frame_of_the_paper(tmp_path):
    assert run((800, 800, (26, 31), 12, False, 1), "core_bench", "verilator", tmp_path, only="one_frame") == 1


def test_a_wrong_sum_is_caught_and_its_place_named(tmp_path):
    core = CORES["plain"]
    first, second = verilog(core).split("module starfold_core_core_lane_7_bank_0_sums")
    second, count = re.subn(r"(ram\[(.+?)\] <= )", r"\1(\2 == 17) + ", second, count=1)
    assert count == 1
    text = f"{first}module starfold_core_core_lane_7_bank_0_sums{second}"
    with pytest.raises(AssertionError, match=r"lane 1 \(modulus 7\), row 2, column 3 is \d+, not \d+"):
        run(core, "core_bench", "verilator", tmp_path, text=text, only="one_frame")


@needs_icarus
def test_an_unknown_output_is_caught(tmp_path):
    core = CORES["tiny-moduli"]
    text = verilog(core).replace("assign m_axis_tlast = ", "assign m_axis_tlast = s_axis_tlast | ")
    with pytest.raises(AssertionError, match="m_axis_tlast is X"):
        run(core, "core_bench", "icarus", tmp_path, text=text, only="idle_outputs")


def test_running_no_test_is_a_failure(tmp_path):
    with pytest.raises(AssertionError, match=r"no test ran|no results"):
        run(CORES["plain"], "core_bench", "verilator", tmp_path, only="no_such_test")


@simulators
def test_a_switch_writes_a_waveform(simulator, tmp_path, monkeypatch):
    monkeypatch.setenv("WAVES", "1")
    run(CORES["tiny-moduli"], "core_bench", simulator, tmp_path, only="one_frame")
    (waveform,) = [*tmp_path.glob("*.vcd"), *tmp_path.glob("*.fst")]
    assert waveform.stat().st_size > 5000
