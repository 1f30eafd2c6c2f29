import io
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from starfold import reference
from starfold.errors import InputError, MismatchError
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Fault
from starfold.sim.engines import compiled, engine

GEOMETRY = Geometry(21, 12, (4, 7), 10)
PICTURE = np.random.default_rng(0).integers(1024, size=(12, 21))
EXPECTED = reference.packet(PICTURE, GEOMETRY)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("gate", [None, Gate(), Gate(300)], ids=str)
@pytest.mark.parametrize("name", ["gateware", "reference"])
def test_each_engine_gives_the_reference_packet_quietly(name, gate, capfd):
    packet = engine.fold_picture(PICTURE, GEOMETRY, gate, name)
    assert bytes(packet) == bytes(reference.packet(PICTURE, GEOMETRY, gate))
    assert capfd.readouterr() == ("", "")


def test_the_gateware_is_checked(monkeypatch):
    simulate = compiled.simulate
    monkeypatch.setattr(compiled, "simulate", lambda picture, *rest: simulate(picture[::-1], *rest))
    with pytest.raises(MismatchError, match="lane 0"):
        engine.fold_picture(PICTURE, GEOMETRY, None)


@pytest.mark.parametrize(
    ("compiler", "cause"),
    [(None, "no C++ compiler"), ("no-such-compiler", "no C++ compiler"), ("false", "could not")],
)
def test_without_a_compiler_it_says_so_and_interprets(compiler, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("STARFOLD_CACHE", str(tmp_path))
    if compiler:
        monkeypatch.setenv("CXX", compiler)
    else:
        monkeypatch.delenv("CXX", raising=False)
        monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    packet, bit_exact = engine.fold_and_check(PICTURE, GEOMETRY, None)
    assert (bytes(packet), bit_exact) == (bytes(EXPECTED), True)
    for words in (cause, "Amaranth's simulator", "simulating the gateware:"):
        assert words in terminal.getvalue()


def test_without_verilator_a_large_picture_is_folded_but_not_called_exact(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "verilator", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    geometry, picture = (
        Geometry(1000, 1000, (32, 33), 8),
        np.random.default_rng(0).integers(256, size=(1000, 1000)),
    )
    packet, bit_exact = engine.fold_and_check(picture, geometry, None)
    assert (bytes(packet), bit_exact) == (bytes(reference.packet(picture, geometry)), False)
    message = capsys.readouterr().err
    assert "no Verilator was found" in message and "the gateware is not checked" in message


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("verilator"), reason="the system has no Verilator")
def test_without_the_wheel_the_systems_verilator_runs_the_gateware(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "verilator", None)
    assert engine.fold_and_check(PICTURE, GEOMETRY, Gate()).bit_exact
    assert "instead" not in capsys.readouterr().err


def with_one_sum_changed():
    folds = [fold.copy() for fold in EXPECTED.folds]
    folds[1][5, 2:4] += 1
    return bytes(replace(EXPECTED, folds=tuple(folds)))


@pytest.mark.parametrize(
    ("wire", "difference"),
    [
        (with_one_sum_changed(), r"lane 1 \(modulus 7\), row 5, column 2 is"),
        (bytes(replace(EXPECTED, faults=Fault.OVERRUN)), "the header's faults is"),
        (bytes(EXPECTED)[:40], "it sent 40 bytes"),
        (b"", "it sent 0 bytes"),
        (bytes(EXPECTED).replace(b"SFM", b"SFN"), "byte 3 is 0x4e, not 0x4d"),
    ],
    ids=["sum", "header", "cut", "nothing", "byte"],
)
def test_a_mismatch_names_the_first_difference(wire, difference):
    with pytest.raises(MismatchError, match=difference):
        engine.compare(wire, EXPECTED)


@pytest.mark.parametrize(
    ("picture", "name", "cause"),
    [
        (PICTURE.T, "gateware", "is not 21x12"),
        (PICTURE + 1024, "gateware", "from 0 to 1023"),
        (-PICTURE, "gateware", "from 0 to 1023"),
        (PICTURE / 2, "reference", "integers"),
        (PICTURE, "fast", "the engine must be one of"),
    ],
)
def test_bad_input_is_refused(picture, name, cause):
    with pytest.raises(InputError, match=cause):
        engine.fold_picture(picture, GEOMETRY, None, name)
