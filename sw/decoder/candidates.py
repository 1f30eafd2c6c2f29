"""Unfold the peaks of the filtered folds into candidate stars.

A peak in one lane could come from any tile of the picture. The other lanes say which: at the right tile
they show the same flux at the same sub-pixel position. That is the Chinese remainder theorem, made soft.
"""

import math

import numpy as np

from starfold.decoder.jit import inline, kernel
from starfold.decoder.maps import SCATTER, STEPS, Maps, level_of
from starfold.decoder.pose import Lens
from starfold.decoder.robust import ascending
from starfold.decoder.spot import Place, energies, locate, probe
from starfold.support.arrays import Floats

#: A candidate's columns. ``ERROR`` is the deviation of its position, ``NOISE`` that of its flux, ``CHANCE``
#: the chance that it is a star, ``RANK`` the number of brighter peaks, and ``PEAK`` its height if peeled.
X, Y, FLUX, ERROR, NOISE, CHANCE, RANK, PEAK, COLUMNS = range(9)

_LEAST_SNR = 1.8
_LEAST_CHANCE = 0.002
#: Tiles kept for each peak.
_TILES = 24
#: How two lanes' views of one star differ, as a share of its flux: alone, and with a neighbour on one.
_ALONE, _BLENDED = 0.03, 0.25
#: The share of stars that have such a neighbour.
_BLEND_RATE = 0.2


@kernel
def peaks(maps: Maps, lane: int, count: int) -> Floats:
    """A lane's highest point-like peaks, as rows of ``(x, y, snr)``, highest first."""
    span, snr = 2 * maps.moduli[lane], maps.snr[lane]
    ring = int(5 * maps.sigma + 2.5)
    found = np.zeros((count + 1, 3))
    total = 0
    for row in range(span):
        for column in range(span):
            height = snr[row, column]
            if height <= max(_LEAST_SNR, found[count - 1, 2]):
                continue
            highest, shoulder = True, 0.0
            for dy, dx in ((0, 1), (1, 0), (1, 1), (1, -1)):
                before = snr[(row - dy) % span, (column - dx) % span]
                if before >= height or snr[(row + dy) % span, (column + dx) % span] > height:
                    highest = False
                    break
                before = snr[(row - ring * dy) % span, (column - ring * dx) % span]
                shoulder = max(
                    shoulder, min(before, snr[(row + ring * dy) % span, (column + ring * dx) % span])
                )
            # High ground on both sides makes it a ripple on a planet or a streak.
            if highest and shoulder < 0.7 * height:
                place = total
                while place > 0 and found[place - 1, 2] < height:
                    for field in range(3):
                        found[place, field] = found[place - 1, field]
                    place -= 1
                found[place, 0], found[place, 1], found[place, 2] = column / 2, row / 2, height
                total = min(total + 1, count)
    return found[:total]


@kernel
def unfold(folds: Floats, maps: Maps, lens: Lens, count: int) -> Floats:
    """Candidates from each lane's ``count`` highest peaks, the likeliest to be bright stars first."""
    lanes = len(maps.moduli)
    found = np.empty((lanes * count * _TILES, COLUMNS))
    total = 0
    for lane in range(lanes):
        earlier = total
        seeds = peaks(maps, lane, count)
        for rank in range(len(seeds)):
            at = _centre(folds, maps, lane, seeds[rank, 0], seeds[rank, 1])
            tiles = _tiles(folds, maps, lens, lane, at)
            for tile in range(len(tiles)):
                tiles[tile, RANK] = rank
                if tiles[tile, CHANCE] >= _LEAST_CHANCE and not _merge(found[:earlier], tiles[tile]):
                    for column in range(COLUMNS):
                        found[total, column] = tiles[tile, column]
                    total += 1
    merit = np.empty(total)
    for k in range(total):
        merit[k] = -promise(found, k)
    return take_rows(found, merit)


@inline
def promise(candidates: Floats, k: int) -> float:
    """The chance that a candidate is a star bright enough to be one of the index's anchors."""
    return float(candidates[k, CHANCE] / (1 + (candidates[k, RANK] / 7) ** 2))


@kernel
def take_rows(rows: Floats, keys: Floats) -> Floats:
    """The first ``len(keys)`` rows, in ascending order of their keys."""
    order = ascending(keys)
    taken = np.empty((len(keys), rows.shape[1]))
    for k in range(len(keys)):
        for column in range(rows.shape[1]):
            taken[k, column] = rows[order[k], column]
    return taken


@kernel
def _centre(folds: Floats, maps: Maps, lane: int, x: float, y: float) -> Place:
    at = locate(maps.spot.taps, x, y)
    for _ in range(2):
        flux, dx, dy, _, _ = probe(folds, lane, maps.moduli[lane], maps.spot, at)
        flux = max(flux - maps.floor[lane], maps.noise[lane])
        at = locate(
            maps.spot.taps, at.x + max(-0.4, min(dx / flux, 0.4)), at.y + max(-0.4, min(dy / flux, 0.4))
        )
    return at


