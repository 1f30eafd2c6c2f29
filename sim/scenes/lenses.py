"""Lenses for ``snapshots.snapshot`` that are wider and less perfect than its own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from starfold.camera import Camera
from starfold.support.arrays import Floats


def any_lens(rng: np.random.Generator, camera: Camera) -> Camera:
    """A field of 4° to 65°, an axis about 1% off the centre, and distortion that grows with the field."""
    fov_deg = math.exp(rng.uniform(math.log(4), math.log(65)))
    distortion = float(np.clip(rng.normal(-0.02, 0.035) * fov_deg / 65, -0.1, 0.1))
    axis_x, axis_y = rng.normal(0, 0.01 * camera.width, 2).tolist()
    return replace(camera, fov_deg=fov_deg, distortion=distortion, axis_x_px=axis_x, axis_y_px=axis_y)


@dataclass(frozen=True)
class Fisheye(Camera):
    """A star's distance from the centre is in proportion to its angle from the boresight."""

    @property
    def focal_px(self) -> float:
        return self.width / math.radians(self.fov_deg)

    def project(self, vectors: Floats) -> Floats:
        angles = np.arccos(vectors[..., 2:].clip(-1, 1))
        return np.asarray(self.focal_px * vectors[..., :2] / np.sinc(angles / math.pi) + self.centre)

    def unproject(self, pixels: Floats) -> Floats:
        offsets = (pixels - self.centre) / self.focal_px
        angles = np.linalg.norm(offsets, axis=-1, keepdims=True)
        return np.concatenate([offsets * np.sinc(angles / math.pi), np.cos(angles)], axis=-1)


def fisheye(fov_deg: float, camera: Camera) -> Camera:
    return Fisheye(camera.width, camera.height, fov_deg, camera.psf_sigma)
