"""Sensors that fold: in the optics, before the detector, or digitally, after it.

Both take the photons that each pixel of the scene expects, and give folds in photons. With its defaults each
is perfect, and equals the gateware's linear output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.ndimage import map_coordinates

from starfold import reference
from starfold.errors import InputError
from starfold.gating import Gate
from starfold.geometry import Geometry, format_moduli
from starfold.lanes import Lane, check_lanes
from starfold.measurement import Measurement
from starfold.sim.scenes import sky
from starfold.support.arrays import Floats

#: The range of a hot pixel's counts: from a faint star's brightest pixel to a bright star's.
HOT_COUNTS = (500, 10_000)
_PIXEL_BITS = 16


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What both kinds suffer.

    ``background`` is the sky's photons in each pixel of the scene. ``read_noise`` is the deviation of each
    detector element, and ``hot_pixels`` the share of those elements that are hot.
    """

    background: float = 0.0
    shot_noise: bool = False
    read_noise: float = 0.0
    hot_pixels: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.type is float):
            value, most = getattr(self, name), 1 if name in ("hot_pixels", "vignetting") else math.inf
            if not (0 <= value <= most and math.isfinite(value)):
                raise InputError(f"a sensor's {name} cannot be {value}")

    def _detect(self, expected: Floats, rng: np.random.Generator, maker: np.random.Generator) -> Floats:
        """The ``maker`` chooses the hot elements."""
        charge = np.array(sky.expose(expected, rng) if self.shot_noise else expected, float)
        hot = maker.choice(charge.size, maker.binomial(charge.size, self.hot_pixels), replace=False)
        charge.flat[hot] += maker.uniform(*HOT_COUNTS, hot.size)
        return charge


@dataclass(frozen=True, kw_only=True)
class OpticalSensor(Sensor):
    """Optics lay the scene's tiles over each other on one small detector for each modulus.

    With ``split``, the folds share the light equally. Each tile's throughput is off by ``throughput_error``
    and its place by ``alignment_px``, both deviations. A converter's step is ``step`` photons, if not 0.
    ``lanes`` move, turn and dim each detector's view. The picture's corners lose the share ``vignetting``.
    With a ``seed`` it is one instrument, whose tiles and hot elements are the same in every frame.
    """

    split: bool = False
    throughput_error: float = 0.0
    alignment_px: float = 0.0
    step: float = 0.0
    vignetting: float = 0.0
    lanes: Sequence[Lane] = ()
    seed: int | None = None

    def measure(
        self, light: Floats | sky.Scene, moduli: Sequence[int], rng: np.random.Generator
    ) -> Measurement:
        """A scene is drawn anew for each lane. A picture is moved by interpolation, which blurs it."""
        height, width = (
            (light.camera.height, light.camera.width) if isinstance(light, sky.Scene) else light.shape
        )
        lanes = {lane.modulus: lane for lane in check_lanes(self.lanes, width, height)}
        for stray in lanes.keys() - set(moduli):
            raise InputError(
                f"the sensor has a lane at modulus {stray}, but the moduli are {format_moduli(tuple(moduli))}"
            )
        y, x = np.ogrid[(1 - height) / 2 : height / 2, (1 - width) / 2 : width / 2]
        passed = 1 - self.vignetting * 4 * (x**2 + y**2) / (width**2 + height**2)
        ways, folds = len(moduli) if self.split else 1, []
        for modulus in moduli:
            lane = lanes.get(modulus, Lane(modulus))
            maker = rng if self.seed is None else np.random.default_rng([self.seed, modulus])
            seen = (_view(light, lane) + self.background) * passed * lane.gain
            charge = self._detect(self._overlay(seen, modulus, maker) / ways, rng, maker)
            charge += rng.normal(0, self.read_noise, charge.shape)
            folds.append(ways * (np.rint(charge / self.step) * self.step if self.step else charge))
        return Measurement.from_folds(folds, width=width, height=height)

    def _overlay(self, light: Floats, p: int, rng: np.random.Generator) -> Floats:
        """Sum the tiles. A shifted tile is shared between neighbouring elements, and spills off the edge."""
        padded = np.pad(light, [(0, -side % p) for side in light.shape])
        tiles = padded.reshape(-1, p, padded.shape[1] // p, p).swapaxes(1, 2).reshape(-1, p, p)
        throughput = rng.normal(1, self.throughput_error, len(tiles)).clip(0)
        shifts = rng.normal(0, self.alignment_px, (2, len(tiles)))
        if self.alignment_px:
            gaps = np.subtract.outer(np.arange(p), np.arange(p))
            down, across = (1 - np.abs(gaps - shifts[..., None, None])).clip(0)
            tiles = down @ tiles @ across.swapaxes(1, 2)
        return np.tensordot(throughput, tiles, 1)


@dataclass(frozen=True, kw_only=True)
class DigitalSensor(Sensor):
    """A whole detector and a 16-bit converter of one count a photon, then the core, gated or not."""

    gate: Gate | None = None

    def measure(self, light: Floats, moduli: Sequence[int], rng: np.random.Generator) -> Measurement:
        charge = np.rint(self._detect(light + self.background, rng, rng)).astype(np.int64)
        # The bias keeps the read noise from being clipped at zero.
        bias = math.ceil(5 * self.read_noise)
        counts = sky.digitise(charge, rng, bias=bias, read_noise=self.read_noise, pixel_bits=_PIXEL_BITS)
        geometry = Geometry(light.shape[1], light.shape[0], tuple(moduli), _PIXEL_BITS)
        return Measurement.from_packet(reference.packet(counts, geometry, self.gate))


def _view(light: Floats | sky.Scene, lane: Lane) -> Floats:
    """The picture as a lane's optics lay it out."""
    if isinstance(light, sky.Scene):
        centre = complex(*light.camera.centre)
        places = centre + lane.turn * (light.xy @ (1, 1j) - centre) + lane.offset
        return sky.light(replace(light, xy=np.column_stack([places.real, places.imag])))
    if not (lane.offset or lane.turn_deg):
        return light
    (y, x), centre = np.indices(light.shape), complex(light.shape[1] - 1, light.shape[0] - 1) / 2
    sources = centre + (x + 1j * y - centre - lane.offset) / lane.turn
    return np.asarray(map_coordinates(light, [sources.imag, sources.real], float, order=1))


def smeared_light(view: sky.Scene, smear_px: float, rng: np.random.Generator) -> Floats:
    """The light of a slew that draws each star out over ``smear_px``. The scene's truth is mid-exposure."""
    count, angle = 1 + math.ceil(4 * smear_px), rng.uniform(0, math.pi)
    track = np.outer((np.arange(count) + 0.5) / count - 0.5, [math.cos(angle), math.sin(angle)]) * smear_px
    xy = (view.xy[:, None] + track).reshape(-1, 2)
    return sky.light(replace(view, xy=xy, flux=np.repeat(view.flux / count, count)))