@kernel
def _tiles(folds: Floats, maps: Maps, lens: Lens, lane: int, at: Place) -> Floats:
    """The likeliest tiles for the peak at ``at``, as candidates."""
    moduli, snr, wrap, floor, noises = maps.moduli, maps.snr, maps.wrap, maps.floor, maps.noise
    p, lanes, noise = moduli[lane], len(moduli), noises[lane]
    flux = max(probe(folds, lane, p, maps.spot, at)[0] - floor[lane], noise)
    of_flux, of_x, of_y, _ = energies(maps.spot.energy, at)
    # These turn a flux times an offset into the units of flux noise.
    gain_x, gain_y = math.sqrt(of_x / of_flux), math.sqrt(of_y / of_flux)
    least = max(0.7, 0.55 * flux / noise - 1.5) * noise
    best = np.zeros((_TILES, COLUMNS))
    weakest, total = 0, 0.0
    first_column, first_row = math.floor(2 * at.x + 0.5), math.floor(2 * at.y + 0.5)
    for top in range(p if first_row < 0 else 0, int(lens.height) - (first_row + 1) // 2, p):
        for left in range(p if first_column < 0 else 0, int(lens.width) - (first_column + 1) // 2, p):
            column, row = np.uint32(first_column + 2 * left), np.uint32(first_row + 2 * top)
            lit = True
            for other in range(lanes):
                seen = snr[other, np.uint32(wrap[other, row]), np.uint32(wrap[other, column])] * noises[other]
                lit &= (other == lane) | (seen >= least)
            if not lit:
                continue
            there = Place(at.column + left, at.row + top, at.phase_x, at.phase_y, at.x + left, at.y + top)
            odds, weight, sum_flux, sum_x, sum_y = 1.0, 1.0, flux, 0.0, 0.0
            for other in range(lanes):
                if other != lane:
                    seen, dx, dy, _, _ = probe(folds, other, moduli[other], maps.spot, there)
                    seen -= floor[other]
                    slope2 = (dx * gain_x) ** 2 + (dy * gain_y) ** 2
                    density = maps.density[other, level_of(seen / noises[other])]
                    agreement, trust = _agreement(flux, noise, seen, slope2, noises[other], density)
                    odds, weight = odds * agreement, weight + trust
                    sum_flux, sum_x, sum_y = sum_flux + trust * seen, sum_x + trust * dx, sum_y + trust * dy
            total += odds
            if odds > best[weakest, CHANCE]:
                best[weakest, X], best[weakest, Y] = there.x + sum_x / sum_flux, there.y + sum_y / sum_flux
                best[weakest, FLUX], best[weakest, NOISE] = sum_flux / weight, noise / math.sqrt(weight)
                best[weakest, ERROR] = math.hypot(noise * math.sqrt(weight) / sum_flux / gain_x, 0.05)
                best[weakest, CHANCE] = odds
                for k in range(_TILES):
                    if best[k, CHANCE] < best[weakest, CHANCE]:
                        weakest = k
    # The peak may be noise, or a blend of two stars that no tile matches.
    doubt = lens.width * lens.height / p**2 * (0.05 + 60 * math.exp(-0.4 * (flux / noise) ** 2))
    for k in range(_TILES):
        best[k, CHANCE] /= total + doubt
    return best


@inline
def _agreement(
    flux: float, noise: float, seen: float, slope2: float, its_noise: float, density: float
) -> tuple[float, float]:
    """The odds that another lane shows the same star and not chance, and how far to trust its view."""
    spread = its_noise**2 + 0.25 * seen**2
    chance = density * STEPS / math.hypot(its_noise, SCATTER * seen)
    chance *= math.exp(-slope2 / (2 * spread)) / (2 * math.pi * spread) + 0.02 / spread
    misfit, variance = (seen - flux) ** 2 + slope2, noise**2 + its_noise**2
    alone = (1 - _BLEND_RATE) * _bell3(misfit, variance + (_ALONE * flux) ** 2) / chance
    blended = _BLEND_RATE * _bell3(misfit, 2 * variance + (_BLENDED * flux) ** 2) / chance
    hidden = 1.0 if seen > flux else 0.0
    odds = alone + blended + hidden + 1e-9
    return odds, (alone + 0.5 * blended) / odds


@inline
def _bell3(distance2: float, variance: float) -> float:
    scale = 2 * math.pi * variance
    return math.exp(-distance2 / (2 * variance)) / (scale * math.sqrt(scale))


@inline
def _merge(found: Floats, new: Floats) -> bool:
    """Pool a candidate with another lane's view of the same star, if there is one."""
    for k in range(len(found)):
        if abs(found[k, X] - new[X]) < 0.5 and abs(found[k, Y] - new[Y]) < 0.5:
            share = new[CHANCE] / (new[CHANCE] + found[k, CHANCE])
            chance = 1 - (1 - new[CHANCE]) * (1 - found[k, CHANCE])
            for column in range(COLUMNS):
                found[k, column] += share * (new[column] - found[k, column])
            found[k, CHANCE] = chance
            return True
    return False


@kernel
def prominence(maps: Maps) -> float:
    """How well the filter's width suits the stars: the sum of the log heights of the highest peaks."""
    total = 0.0
    for lane in range(len(maps.moduli)):
        highest = peaks(maps, lane, 4)
        for k in range(len(highest)):
            total += math.log(highest[k, 2])
    return total
