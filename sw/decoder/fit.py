"""Fit a pose, the spot's width and each star's flux to all the measurements.

Each round draws the whole field into the folds, measures every star in what is left over, and adjusts the
pose to those measurements. At rest that is the least-squares fit, with a prior on each flux.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.adjust import AT_X, AT_Y, OFF_X, OFF_Y, SIGHTING_SIZE, SKEW, VARIANCE, adjust
from starfold.decoder.field import Field
from starfold.decoder.jit import inline, kernel
from starfold.decoder.pose import ZERO_POINT, Lens, inside, project
from starfold.decoder.robust import moments, refine
from starfold.decoder.spot import Spot, draw, energies, locate, probe, tabulate
from starfold.support.arrays import Floats, Ints

#: What is known of a star: its fitted flux; its flux as measured, with the variance; the offset from the
#: pose's pixel at which it is drawn; and the change of width that it asks for, with the variance.
FITTED, MEASURED, FLUX_VARIANCE, SHIFT_X, SHIFT_Y, WIDER, WIDER_VARIANCE = range(7)
_STAR_SIZE = 7

_MOST_ROUNDS = 12
#: So many stars are always fitted, and fainter ones unless there is this much evidence that they are absent.
_FEWEST, _ABSENT = 30, 1.5
#: A star's flux scatters about the catalogue's by this share: 0.2 magnitudes.
_FLUX_PRIOR = 0.2
_NARROWEST, _WIDEST = 0.25, 6.0


class Fit(NamedTuple):
    """``stars`` and ``sightings`` have a row for each of the field's stars, down to the folds' depth."""

    pose: Floats
    covariance: Floats
    sigma: float
    #: The variance in px² of the stars about the pose, beyond what noise explains.
    jitter: float
    stars: Floats
    sightings: Floats
    residuals: Floats


@kernel
def fit(
    folds: Floats,
    moduli: Ints,
    lens: Lens,
    field: Field,
    start: Floats,
    spot: Spot,
    sigma: float,
    least_noise: float,
    free: int,
    shifts: Floats,
    jitter: float,
) -> Fit:
    """Refine the pose ``start``, which must put the stars within a spot's width of the truth.

    ``shifts`` and ``jitter`` say how far from it each star is already known to lie, and all of them.
    """
    pose, count = start.copy(), len(field.stars)
    stars, sightings = np.zeros((count, _STAR_SIZE)), np.zeros((count, SIGHTING_SIZE))
    for k in range(count):
        stars[k, FITTED] = pose[ZERO_POINT] * field.stars[k, 3]
        stars[k, SHIFT_X], stars[k, SHIFT_Y] = shifts[k, 0], shifts[k, 1]
    residuals, noise, covariance = folds, np.zeros(len(moduli)), np.zeros((3, 3))
    used = count
    for turn in range(_MOST_ROUNDS):
        residuals = _subtract(folds, moduli, lens, field, pose, spot, stars[:used], sightings)
        _level(residuals, moduli, least_noise, noise)
        _measure(residuals, moduli, lens, field, pose, spot, sigma, noise, stars[:used], sightings)
        covariance, jitter, moved = adjust(pose, lens, sightings[:used], jitter, free)
        for k in range(used):
            share = jitter / (jitter + sightings[k, VARIANCE])
            stars[k, SHIFT_X], stars[k, SHIFT_Y] = share * sightings[k, OFF_X], share * sightings[k, OFF_Y]
        pose[ZERO_POINT] *= _brightening(field, pose, stars[:used])
        if turn == 0:
            used = _depth(field, pose, stars)
        wider = _widening(stars[:used], sigma)
        if wider != 0:
            sigma = max(_NARROWEST, min(sigma + wider, _WIDEST))
            spot = tabulate(sigma)
        if not moved < 1e12 or (turn > 0 and moved < 0.1 and abs(wider) < 0.02 * sigma):
            break
    return Fit(pose, covariance, sigma, jitter, stars[:used], sightings[:used], residuals)


@kernel
def _subtract(
    folds: Floats,
    moduli: Ints,
    lens: Lens,
    field: Field,
    pose: Floats,
    spot: Spot,
    stars: Floats,
    seen: Floats,
) -> Floats:
    """The folds less every star. Notes in ``seen`` where the pose puts each."""
    residuals, size = folds.copy(), (int(lens.width), int(lens.height))
    taps, known = spot.taps, field.stars
    for k in range(len(stars)):
        x, y = project(pose, lens, known, k)
        seen[k, AT_X], seen[k, AT_Y] = x, y
        at = locate(taps, x + stars[k, SHIFT_X], y + stars[k, SHIFT_Y])
        for lane in range(len(moduli)):
            draw(residuals, lane, moduli[lane], taps, at, -stars[k, FITTED], size)
    return residuals


@kernel
def _level(residuals: Floats, moduli: Ints, least_noise: float, noise: Floats) -> None:
    """Take out the pedestal that removing the stars leaves, and estimate each lane's noise."""
    for lane in range(len(moduli)):
        p = moduli[lane]
        centre, deviation = moments(residuals[lane], p)
        centre, deviation = refine(residuals[lane], p, centre, 1.3 * deviation)
        noise[lane] = max(0.96 * deviation, least_noise)
        for row in range(p):
            for column in range(p):
                residuals[lane, row, column] -= centre


