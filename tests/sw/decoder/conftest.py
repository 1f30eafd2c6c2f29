"""Frames of the flight sky from a camera with a quarter of the pixels, which is quicker to render."""

import json
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import Camera, Measurement, Tracker, reference
from starfold.decoder import index
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of, optics_of, pose_of
from starfold.decoder.proposals.search import Proposal
from starfold.decoder.verdict.judge import judge
from starfold.decoder.warm_up import warm_up
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.sim.scenes import flight, sky

CAMERA = replace(flight.CAMERA, width=512, height=384)
MODULI = (61, 64)

load_index = cache(index.load)


@dataclass(frozen=True)
class Take:
    """A shot, its folds, and the decoder's steps on them."""

    shot: sky.Shot
    measurement: Measurement

    @property
    def scene(self):
        return self.shot.scene

    @property
    def index(self):
        return load_index(CAMERA)

    def frame(self, told=None):
        told = told or self.shot.told
        return Frame(self.measurement, lens_of(told, told.exposure_s), told.psf_sigma)

    def pose(self, off_px=(0, 0)):
        """The true pose, or one that is turned by so many pixels about X and Y."""
        turn = Rotation.from_rotvec(np.array([*off_px, 0]) / CAMERA.focal_px).as_matrix()
        return pose_of(turn @ self.scene.matrix, optics_of(CAMERA), self.scene.camera.zero_point)

    def fit(self, pose=None, told=None):
        return fit_proposal(self.index, Proposal("test", self.frame(told), pose or self.pose()))

    def judge(self, fitted):
        """The fault of a fit, if any."""
        return judge(self.frame(), fitted)

    def solve(self, near=None, **timing):
        return _tracker(self.shot.told).solve(replace(self.measurement, **timing), near)

    def misses_px(self, listing, stars):
        """From each of so many of the brightest stars that are well inside, to its nearest candidate."""
        inside = (abs(self.scene.xy - CAMERA.centre) < np.subtract(CAMERA.centre, 20)).all(axis=1)
        x, y = self.scene.xy[inside][:stars].T[..., None]
        return np.hypot(listing.candidates["x"] - x, listing.candidates["y"] - y).min(axis=1)


@cache
def _tracker(camera):
    return Tracker(camera, time_limit_s=math.inf)


@cache
def _take(seed, gate="area", rate=(0, 0, 0), after_s=0.0, camera=CAMERA, moduli=MODULI, **case):
    matrix = Rotation.random(random_state=np.random.default_rng(seed)).as_matrix()
    matrix = Rotation.from_rotvec(-after_s * np.array(rate), degrees=True).as_matrix() @ matrix
    rng = np.random.default_rng([seed, round(1000 * after_s)])
    # A linear fold adds up the noise of every pixel, so it needs a brighter sky.
    camera = camera if gate else replace(camera, zero_point=2 * camera.zero_point)
    shot = flight.shoot(rng, flight.Case(**case), matrix, rate, camera=camera)
    geometry = Geometry(camera.width, camera.height, moduli, flight.PIXEL_BITS)
    packet = reference.packet(shot.picture, geometry, Gate(kind=gate) if gate else None)
    return Take(shot, Measurement.from_packet(packet))


class Regression(NamedTuple):
    """Stored folds. They must give an attitude within ``px`` of the ``truth``, or else this ``reason``."""

    told: Camera
    measurement: Measurement
    near: list | None
    truth: list | None
    reason: str | None
    px: float


@pytest.fixture(scope="session")
def regressions():
    folder, cases = Path(__file__).parent, {}
    with np.load(folder / "regressions.npz") as stored:
        for name, case in json.loads((folder / "regressions.json").read_bytes()).items():
            told, folds = Camera(**case["camera"]), [stored[f"{name}/{lane}"] for lane in range(2)]
            gate = case.get("gate")
            folded = Measurement(tuple(folds), told.width, told.height, bool(gate), gate_kind=gate)
            expected = (case.get(key) for key in ("near", "truth", "reason"))
            cases[name] = Regression(told, folded, *expected, case.get("px", 1.0))
    return cases


@pytest.fixture(scope="session")
def camera():
    return CAMERA


@pytest.fixture(scope="session")
def take():
    """Shoot the sky of a seed, ``after_s`` into a turn at ``rate``. Other keywords are a flight case's."""
    warm_up()
    return _take
