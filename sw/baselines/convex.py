"""Basis pursuit and its denoising and LASSO forms, solved by SPGL1."""

import logging
from dataclasses import replace

import numpy as np

from starfold.baselines.greedy import omp
from starfold.baselines.problem import Problem
from starfold.errors import InputError, require
from starfold.support.arrays import Floats


def basis_pursuit(problem: Problem, iterations: int = 5000) -> Floats:
    """The x of least ℓ1 norm with ``A @ x == y``."""
    return basis_pursuit_denoise(replace(problem, noise=0.0), iterations)


def basis_pursuit_denoise(problem: Problem, iterations: int = 5000) -> Floats:
    """The x of least ℓ1 norm whose residual is within the problem's noise."""
    return _solve(problem, problem.noise, 0.0, iterations)


def lasso(problem: Problem, l1_bound: float | None = None, iterations: int = 5000) -> Floats:
    """The x of least residual whose ℓ1 norm is within ``l1_bound``.

    The default bound is the norm of the estimate that orthogonal matching pursuit gives.
    """
    if l1_bound is None:
        l1_bound = float(np.abs(omp(problem)).sum())
    if not l1_bound >= 0:
        raise InputError(f"the bound on the ℓ1 norm must be at least 0, not {l1_bound}")
    return _solve(problem, 0.0, l1_bound, iterations) if l1_bound else np.zeros(problem.size)


def _solve(problem: Problem, noise: float, l1_bound: float, iterations: int) -> Floats:
    spgl1 = require("spgl1", "study")
    # It warns of each line search that it recovers from.
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    if problem.fits(problem.y) and not l1_bound:
        return np.zeros(problem.size)
    # Its tolerances are absolute for a residual below 1, and relative above.
    scale = 1e3 / np.linalg.norm(problem.y) if problem.y.any() else 1.0
    settings = {"tau": l1_bound * scale, "sigma": noise * scale, "iter_lim": iterations, "project": _project}
    return np.asarray(spgl1.spgl1(problem.A, problem.y * scale, **settings)[0] / scale)


def _project(x: Floats, _weights: object, radius: float) -> Floats:
    """The nearest point of the ℓ1 ball. It spares SPGL1's own projection a sort of every pixel."""
    above, level = np.abs(x), 0.0
    if above.sum() <= radius:
        return x.copy()
    while above.size:
        level = (above.sum() - radius) / above.size
        if (kept := above > level).all():
            break
        above = above[kept]
    return np.asarray(x - x.clip(-level, level))
