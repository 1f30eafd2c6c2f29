"""Sensors that fold: in the optics, before the detector, or digitally, after it.

Both take the photons that each pixel of the scene expects, and give folds in photons. With its defaults each
is perfect, and equals the gateware's linear output.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from starfold import reference
from starfold.errors import InputError
from starfold.gating import Gate
from starfold.geometry import Geometry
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
            value, most = getattr(self, name), 1 if name == "hot_pixels" else math.inf
            if not (0 <= value <= most and math.isfinite(value)):
                raise InputError(f"a sensor's {name} cannot be {value}")

    def _detect(self, expected: Floats, rng: np.random.Generator) -> Floats:
        charge = np.array(sky.expose(expected, rng) if self.shot_noise else expected, float)
        hot = rng.choice(charge.size, rng.binomial(charge.size, self.hot_pixels), replace=False)
        charge.flat[hot] += rng.uniform(*HOT_COUNTS, hot.size)
        return charge


@dataclass(frozen=True, kw_only=True)
class OpticalSensor(Sensor):
    """Optics lay the scene's tiles over each other on one small detector for each modulus.

    With ``split``, the folds share the light equally. Each tile's throughput is off by ``throughput_error``
    and its place by ``alignment_px``, both deviations. A converter's step is ``step`` photons, if not 0.
    """

    split: bool = False
    throughput_error: float = 0.0
    alignment_px: float = 0.0
    step: float = 0.0

    def measure(self, light: Floats, moduli: Sequence[int], rng: np.random.Generator) -> Measurement:
        ways, folds = len(moduli) if self.split else 1, []
        for modulus in moduli:
            charge = self._detect(self._overlay(light + self.background, modulus, rng) / ways, rng)
            charge += rng.normal(0, self.read_noise, charge.shape)
            folds.append(ways * (np.rint(charge / self.step) * self.step if self.step else charge))
        return Measurement.from_folds(folds, width=light.shape[1], height=light.shape[0])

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
        charge = np.rint(self._detect(light + self.background, rng)).astype(np.int64)
        # The bias keeps the read noise from being clipped at zero.
        bias = math.ceil(5 * self.read_noise)
        counts = sky.digitise(charge, rng, bias=bias, read_noise=self.read_noise, pixel_bits=_PIXEL_BITS)
        geometry = Geometry(light.shape[1], light.shape[0], tuple(moduli), _PIXEL_BITS)
        return Measurement.from_packet(reference.packet(counts, geometry, self.gate))


def smeared_light(view: sky.Scene, smear_px: float, rng: np.random.Generator) -> Floats:
    """The light of a slew that draws each star out over ``smear_px``. The scene's truth is mid-exposure."""
    count, angle = 1 + math.ceil(4 * smear_px), rng.uniform(0, math.pi)
    track = np.outer((np.arange(count) + 0.5) / count - 0.5, [math.cos(angle), math.sin(angle)]) * smear_px
    xy = (view.xy[:, None] + track).reshape(-1, 2)
    return sky.light(replace(view, xy=xy, flux=np.repeat(view.flux / count, count)))
