import json
from dataclasses import dataclass

import numpy as np
import pytest

from starfold import Camera
from starfold.cli.main import main
from starfold.sim.scenes import sky
from starfold.sky import attitude


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def starfold(capfd, monkeypatch, tmp_path):
    """Run a command in an empty folder, in this process."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return Outcome(main([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def photograph():
    """``photograph(ra_deg, dec_deg, roll_deg)`` is 16-bit counts from the reference camera."""

    def photograph(*pointing, camera: Camera = sky.REFERENCE_CAMERA):
        rng = np.random.default_rng(6)
        scene = sky.scene(rng, camera, attitude.from_pointing(*pointing))
        return sky.digitise(sky.expose(sky.light(scene), rng), rng).astype(np.uint16)

    return photograph
