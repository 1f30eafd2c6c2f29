"""Unfold the peaks of the filtered folds into candidate stars.

A peak in one lane could come from any tile of the picture. The other lanes say which: at the right tile
they show the same flux at the same sub-pixel position. That is the Chinese remainder theorem, made soft.
"""

import math

import numpy as np

from starfold.decoder.candidates.maps import SCATTER, STEPS, Maps, half_step, level_of
from starfold.decoder.candidates.probes import Probe, lay, read
from starfold.decoder.candidates.record import CANDIDATE, in_order, promise
from starfold.decoder.clean.folds import Folds
from starfold.decoder.deadline import now
from starfold.decoder.jit import inline, kernel, part
from starfold.decoder.pose import Lens
from starfold.decoder.robust import ascending, clamp
from starfold.decoder.room import empty, zeros
from starfold.decoder.simd import next_over
from starfold.decoder.spot.model import LEAST_REACH
from starfold.decoder.spot.stamps import Stamps, most_blocks, new_stamps
from starfold.support.arrays import Array

#: Peaks lower than this are noise more often than not, and tiles less likely than this are not listed.
_LEAST_SNR, _LEAST_CHANCE = 1.8, 0.002
#: Tiles kept for each peak.
_TILES = 24
#: A peak with so many tiles to look through is worth a look at the clock.
_MANY_TILES = 10_000
#: How two lanes' views of one star differ, as a share of its flux: alone, and with a neighbour on one.
_ALONE, _BLENDED = 0.03, 0.25
#: The share of stars that have such a neighbour.
_BLEND_RATE = 0.2
#: A peak is a ripple on a planet or a trail if the ground on two opposite sides is this share as high.
_SHOULDER = 0.7
#: No position is surer than this, in pixels, since the filter's spot is only near the true one.
_LEAST_ERROR = 0.05

_PEAK = np.dtype([("x", "f8"), ("y", "f8"), ("snr", "f8")])


@part
def _peaks(maps: Maps, lane: int, p: int, count: int) -> Array:
    """A lane's highest point-like peaks, highest first."""
    span, snr = 2 * p, maps.snr[lane]
    ring = int(5 * maps.spot.sigma + 2.5 + 1.5 * math.hypot(maps.streak[0], maps.streak[1]))
    found, total, bar = empty(count + 1, _PEAK), 0, _LEAST_SNR
    # From the highest row down, the bar is soon over all the rest.
    for row in ascending(maps.tops[lane, :span])[::-1]:
        if maps.tops[lane, row] <= bar:
            break
        after = next_over(snr, row, 0, span, bar)
        while after < span:
            column, after = after, next_over(snr, row, after + 1, span, bar)
            height = snr[row, column]
            up, down = row - 1 if row else span - 1, row + 1 if row + 1 < span else 0
            left, right = column - 1 if column else span - 1, column + 1 if column + 1 < span else 0
            earlier = max(max(snr[row, left], snr[up, left]), max(snr[up, column], snr[up, right]))
            later = max(max(snr[row, right], snr[down, left]), max(snr[down, column], snr[down, right]))
            if (height <= bar) | (earlier >= height) | (later > height):
                continue
            shoulder = 0.0
            for dy, dx in ((0, ring), (ring, 0), (ring, ring), (ring, -ring)):
                before = snr[(row - dy) % span, (column - dx) % span]
                shoulder = max(shoulder, min(before, snr[(row + dy) % span, (column + dx) % span]))
            if shoulder < _SHOULDER * height:
                place = total
                while place > 0 and found[place - 1].snr < height:
                    found[place] = found[place - 1]
                    place -= 1
                found[place].x, found[place].y, found[place].snr = column / 2, row / 2, height
                total = min(total + 1, count)
                bar = found[count - 1].snr if total == count else bar
    return found[:total]


