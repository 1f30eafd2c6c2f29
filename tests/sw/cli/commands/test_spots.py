import csv
import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from starfold import Lane
from starfold.sim.optics import OpticalSensor
from starfold.sim.scenes import beads, sky

SCENE = beads.slide(np.random.default_rng(2), 3)


def save(name, light=SCENE, **faults):
    sensor = OpticalSensor(shot_noise=True, read_noise=20, **faults)
    folded = sensor.measure(light, beads.MODULI, np.random.default_rng(0))
    np.savez(name, width=folded.width, height=folded.height, **{f"fold_{len(z)}": z for z in folded.folds})
    return name


def places(record):
    return np.array([(spot["x"], spot["y"]) for spot in record["spots"]])


def test_json_has_a_line_for_each_frame_failures_included(starfold):
    outcome = starfold("spots", save("a.npz"), "gone.npz", save("b.npz", np.zeros((800, 800))), "--json")
    first, gone, empty = outcome.records
    assert outcome.status == 2 and "gone.npz" in outcome.err
    assert places(first) == pytest.approx(SCENE.xy, abs=0.1) and list(first["spots"][0]) == [
        "x",
        "y",
        "flux",
        "chance",
    ]
    assert [(each["status"], each["spots"]) for each in (gone, empty)] == [("error", []), ("ok", [])]


def test_csv_has_a_row_for_each_spot_and_a_name_stays_text(starfold):
    rows = list(csv.DictReader(io.StringIO(starfold("spots", save("=a.npz"), "--csv").out)))
    assert [float(row["x"]) for row in rows] == pytest.approx(SCENE.xy[:, 0], abs=0.1)
    assert {row["input"] for row in rows} == {"'=a.npz"}


@pytest.mark.parametrize("gate", ["--gate", "--no-gate"])
def test_a_picture_is_folded_listed_and_drawn(starfold, gate):
    rng = np.random.default_rng(0)
    np.save("slide.npy", sky.digitise(sky.expose(sky.light(SCENE), rng), rng).astype(np.uint16))
    outcome = starfold("spots", "slide.npy", gate, "--engine", "reference", "--plot", "spots.png")
    assert (outcome.status, outcome.err) == (0, "") and outcome.out.startswith("slide.npy: 3 spots\n")
    assert Image.open("spots.png").width > 800


def test_a_camera_file_gives_the_lanes_and_a_flat_the_light(starfold):
    faults = {"lanes": [Lane(58, 1.5, gain=0.6)], "alignment_px": 0.1, "seed": 1}
    save("flat.npz", np.zeros((800, 800)), background=5000, **faults)
    Path("c.toml").write_text(
        "width=800\nheight=800\nfov_deg=5\n[[lane]]\nmodulus=58\noffset_x_px=1.5\ngain=0.6"
    )
    given = save("a.npz", background=50, **faults), "--camera", "c.toml", "--flat", "flat.npz", "--json"
    assert places(starfold("spots", *given).records[0]) == pytest.approx(SCENE.xy, abs=0.4)


@pytest.mark.parametrize(
    "command",
    [("spots",), ("solve", "--fov", 5), ("calibrate", "--fov", 5, "-o", "c.toml")],
    ids=lambda c: c[0],
)
def test_a_flat_that_does_not_suit_is_named_by_each_command(starfold, command):
    outcome = starfold(*command, save("a.npz"), "--flat", save("small.npz", np.zeros((600, 800))))
    assert outcome.status == 2 and "it is 800x800, but small.npz is 800x600" in outcome.err
    np.save("a.npy", np.zeros((600, 800), np.uint16))
    outcome = starfold(*command, "a.npy", "--flat", "small.npz", "--engine", "reference")
    assert outcome.status == 2 and "fold pictures with --no-gate" in outcome.err
    assert not Path("c.toml").exists()


def test_a_plot_never_replaces_an_input(starfold):
    Image.new("L", (800, 800)).save("flat.png")
    outcome = starfold("spots", save("a.npz"), "--flat", "flat.png", "--plot", "flat.png", "--overwrite")
    assert outcome.status == 2 and Image.open("flat.png").mode == "L"
