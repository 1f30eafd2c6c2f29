"""One trial: a seeded scene, measured by one design and decoded. Only its times depend on where it runs."""

import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

import starfold
from starfold.baselines.triangles import Candidates, Identifier
from starfold.camera import Camera
from starfold.errors import require
from starfold.gating import Gate
from starfold.measurement import Measurement
from starfold.onboard import library
from starfold.onboard.tracker import OnboardTracker
from starfold.sim import optics
from starfold.sim.scenes import paper_sky, sky
from starfold.sim.study import decoders, outside
from starfold.sim.study.plan import Conditions, Design
from starfold.sky import attitude
from starfold.solution import Solution
from starfold.support.arrays import Floats

_warm: set[tuple[str, tuple[int, ...]]] = set()


class Outcome(NamedTuple):
    """``verdict`` is ``right``, ``wrong`` or ``none``. Times are CPU time, and the error is the boresight's.

    ``recovery_ms`` is the part of ``decode_ms`` before star identification, where that is a step of its own.
    """

    verdict: str
    decode_ms: float
    recovery_ms: float | None
    error_arcsec: float | None


def run(conditions: Conditions, design: Design, scene: int) -> tuple[Design, int, Outcome]:
    _use_one_thread()
    if (design.decoder, design.moduli) not in _warm:
        _decode(conditions, design, scene)  # Loads compiled code and builds matrices, off the clock.
        _warm.add((design.decoder, design.moduli))
    solution, decode_ms, recovery_ms = _decode(conditions, design, scene)
    if solution.matrix is None:
        return design, scene, Outcome("none", decode_ms, recovery_ms, None)
    truth, _ = _scene(conditions, scene)
    verdict = "right" if truth.is_right(solution.matrix) else "wrong"
    error_deg, _ = attitude.error_deg(solution.matrix, truth.matrix)
    return design, scene, Outcome(verdict, decode_ms, recovery_ms, 3600 * error_deg)


def prepare(conditions: Conditions, decoder: str) -> None:
    """Check that a decoder can run, and build its index once rather than in every worker."""
    if decoder.removesuffix(decoders.EXPANDER) in decoders.CONVEX:
        require("spgl1", "study")
    if decoder == decoders.DEFAULT:
        _solver(conditions, decoder, threading.get_ident())
    elif decoder == decoders.ONBOARD:
        library.load()
    elif outside.is_outside(decoder):
        outside.load(decoder)
    else:
        _identifier(conditions.camera)


def _decode(conditions: Conditions, design: Design, scene: int) -> tuple[Solution, float, float | None]:
    if design.decoder in decoders.TRACKERS or outside.is_outside(design.decoder):
        solve = _solver(conditions, design.decoder, threading.get_ident())
        measurement = _measure(conditions, design.sensor, design.moduli, design.noise, scene)
        start = time.thread_time()
        return solve(measurement), _ms_since(start), None
    identifier, find = _identifier(conditions.camera), _finder(conditions, design, scene)
    start = time.thread_time()
    candidates, recovery_ms = find(), _ms_since(start)
    return identifier.identify(candidates), _ms_since(start), recovery_ms


def _finder(conditions: Conditions, design: Design, scene: int) -> Callable[[], Candidates]:
    """Measure the scene, and return the work that is left for the decoder."""
    if design.decoder in decoders.FINDERS:
        measurement = _measure(conditions, design.sensor, design.moduli, design.noise, scene)
        return partial(decoders.FINDERS[design.decoder], measurement)
    rng = _sensor_rng(conditions, scene)
    photons = sky.expose(_scene(conditions, scene)[1] + conditions.background, rng)
    finder = decoders.BASELINES[design.decoder.removesuffix(decoders.EXPANDER)]
    sums = decoders.expander_sums(photons, rng, design.moduli, design.noise)
    return partial(finder.in_sums, *sums, photons.shape)


@lru_cache(maxsize=2)
def _scene(conditions: Conditions, scene: int) -> tuple[sky.Scene, Floats]:
    rng = np.random.default_rng([conditions.seed, scene, 1])
    draw = paper_sky.scene if conditions.sky == "paper" else sky.scene
    view = draw(rng, conditions.camera, false_stars=conditions.false_stars)
    return view, optics.smeared_light(view, conditions.smear_px, rng)


def _sensor_rng(conditions: Conditions, scene: int) -> np.random.Generator:
    return np.random.default_rng([conditions.seed, scene, 2])


@lru_cache(maxsize=2)
def _measure(
    conditions: Conditions, sensor: str, moduli: tuple[int, ...], noise: float, scene: int
) -> Measurement:
    light, rng = _scene(conditions, scene)[1], _sensor_rng(conditions, scene)
    if sensor == "ideal":
        return sky.measure(sky.expose(light + conditions.background, rng), rng, moduli, noise)
    if sensor == "optical":
        return optics.OpticalSensor(
            background=conditions.background,
            shot_noise=True,
            read_noise=noise,
            hot_pixels=conditions.hot_pixels,
            split=True,
            throughput_error=conditions.throughput_error,
            alignment_px=conditions.alignment_px,
            step=conditions.step,
        ).measure(light, moduli, rng)
    return optics.DigitalSensor(
        background=conditions.background,
        shot_noise=True,
        read_noise=noise,
        hot_pixels=conditions.hot_pixels,
        gate=Gate(kind=conditions.gate_kind) if sensor == "gated" else None,
    ).measure(light, moduli, rng)


@lru_cache(maxsize=64)
def _solver(conditions: Conditions, decoder: str, _thread: int) -> Callable[[Measurement], Solution]:
    """One for each thread, since a Dask worker may run several."""
    if outside.is_outside(decoder):
        return partial(outside.solve, decoder, conditions.camera)
    make = OnboardTracker if decoder == decoders.ONBOARD else starfold.Tracker
    return make(conditions.camera, time_limit_s=conditions.time_limit_s).solve


@lru_cache(maxsize=2)
def _identifier(camera: Camera) -> Identifier:
    return Identifier(camera, exact_fov=True)


@cache
def _use_one_thread() -> None:
    """More BLAS threads would change the rounding, and hide time from this thread's clock."""
    require("threadpoolctl", "study").threadpool_limits(1)


def _ms_since(start: float) -> float:
    return (time.thread_time() - start) * 1e3
