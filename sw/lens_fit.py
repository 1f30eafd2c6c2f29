"""Fit a camera's lens to stars that are already identified, with only the terms that the stars support."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.errors import InputError
from starfold.support.arrays import Floats, Ints

#: Fields of ``Camera`` that are freed together.
Term = tuple[str, ...]
DISTORTION, AXIS, ASPECT = ("distortion",), ("axis_x_px", "axis_y_px"), ("aspect",)
DISTORTION2, TANGENTIAL = ("distortion2",), ("tangential_x", "tangential_y")
TERMS = (DISTORTION, AXIS, ASPECT, DISTORTION2, TANGENTIAL)

#: The fall in χ² that supports a term of one or of two numbers. Noise alone gives it once in 2,000 fits.
_SUPPORT = {1: 12.1, 2: 15.2}
#: Misses follow Student's t with so many degrees of freedom, since a star in a fold may lie under another.
_TAIL = 6.0
#: The median of χ² with two degrees of freedom.
_MEDIAN_MISFIT = 2 * math.log(2)
#: However well a few stars happen to fit, their errors are taken to be at least this share of those stated.
_LEAST_SCALE = 0.5
#: A fit ends when a step gains less χ² than this, which takes about five.
_SETTLED, _MOST_STEPS = 0.01, 30
#: A slope is taken over this share of a number's range, or this many radians.
_NUDGE = 1e-6


class Sightings(NamedTuple):
    """One frame's stars: their directions in its camera frame, and their pixels with a deviation for each."""

    directions: Floats
    pixels: Floats
    errors_px: Floats


@dataclass(frozen=True, eq=False)
class LensFit:
    """``deviations`` has an entry for each field of ``camera`` that was fitted.

    ``turns`` takes each frame's directions to the fitted camera's frame. ``misses_px`` are the measured
    ``pixels`` less the fitted ones.
    """

    camera: Camera
    deviations: dict[str, float]
    turns: Floats
    pixels: Floats
    misses_px: Floats

    @property
    def median_miss_px(self) -> float:
        return float(np.median(np.hypot(*self.misses_px.T)))


class _State(NamedTuple):
    camera: Camera
    turns: Floats


def fit_lens(start: Camera, frames: Sequence[Sightings], terms: Sequence[Term] = TERMS) -> LensFit:
    """Fit the field of view and each frame's attitude, and free ``terms`` one by one while that pays.

    A term that the stars do not support keeps its value in ``start``.
    """
    problem = _Problem(start, frames)
    kept: list[Term] = []
    state = problem.solve(_State(start, np.tile(np.eye(3), (len(frames), 1, 1))), kept)
    for _ in range(2 * len(terms)):
        # A term may stand in for a better one until that is freed too, so each is also tried without.
        changes = [[each for each in terms if (each in kept) != (each == term)] for term in terms]
        states = [problem.solve(state, change) for change in changes]
        scale = min(map(problem.scale, [state, *states]))
        costs = [problem.cost(*each, scale) for each in zip(states, changes, strict=True)]
        best = int(np.argmin(costs))
        if costs[best] >= problem.cost(state, kept, scale):
            break
        state, kept = states[best], changes[best]
    deviations = problem.deviations(state, kept)
    return LensFit(state.camera, deviations, state.turns, problem.pixels, problem.misses(state))


