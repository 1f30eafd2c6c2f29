"""Tell a pinhole's picture from a fisheye's.

A patch of a fisheye's picture passes for a pinhole's, with the wrong focal length and a poor attitude, and
the spots around it pass for clutter. So where many bright spots are left unexplained, the stars that did
match are fitted again with each of a family of fisheyes, to see whether one of those explains the spots too.
"""

import math

import numpy as np

from starfold.decoder.fit.rounds import Fit
from starfold.decoder.frame import Frame
from starfold.support.arrays import Complexes, Floats, Ints

#: A star at the angle ``a`` from the axis lands at ``tan(c * a) / c`` focal lengths. These are ``c**2``:
#: 1 would be a pinhole, 0.25 is stereographic, 0 equidistant, and -0.5 about orthographic.
_SHAPES = np.linspace(0.75, -0.45, 7)
#: If the corner is fewer focal lengths than this from the centre, no fisheye is far from a pinhole.
_NARROW = 0.3
#: A star is at a spot within this share of the picture's diagonal: 3 px at 1024×768.
_NEAR = 0.0024
#: There is no doubt if this share of so many brightest spots are the fit's stars.
_EXPLAINED, _BRIGHTEST = 0.75, 16
#: Chance puts a star at a spot in one frame of five, and so many more than the fit has in one of 10,000.
_MARGIN = 4
#: A fisheye is fitted to no fewer stars than this, and then again, so often, to those that it finds.
_FEWEST, _ROUNDS = 4, 3


def explains_more(frame: Frame, fitted: Fit) -> bool:
    """Whether some fisheye puts clearly more of the fit's stars at the spots of sparse folds than it does."""
    lens, stars, focal_px = frame.lens, fitted.stars, fitted.pose.optics.focal
    diagonal = math.hypot(lens.width, lens.height)
    if diagonal / 2 < _NARROW * focal_px:
        return False
    centre, near_px = complex(lens.width - 1, lens.height - 1) / 2, _NEAR * diagonal
    places = stars["model_x"] + 1j * stars["model_y"] - centre
    bright = frame.bright[:_BRIGHTEST]
    if len(_pairs(places, bright["x"] + 1j * bright["y"] - centre, near_px)[0]) >= _EXPLAINED * len(bright):
        return False
    spots = frame.listed["x"] + 1j * frame.listed["y"] - centre
    directions = np.column_stack([stars["icrs_x"], stars["icrs_y"], stars["icrs_z"]])
    own = _pairs(places, spots, near_px)
    for shape in np.sqrt(_SHAPES + 0j):
        pairs = own
        for _ in range(_ROUNDS):
            pairs = _pairs(_places(directions, spots, pairs, shape, focal_px, near_px), spots, near_px)
            if len(pairs[0]) >= len(own[0]) + _MARGIN:
                return True
    return False


def _pairs(places: Complexes, spots: Complexes, near_px: float) -> tuple[Ints, Ints]:
    """The spots that have a star near them, and before that each one's nearest star."""
    apart = abs(places[:, None] - spots)
    near = np.flatnonzero(apart.min(axis=0, initial=math.inf) < near_px)
    return apart[:, near].argmin(axis=0) if len(near) else near, near


def _places(
    directions: Floats,
    spots: Complexes,
    pairs: tuple[Ints, Ints],
    shape: complex,
    focal_px: float,
    near_px: float,
) -> Complexes:
    """Where a fisheye puts the stars, once it is fitted to those pairs that it can bring near each other."""
    stars, theirs = pairs
    while len(np.unique(stars)) >= _FEWEST:
        matrix, focal_px = _fit(directions[stars], spots[theirs], shape, focal_px)
        places = focal_px * _project(directions @ matrix.T, shape)
        misses = abs(places[stars] - spots[theirs])
        if misses.max() < near_px:
            return places
        stars, theirs = np.delete([stars, theirs], misses.argmax(), axis=1)
    return np.empty(0, complex)


def _fit(directions: Floats, spots: Complexes, shape: complex, focal_px: float) -> tuple[Floats, float]:
    """The focal length that spreads the spots' rays as widely as the stars, and the turn between the two."""
    for _ in range(_ROUNDS):
        angles = (np.arctan(shape * abs(spots) / focal_px) / shape).real
        across = np.sin(angles) * np.exp(1j * np.angle(spots))
        rays = np.column_stack([across.real, across.imag, np.cos(angles)])
        focal_px *= math.sqrt(rays.var(axis=0).sum() / directions.var(axis=0).sum())
    left, _, right = np.linalg.svd(rays.T @ directions)
    return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right, focal_px


def _project(rays: Floats, shape: complex) -> Complexes:
    across = rays[:, 0] + 1j * rays[:, 1]
    radii = (np.tan(shape * np.arctan2(abs(across), rays[:, 2])) / shape).real
    return np.asarray(radii * np.exp(1j * np.angle(across)))
