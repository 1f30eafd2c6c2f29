"""The I²C master against cocotbext-i2c."""

import shutil

import pytest

from starfold.hdl.board import i2c
from starfold.hdl.tools import verilog
from starfold.sim.benches import cocotb_runner
from starfold.sim.benches.i2c_bench import Bus

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")


def run(widths, folder, only=None):
    text = verilog.convert(Bus(*widths), "top")
    return cocotb_runner.run(
        text, "top", "starfold.sim.benches.i2c_bench", simulator="icarus", folder=folder, only=only
    )


@pytest.mark.parametrize("widths", [(8, 16), (16, 8)], ids=str)
def test_every_case(widths, tmp_path):
    assert run(widths, tmp_path) == 7


def test_a_master_that_clears_too_few_bits_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(i2c, "CLEARING_CLOCKS", 7)
    with pytest.raises(AssertionError, match="clocked_free"):
        run((8, 8), tmp_path, "clocked_free")
