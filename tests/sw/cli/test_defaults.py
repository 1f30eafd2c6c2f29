"""For one size and gate, every command chooses the same moduli and the same kind of gate."""

import re
from pathlib import Path

import numpy as np
import pytest

from starfold import InputError, Measurement, read_sfm, reference
from starfold.files.npz import read_npz
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.core import Core


@pytest.mark.parametrize(
    ("option", "sensor", "moduli", "kind"),
    [("--gate", "gated", (37, 39), "area"), ("--no-gate", "digital", (25, 26), None)],
)
def test_the_commands_agree(starfold, monkeypatch, option, sensor, moduli, kind):
    monkeypatch.setattr("starfold.hdl.tools.verilog.convert", lambda *_: "")
    np.save("sky.npy", np.zeros((480, 640), np.uint8))
    Path("camera.toml").write_text("version = 1\nwidth = 640\nheight = 480\nfov_deg = 30\n")
    folded, core, onboard = (
        starfold(*command.split(), option).out
        for command in (
            "fold sky.npy -o sky.sfm --engine reference",
            "verilog --size 640x480 -o core.v",
            "onboard --camera camera.toml -o c",
        )
    )
    study = "study -o study --size 640x480 --decoders thresholding --noise 5 --scenes 1 --jobs 1 --sensors"
    table = starfold(*study.split(), sensor).out
    text = "{},{}".format(*moduli)
    assert [re.search(r"moduli (\d+,\d+)", out)[1] for out in (folded, core, onboard)] == [text] * 3
    assert text in table.split()
    assert next(read_sfm("sky.sfm")).gate_kind == kind
    assert ("with the area gate" in core) == bool(kind)


@pytest.mark.parametrize(("width", "kind"), [(128, "area"), (127, "row")])
def test_gated_means_the_area_gate_wherever_that_can_be_built(width, kind):
    geometry = Geometry(width, 20, (11, 12))
    packet = reference.packet(np.zeros((20, width), int), geometry, Gate())
    assert packet.gate.kind == Core(geometry, gate=True).gate == kind
    assert Measurement(packet.folds, width, 20, gated=True).gate_kind == kind


def test_the_row_gate_stays_a_choice_and_serves_where_only_it_can():
    geometry, folds = Geometry(128, 20, (11, 12)), (np.zeros((11, 11)), np.zeros((12, 12)))
    assert Gate().kind == "area"
    assert Core(geometry, gate=True, gate_kind="row").gate == "row"
    assert Core(geometry, gate=True, pixels_per_clock=4).gate == "row"
    assert Measurement(folds, 128, 20, gated=True, gate_kind="row").gate_kind == "row"
    with pytest.raises(InputError, match="need gated=True"):
        Measurement(folds, 128, 20, gate_kind="row")


def test_gated_folds_that_were_stored_with_no_kind_are_the_row_gates(tmp_path):
    folds = {"fold_11": np.zeros((11, 11)), "fold_12": np.zeros((12, 12))}
    np.savez(tmp_path / "old.npz", width=128, height=20, gated=True, **folds)
    assert read_npz(tmp_path / "old.npz").gate_kind == "row"


def test_a_picture_is_folded_as_a_folded_dark_frame_was(starfold):
    np.save("dark.npy", np.full((480, 640), 9, np.uint8))
    options = "--no-gate", "--engine", "reference"
    assert starfold("fold", "dark.npy", "-o", "dark.sfm", *options).status == 0
    assert "moduli 37,39" in starfold("solve", "dark.npy", "--fov", 30, *options).out
    assert "moduli 25,26" in starfold("solve", "dark.npy", "--fov", 30, "--dark", "dark.sfm", *options).out
