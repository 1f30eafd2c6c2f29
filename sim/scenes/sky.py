"""Seeded scenes of the catalogue sky, and the pictures and folds that a camera makes of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from starfold import reference
from starfold.camera import Camera
from starfold.measurement import Measurement
from starfold.sky import attitude, catalogue
from starfold.support.arrays import Array, Floats, Ints

PSF_SIGMA = 0.5
ZERO_POINT = 1.35e6
#: The camera of the paper's section 4.2, 0.08 rad across, and its moduli.
REFERENCE_CAMERA = Camera(800, 800, math.degrees(0.08), PSF_SIGMA, ZERO_POINT)
REFERENCE_MODULI = (26, 31)
#: The size of the paper's SAO catalogue.
SKY_STARS = 259_000
#: A sensor's response differs from the catalogue's band by about this many magnitudes.
MAGNITUDE_SCATTER = 0.2


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth of one frame: the attitude, and each star's pixel and expected photons, brightest first."""

    camera: Camera
    matrix: Floats
    xy: Floats
    flux: Floats

    def is_right(self, estimate: Floats) -> bool:
        """Whether an attitude is within one pixel across the boresight and 0.15° in roll."""
        across, roll = attitude.error_deg(estimate, self.matrix)
        return math.radians(across) * self.camera.focal_px <= 1.0 and roll <= 0.15


@dataclass(frozen=True, eq=False)
class Shot:
    """A picture, the truth in the middle of its exposure, and the camera as its owner would describe it.

    ``rate_deg_s`` is the angular velocity about the camera's own axes: a star moves as ``dv/dt = -w x v``.
    """

    scene: Scene
    picture: Array
    told: Camera
    rate_deg_s: Floats = field(default_factory=lambda: np.zeros(3))


def scene(
    rng: np.random.Generator,
    camera: Camera = REFERENCE_CAMERA,
    matrix: Floats | None = None,
    *,
    false_stars: int = 0,
) -> Scene:
    """The sky at an attitude, drawn uniformly if none is given.

    False stars fall anywhere, with a flux between the field's fifth star and its first.
    """
    if matrix is None:
        matrix = Rotation.random(random_state=rng).as_matrix()
    sky = catalogue.load()[:SKY_STARS]
    margin = _spot_radius(camera)
    corner = camera.unproject(np.array([-margin - 1.0, -margin - 1.0]))
    near = sky[np.flatnonzero(sky.vectors @ matrix[2] > corner[2])]
    xy = camera.project(near.vectors @ matrix.T)
    seen = (np.abs(xy - camera.centre) < np.array([camera.width, camera.height]) / 2 + margin).all(axis=1)
    magnitudes = near.magnitudes[seen] + rng.normal(0, MAGNITUDE_SCATTER, seen.sum())
    xy, flux = xy[seen], (camera.zero_point or ZERO_POINT) * 10 ** (-0.4 * magnitudes)
    if false_stars and flux.size:
        top = np.sort(flux)[-5:]
        xy = np.vstack([xy, rng.uniform(0, (camera.width - 1, camera.height - 1), (false_stars, 2))])
        flux = np.append(flux, rng.uniform(top[0], top[-1], false_stars))
    order = np.argsort(-flux)
    return Scene(camera, matrix, xy[order], flux[order])


def light(view: Scene) -> Floats:
    """The photons that each pixel expects: a Gaussian for each star, integrated over the pixel."""
    camera, radius = view.camera, _spot_radius(view.camera)
    cells = np.rint(view.xy).astype(int)[..., None] + np.arange(-radius, radius + 1)
    offsets, sigma = cells - view.xy[..., None], camera.psf_sigma or PSF_SIGMA
    shares = ndtr((offsets + 0.5) / sigma) - ndtr((offsets - 0.5) / sigma)
    shares *= (cells >= 0) & (cells < np.array([[camera.width], [camera.height]]))
    spots = view.flux[:, None, None] * shares[:, 1, :, None] * shares[:, 0, None, :]
    rows, columns = cells[:, 1].clip(0, camera.height - 1), cells[:, 0].clip(0, camera.width - 1)
    picture = np.zeros((camera.height, camera.width))
    np.add.at(picture, (rows[:, :, None], columns[:, None, :]), spots)
    return picture


def expose(expected: Floats, rng: np.random.Generator) -> Ints:
    """Count photons: Poisson noise on ``expected``."""
    lit = expected > 0
    photons = np.zeros(expected.shape, np.int64)
    photons[lit] = rng.poisson(expected[lit])
    return photons


def digitise(
    photons: Ints, rng: np.random.Generator, *, bias: float = 100, read_noise: float = 5, pixel_bits: int = 16
) -> Ints:
    """A sensor's counts: one a photon, on a bias, with read noise in every pixel, clipped to the range."""
    counts = np.rint(photons + rng.normal(bias, read_noise, photons.shape))
    return np.asarray(counts.clip(0, (1 << pixel_bits) - 1), np.int64)


def measure(
    photons: Ints, rng: np.random.Generator, moduli: Sequence[int] = REFERENCE_MODULI, noise: float = 0.0
) -> Measurement:
    """The paper's measurement: linear folds, with Gaussian noise of deviation ``noise`` on each sum."""
    folds = [reference.fold(photons, p) + rng.normal(0, noise, (p, p)) for p in moduli]
    return Measurement.from_folds(folds, width=photons.shape[1], height=photons.shape[0])


def _spot_radius(camera: Camera) -> int:
    return math.ceil(5 * (camera.psf_sigma or PSF_SIGMA))