class _Problem:
    """Robust least squares, by Gauss and Newton's method, with each frame's turn eliminated by itself."""

    def __init__(self, start: Camera, frames: Sequence[Sightings]) -> None:
        self._start = start
        self._directions, self.pixels, self._errors_px = map(np.concatenate, zip(*frames, strict=True))
        counts = [len(frame.pixels) for frame in frames]
        self._owners: Ints = np.repeat(np.arange(len(frames)), counts)
        self._firsts = np.cumsum([0, *counts[:-1]])
        #: How far each number may be expected to stray. It matters only where the stars say next to nothing.
        self._ranges = {
            "fov_deg": 0.3 * start.fov_deg,
            **dict.fromkeys(DISTORTION + DISTORTION2 + ASPECT, 0.1),
            **dict.fromkeys(AXIS, 0.2 * start.half_diagonal_px),
            **dict.fromkeys(TANGENTIAL, 0.005),
        }

    def misses(self, state: _State) -> Floats:
        turned = np.einsum("nij,nj->ni", state.turns[self._owners], self._directions)
        return np.asarray(self.pixels - state.camera.project(turned))

    def scale(self, state: _State) -> float:
        """The variance of the misses, as a multiple of the stated one."""
        numbers = 2 * len(self.pixels)
        # The fit itself takes up some of the noise.
        spare = max(numbers - 3 * len(self._firsts) - 2, 1) / numbers
        return max(float(np.median(self._misfits(state))) / _MEDIAN_MISFIT / spare, _LEAST_SCALE**2)

    def cost(self, state: _State, terms: Sequence[Term], scale: float) -> float:
        """Twice the negative log likelihood, and the price of each term."""
        surprise = (_TAIL + 2) * np.log1p(self._misfits(state) / scale / _TAIL).sum()
        strays = self._strays(state.camera, _names(terms))
        return float(surprise + strays @ strays + sum(_SUPPORT[len(term)] for term in terms))

    def solve(self, state: _State, terms: Sequence[Term]) -> _State:
        names = _names(terms)
        fixed = {name: getattr(self._start, name) for name in self._ranges if name not in names}
        try:
            state = state._replace(camera=replace(state.camera, **fixed))
        except InputError:
            state = state._replace(camera=replace(self._start, fov_deg=state.camera.fov_deg))
        for _ in range(_MOST_STEPS):
            scale = self.scale(state)
            before = self.cost(state, terms, scale)
            step, turns, _ = self._step(state, names, scale)
            gain = 0.0
            for share in (1, 0.3, 0.1):
                moved = self._moved(state, names, share * step, share * turns)
                if moved is not None and (gain := before - self.cost(moved, terms, scale)) > 0:
                    state = moved
                    break
            if not gain > _SETTLED:
                break
        return state

    def deviations(self, state: _State, terms: Sequence[Term]) -> dict[str, float]:
        names = _names(terms)
        variances = np.linalg.inv(self._step(state, names, self.scale(state))[2]).diagonal()
        return {
            name: self._ranges[name] * math.sqrt(each) for name, each in zip(names, variances, strict=True)
        }

    def _misfits(self, state: _State) -> Floats:
        return np.asarray((self.misses(state) ** 2).sum(axis=1) / self._errors_px**2)

    def _strays(self, camera: Camera, names: Sequence[str]) -> Floats:
        return np.array(
            [(getattr(camera, name) - getattr(self._start, name)) / self._ranges[name] for name in names]
        )

    def _step(self, state: _State, names: Sequence[str], scale: float) -> tuple[Floats, Floats, Floats]:
        """The step of the lens in units of its ranges, each frame's turn, and the lens's information."""
        misses, count = self.misses(state), len(names)
        slopes = np.zeros((*misses.shape, count + 3))
        for k, nudge in enumerate(_NUDGE * np.eye(count + 3)):
            if (moved := self._moved(state, names, nudge[:count], nudge[None, count:])) is not None:
                slopes[..., k] = (misses - self.misses(moved)) / _NUDGE
        variances = scale * self._errors_px**2
        weights = (_TAIL + 2) / (_TAIL * variances + (misses**2).sum(axis=1))
        both = np.concatenate([slopes, misses[..., None]], axis=2)
        # For each frame, the normal equations with their right-hand side as a last column.
        normal = np.add.reduceat(np.einsum("n,nai,naj->nij", weights, slopes, both), self._firsts)
        by_turn = np.linalg.pinv(normal[:, count:, count:-1], hermitian=True) @ normal[:, count:]
        reduced = (normal[:, :count] - normal[:, :count, count:-1] @ by_turn).sum(axis=0)
        information = reduced[:, :count] + np.eye(count)
        step = np.linalg.solve(information, reduced[:, -1] - self._strays(state.camera, names))
        return step, by_turn[..., -1] - by_turn[..., :count] @ step, information

    def _moved(self, state: _State, names: Sequence[str], step: Floats, turns: Floats) -> _State | None:
        """``None`` if the step leads to no possible camera."""
        camera = state.camera
        values = {
            name: getattr(camera, name) + self._ranges[name] * each
            for name, each in zip(names, step.tolist(), strict=True)
        }
        # Cayley's form is exactly a rotation, whatever the size of the turn.
        half = np.cross(np.eye(3), turns[:, None] / 2)
        try:
            return _State(
                replace(camera, **values), np.linalg.solve(np.eye(3) - half, np.eye(3) + half) @ state.turns
            )
        except InputError:
            return None


def _names(terms: Sequence[Term]) -> list[str]:
    return ["fov_deg", *(name for term in terms for name in term)]
