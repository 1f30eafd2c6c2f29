"""What a study varies, and what it holds fixed."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, fields
from itertools import product
from typing import NamedTuple

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.gating import AREA, Gate, GateKind
from starfold.geometry import Geometry
from starfold.sim.scenes.sky import REFERENCE_CAMERA
from starfold.sim.study.decoders import DECODERS, EXPANDER
from starfold.sim.study.outside import is_outside

SENSORS = ("ideal", "optical", "digital", "gated")
SKIES = ("reference", "paper")
#: The greatest value of each condition. Beyond these the model means nothing.
_LIMITS = {
    "seed": 2**63,
    "background": 60_000,
    "smear_px": 100,
    "false_stars": 1000,
    "hot_pixels": 1,
    "throughput_error": 1,
    "alignment_px": 10,
    "step": 60_000,
    "noise": 1e9,
}


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What all trials share. ``starfold.sim.optics`` explains the imperfections."""

    camera: Camera = REFERENCE_CAMERA
    sky: str = "reference"
    seed: int = 0
    background: float = 0.0
    smear_px: float = 0.0
    false_stars: int = 0
    hot_pixels: float = 0.0
    throughput_error: float = 0.0
    alignment_px: float = 0.0
    step: float = 1.0
    time_limit_s: float = math.inf
    gate_kind: GateKind = AREA

    def __post_init__(self) -> None:
        if self.camera.lanes:
            raise InputError("a study's sensors have lanes that are alike, so its camera can describe none")
        _check_names("sky", [self.sky], SKIES)
        for name in (item.name for item in fields(self) if item.name in _LIMITS):
            _check_range(name, getattr(self, name))
        if not self.time_limit_s > 0:
            raise InputError(f"the time limit must be above 0 seconds, not {self.time_limit_s:g}")


class Design(NamedTuple):
    """One row of the results."""

    sensor: str
    moduli: tuple[int, ...]
    noise: float
    decoder: str


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Every decoder, on every sensor, set of moduli and noise, for each of the same ``scenes``."""

    decoders: tuple[str, ...]
    moduli: tuple[tuple[int, ...], ...]
    noise: tuple[float, ...]
    scenes: int
    sensors: tuple[str, ...] = ("ideal",)
    conditions: Conditions = field(default_factory=Conditions)

    def __post_init__(self) -> None:
        for name in ("decoders", "moduli", "noise", "sensors"):
            if not getattr(self, name):
                raise InputError(f"the list of {name} is empty")
        if self.scenes < 1:
            raise InputError(f"a study needs at least 1 scene, not {self.scenes}")
        named = [name for name in self.decoders if not is_outside(name)]
        _check_names("decoder", named, (*DECODERS, "MODULE:FUNCTION"))
        _check_names("sensor", self.sensors, SENSORS)
        for name in named:
            if name.endswith(EXPANDER) and set(self.sensors) != {"ideal"}:
                raise InputError(f"{name} has a matrix of its own, and so works only with the ideal sensor")
        if (
            self.conditions.throughput_error or self.conditions.alignment_px
        ) and "optical" not in self.sensors:
            raise InputError("only the optical sensor has tiles with errors; add it to the sensors")
        if self.conditions.hot_pixels and set(self.sensors) == {"ideal"}:
            raise InputError("the ideal sensor has no hot pixels; choose optical, digital or gated")
        for noise in self.noise:
            _check_range("noise", noise)
        for moduli in self.moduli:
            geometry = Geometry(self.conditions.camera.width, self.conditions.camera.height, moduli)
            if "gated" in self.sensors:
                Gate(kind=self.conditions.gate_kind).check(geometry)

    @property
    def designs(self) -> list[Design]:
        grid = product(self.sensors, self.moduli, sorted(map(float, self.noise)), self.decoders)
        return list(dict.fromkeys(Design(*choice) for choice in grid))


def _check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}; choose from {', '.join(known)}")


def _check_range(name: str, value: float) -> None:
    if not 0 <= value <= _LIMITS[name]:
        words = name.removesuffix("_px").replace("_", " ")
        raise InputError(f"the {words} must be from 0 to {_LIMITS[name]:,.0f}, not {value:g}")