@kernel
def unfold(folds: Folds, maps: Maps, lens: Lens, count: int) -> Array:
    """Candidates from each lane's ``count`` highest peaks, the likeliest to be bright stars first."""
    lanes, length = len(folds.moduli), math.sqrt(maps.streak[0] ** 2 + maps.streak[1] ** 2)
    found, tiles = empty(lanes * count * _TILES, CANDIDATE), zeros(_TILES, CANDIDATE)
    stamps, total = new_stamps(most_blocks(maps.spot, length, LEAST_REACH)), 0
    for lane in range(lanes):
        p = folds.moduli[lane]
        earlier, peaks = total, _peaks(maps, lane, p, count)
        lit = empty(((int(lens.width) // p + 2) * (int(lens.height) // p + 2), 2), np.int32)
        for rank in range(len(peaks)):
            x, y, flux, probe = peaks[rank].x, peaks[rank].y, 0.0, Probe(0.0, 0.0, 0, 0.0, 0.0, 0.0, 0.0)
            for _ in range(3):
                probe = lay(maps, x, y, stamps)
                flux, dx, dy = read(folds, lane, stamps, probe, 0, 0)
                flux = max(flux - maps.floor[lane], maps.noise[lane])
                x, y = x + clamp(dx / flux, 0.4), y + clamp(dy / flux, 0.4)
            corners = lit[: _lit_tiles(folds, maps, lens, lane, probe, flux, lit)]
            if (len(lit) > _MANY_TILES or len(corners) > _TILES) and now() > folds.deadline:
                return found[:0]
            for k in range(_weigh_tiles(folds, maps, lens, lane, stamps, probe, flux, corners, tiles)):
                tiles[k].rank = rank
                if tiles[k].chance >= _LEAST_CHANCE and not _merge(found, earlier, tiles, k):
                    found[total] = tiles[k]
                    total += 1
    merit = empty(total)
    for k in range(total):
        merit[k] = -promise(found[k].chance, found[k].rank)
    return in_order(found, merit)


@part
def _lit_tiles(
    folds: Folds, maps: Maps, lens: Lens, lane: int, probe: Probe, flux: float, corners: Array
) -> int:
    """List the left and top of each tile where all other lanes have about half of a peak's flux."""
    wrap, snr, noises, p = folds.wrap, maps.snr, maps.noise, folds.moduli[lane]
    least = max(0.7, 0.55 * flux / noises[lane] - 1.5) * noises[lane]
    column, row = math.floor(2 * probe.x + 0.5), math.floor(2 * probe.y + 0.5)
    first, start, count = 0 if lane else 1, p if column < 0 else 0, 0
    steps = empty(max(int(lens.width) - (column + 1) // 2 - start + p - 1, 0) // p, np.uint32)
    for k in range(len(steps)):
        steps[k] = half_step(wrap, first, column + 2 * (start + k * p))
    for top in range(p if row < 0 else 0, int(lens.height) - (row + 1) // 2, p):
        # Most tiles are dark in the first of the other lanes, and free of branches they are soon passed.
        line, bar = half_step(wrap, first, row + 2 * top), np.float32(least / noises[first])
        for k in range(len(steps) if maps.tops[first, line] >= bar else 0):
            corners[count, 0], corners[count, 1] = start + k * p, top
            count += snr[first, line, steps[k]] >= bar
    for other in range(first + 1, len(noises)):
        count, listed = (count, 0) if other == lane else (0, count)
        for k in range(listed):
            left, top = corners[k, 0], corners[k, 1]
            corners[count, 0], corners[count, 1] = left, top
            there = half_step(wrap, other, row + 2 * top), half_step(wrap, other, column + 2 * left)
            count += snr[other, there[0], there[1]] * noises[other] >= least
    return count


@inline
def _weigh_tiles(
    folds: Folds,
    maps: Maps,
    lens: Lens,
    lane: int,
    stamps: Stamps,
    probe: Probe,
    flux: float,
    corners: Array,
    best: Array,
) -> int:
    """Fill ``best`` with the likeliest of some tiles for the peak under a probe. Returns how many."""
    noises, noise, count, weakest = maps.noise, maps.noise[lane], 0, 0
    sharpness = math.sqrt(2 * (probe.xx * probe.yy - probe.xy**2) / (probe.xx + probe.yy))
    # The peak may be noise, or a blend of two stars that no tile matches.
    tiles = lens.width * lens.height / folds.moduli[lane] ** 2
    total = tiles * (0.05 + 60 * math.exp(-0.4 * (flux / noise) ** 2))
    for place in range(len(corners)):
        left, top = corners[place, 0], corners[place, 1]
        odds, weight, sum_flux, sum_x, sum_y = 1.0, 1.0, flux, 0.0, 0.0
        for other in range(len(noises)):
            if other != lane:
                seen, dx, dy = read(folds, other, stamps, probe, left, top)
                seen -= maps.floor[other]
                slope2 = probe.xx * dx * dx + 2 * probe.xy * dx * dy + probe.yy * dy * dy
                density = maps.terms[other, level_of(seen / noises[other])].density
                agreement, trust = _agreement(flux, noise, seen, slope2, noises[other], density)
                odds, weight = odds * agreement, weight + trust
                sum_flux, sum_x, sum_y = sum_flux + trust * seen, sum_x + trust * dx, sum_y + trust * dy
        total += odds
        if odds >= _LEAST_CHANCE * total and (count < len(best) or odds > best[weakest].chance):
            tile, count = best[count if count < len(best) else weakest], min(count + 1, len(best))
            tile.x, tile.y = probe.x + left + sum_x / sum_flux, probe.y + top + sum_y / sum_flux
            tile.flux, tile.noise, tile.chance = sum_flux / weight, noise / math.sqrt(weight), odds
            tile.error = math.sqrt((tile.noise / tile.flux / sharpness) ** 2 + _LEAST_ERROR**2)
            for k in range(count if count == len(best) else 0):
                weakest = k if best[k].chance < best[weakest].chance else weakest
    for k in range(count):
        best[k].chance /= total
    return count


@inline
def _agreement(
    flux: float, noise: float, seen: float, slope2: float, its_noise: float, density: float
) -> tuple[float, float]:
    """The odds that another lane shows the same star and not chance, and how far to trust its view."""
    spread = its_noise**2 + 0.25 * seen**2
    chance = density * STEPS / math.sqrt(its_noise**2 + (SCATTER * seen) ** 2)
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
def _merge(found: Array, count: int, tiles: Array, which: int) -> bool:
    """Pool a tile with another lane's view of the same star, if there is one among the first ``count``."""
    new = tiles[which]
    reach = max(0.5, 1.5 * new.error)
    for k in range(count):
        old = found[k]
        if abs(old.x - new.x) < reach and abs(old.y - new.y) < reach:
            share = new.chance / (new.chance + old.chance)
            old.x, old.y = old.x + share * (new.x - old.x), old.y + share * (new.y - old.y)
            old.flux, old.rank = (
                old.flux + share * (new.flux - old.flux),
                old.rank + share * (new.rank - old.rank),
            )
            old.error, old.noise = min(old.error, new.error), min(old.noise, new.noise)
            old.chance = 1 - (1 - new.chance) * (1 - old.chance)
            return True
    return False