@kernel
def _measure(
    residuals: Floats,
    moduli: Ints,
    lens: Lens,
    field: Field,
    pose: Floats,
    spot: Spot,
    sigma: float,
    noise: Floats,
    stars: Floats,
    sightings: Floats,
) -> None:
    """Measure each star in the residuals, brightest first, and redraw it with its new flux."""
    lanes, size = len(moduli), (int(lens.width), int(lens.height))
    taps, known, blur = spot.taps, field.stars, field.blur
    views = np.empty((lanes, 5))
    # Photon noise is the same in every lane. A count is taken as a photon, unless the data are so finely
    # scaled that the noise would then be under 20 photons.
    photon = min(1.0, noise[0] / 20) * (sigma**2 + 1 / 12) * 1.4
    for k in range(len(stars)):
        x, y = sightings[k, AT_X], sightings[k, AT_Y]
        at = locate(taps, x + stars[k, SHIFT_X], y + stars[k, SHIFT_Y])
        of_flux, of_x, of_y, of_width = energies(spot.energy, at)
        least = math.inf
        for lane in range(lanes):
            view = probe(residuals, lane, moduli[lane], spot, at)
            views[lane, 0], views[lane, 1], views[lane, 2], views[lane, 3], views[lane, 4] = view
            least = min(least, view[0])
        weight = more = along_x = along_y = wider = 0.0
        for lane in range(lanes):
            # Something else on the star shows as a poor fit, or as more flux than another lane has.
            surplus = (views[lane, 0] - least) ** 2 * of_flux
            share = 1 / max(noise[lane] ** 2, 0.6 * views[lane, 4], surplus / 12)
            weight, more, wider = (
                weight + share,
                more + share * views[lane, 0],
                wider + share * views[lane, 3],
            )
            along_x, along_y = along_x + share * views[lane, 1], along_y + share * views[lane, 2]
        if not inside(lens, x, y, sigma):
            weight, more, along_x, along_y, wider = 1e-3 * weight, 1e-3 * more, 0.0, 0.0, 0.0
        measured, variance = stars[k, FITTED] + more / weight, 1 / (weight * of_flux)
        flux = _blend(pose[ZERO_POINT] * known[k, 3], measured, variance)
        for lane in range(lanes):
            draw(residuals, lane, moduli[lane], taps, at, stars[k, FITTED] - flux, size)
        stars[k, FITTED], stars[k, MEASURED], stars[k, FLUX_VARIANCE] = flux, measured, variance
        stars[k, WIDER], stars[k, WIDER_VARIANCE] = wider / weight / flux, 1 / (weight * of_width * flux**2)
        # Offsets are linear only within the spot. A faint star's may exceed that by noise alone.
        scatter = 2 / (weight * (of_x + of_y) * flux**2)
        reach = 1.5 * sigma + 4 * math.sqrt(scatter)
        sightings[k, OFF_X] = at.x - x + max(-reach, min(along_x / weight / flux, reach))
        sightings[k, OFF_Y] = at.y - y + max(-reach, min(along_y / weight / flux, reach))
        sightings[k, VARIANCE] = scatter + photon / flux + blur[k]
        sightings[k, SKEW] = (of_x - of_y) / (of_x + of_y) * scatter / sightings[k, VARIANCE]
        if not inside(lens, x, y, -2.0):
            sightings[k, AT_X] = sightings[k, AT_Y] = sightings[k, OFF_X] = sightings[k, OFF_Y] = 0.0
            sightings[k, VARIANCE] = 1e12


@inline
def _blend(expected: float, measured: float, variance: float) -> float:
    """Weigh a measured flux against the catalogue's, which gives way when the two cannot both be right."""
    prior = max((_FLUX_PRIOR * expected) ** 2, (measured - expected) ** 2 - 9 * variance)
    return max(expected + (measured - expected) * prior / (prior + variance), 0.01 * expected)


@kernel
def _brightening(field: Field, pose: Floats, stars: Floats) -> float:
    """The factor by which the stars are brighter than the pose's zero point says."""
    total, weight = 0.0, 1.0
    for k in range(len(stars)):
        expected = pose[ZERO_POINT] * field.stars[k, 3]
        surplus = stars[k, MEASURED] / expected - 1
        share = 1 / max(_FLUX_PRIOR**2 + stars[k, FLUX_VARIANCE] / expected**2, (surplus / 2) ** 2)
        # A star that is plainly absent, behind a tree or under the gate, says nothing of the others.
        if surplus > -0.75 or 9 * stars[k, FLUX_VARIANCE] > expected**2:
            total, weight = total + share * surplus, weight + share
    return max(0.5, min(1 + total / weight, 2.0))


@kernel
def _depth(field: Field, pose: Floats, stars: Floats) -> int:
    """How many of the stars the folds hold. Fainter ones may lie under a gate or a sensor's black level."""
    depth, evidence, most = len(stars), 0.0, _ABSENT
    for k in range(len(stars) - 1, _FEWEST - 1, -1):
        expected = pose[ZERO_POINT] * field.stars[k, 3]
        variance = stars[k, FLUX_VARIANCE] + (_FLUX_PRIOR * expected) ** 2
        evidence += expected * (expected / 2 - stars[k, MEASURED]) / variance
        if evidence > most:
            depth, most = k, evidence
    return depth


@kernel
def _widening(stars: Floats, sigma: float) -> float:
    """The change of the spot's width that the stars agree on, or zero if it is within their noise."""
    total, weight = 0.0, 1e-9
    for k in range(len(stars)):
        share = 1 / max(stars[k, WIDER_VARIANCE] + (0.03 * sigma) ** 2, (stars[k, WIDER] / 3) ** 2)
        total, weight = total + share * stars[k, WIDER], weight + share
    return max(-0.3 * sigma, min(total / weight, 0.3 * sigma)) if total**2 > 4 * weight else 0.0
