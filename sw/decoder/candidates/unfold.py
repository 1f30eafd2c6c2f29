"""Unfold the peaks of the filtered folds into candidate stars.

A peak in one lane could come from any tile of the picture. The other lanes say which: at the right tile
they show the same flux at the same sub-pixel position. That is the Chinese remainder theorem, made soft.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.maps import SCATTER, STEPS, Maps, half_step, level_of
from starfold.decoder.candidates.record import CANDIDATE, in_order, promise
from starfold.decoder.clean.folds import MARGIN, Folds
from starfold.decoder.jit import inline, kernel, part, routine, whole
from starfold.decoder.pose import Lens
from starfold.decoder.robust import clamp
from starfold.decoder.spot.model import LEAST_REACH, PIXEL, SCRATCH, most_pixels, stamp
from starfold.support.arrays import Array, Floats

#: Peaks lower than this are noise more often than not, and tiles less likely than this are not listed.
_LEAST_SNR, _LEAST_CHANCE = 1.8, 0.002
#: Tiles kept for each peak.
_TILES = 24
#: How two lanes' views of one star differ, as a share of its flux: alone, and with a neighbour on one.
_ALONE, _BLENDED = 0.03, 0.25
#: The share of stars that have such a neighbour.
_BLEND_RATE = 0.2
#: A peak is a ripple on a planet or a trail if the ground on two opposite sides is this share as high.
_SHOULDER = 0.7
#: No position is surer than this, in pixels, since the filter's spot is only near the true one.
_LEAST_ERROR = 0.05

_PEAK = np.dtype([("x", "f8"), ("y", "f8"), ("snr", "f8")])


class _Probe(NamedTuple):
    """Where a stamp was laid, its pixels' count, its energy, and its slopes' products over that."""

    x: float
    y: float
    pixels: int
    energy: float
    xx: float
    xy: float
    yy: float


@part
def _peaks(maps: Maps, lane: int, p: int, count: int) -> Array:
    """A lane's highest point-like peaks, highest first."""
    span, snr = 2 * p, maps.snr[lane]
    ring = int(5 * maps.spot.sigma + 2.5 + 1.5 * math.hypot(maps.streak[0], maps.streak[1]))
    found, total, bar = np.empty(count + 1, _PEAK), 0, _LEAST_SNR
    for row in range(span):
        for column in range(span):
            height = snr[row, column]
            if height <= bar:
                continue
            up, down = row - 1 if row else span - 1, row + 1 if row + 1 < span else 0
            left, right = column - 1 if column else span - 1, column + 1 if column + 1 < span else 0
            before = max(snr[row, left], snr[up, left], snr[up, column], snr[up, right])
            after = max(snr[row, right], snr[down, left], snr[down, column], snr[down, right])
            if before >= height or after > height:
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
    lanes, length = len(folds.moduli), math.hypot(maps.streak[0], maps.streak[1])
    found, tiles = np.empty(lanes * count * _TILES, CANDIDATE), np.zeros(_TILES, CANDIDATE)
    pixels, scratch = np.empty(most_pixels(maps.spot, length, LEAST_REACH), PIXEL), np.zeros(SCRATCH)
    lefts, total = np.empty((3, int(lens.width) // folds.moduli.min() + 2), np.uint32), 0
    for lane in range(lanes):
        earlier, peaks = total, _peaks(maps, lane, folds.moduli[lane], count)
        for rank in range(len(peaks)):
            probe = _lay(maps, peaks[rank].x, peaks[rank].y, pixels, scratch)
            for _ in range(2):
                flux, dx, dy = _read(folds.sums, folds.wrap, lane, pixels, probe, 0, 0)
                flux = max(flux - maps.floor[lane], maps.noise[lane])
                x, y = probe.x + clamp(dx / flux, 0.4), probe.y + clamp(dy / flux, 0.4)
                probe = _lay(maps, x, y, pixels, scratch)
            _weigh_tiles(folds, maps, lens, lane, pixels, probe, lefts, tiles)
            for k in range(_TILES):
                tiles[k].rank = rank
                if tiles[k].chance >= _LEAST_CHANCE and not _merge(found, earlier, tiles, k):
                    found[total] = tiles[k]
                    total += 1
    merit = np.empty(total)
    for k in range(total):
        merit[k] = -promise(found[k].chance, found[k].rank)
    return in_order(found, merit)


@routine
def _lay(maps: Maps, x: float, y: float, pixels: Array, scratch: Floats) -> _Probe:
    """Lay a stamp, ``MARGIN`` down and across, whose slopes read nothing of a star that is in its place."""
    at, start = (MARGIN + x, MARGIN + y), whole(0)
    count = stamp(pixels, start, at, maps.spot, maps.streak, LEAST_REACH, (1 << 20, 1 << 20), scratch)
    energy = with_x = with_y = xx = xy = yy = 0.0
    for k in range(count):
        share = pixels[k].share
        energy, with_x, with_y = (
            energy + share**2,
            with_x + share * pixels[k].by_x,
            with_y + share * pixels[k].by_y,
        )
    for k in range(count):
        pixel = pixels[k]
        pixel.by_x -= with_x / energy * pixel.share
        pixel.by_y -= with_y / energy * pixel.share
        xx, xy, yy = xx + pixel.by_x**2, xy + pixel.by_x * pixel.by_y, yy + pixel.by_y**2
    return _Probe(x, y, count, energy, xx / energy + 1e-6, xy / energy, yy / energy + 1e-6)


@inline
def _read(
    sums: Floats, wrap: Array, lane: int, pixels: Array, probe: _Probe, left: int, top: int
) -> tuple[float, float, float]:
    """The flux of a spot in one lane and one tile, and that flux times its offsets, by least squares."""
    flux = along_x = along_y = 0.0
    for k in range(probe.pixels):
        pixel = pixels[k]
        value = sums[lane, wrap[lane, np.uint32(top + pixel.y)], wrap[lane, np.uint32(left + pixel.x)]]
        flux, along_x, along_y = (
            flux + value * pixel.share,
            along_x + value * pixel.by_x,
            along_y + value * pixel.by_y,
        )
    scale = 1 / (probe.energy * (probe.xx * probe.yy - probe.xy**2))
    dx, dy = probe.yy * along_x - probe.xy * along_y, probe.xx * along_y - probe.xy * along_x
    return flux / probe.energy, dx * scale, dy * scale


@routine
def _weigh_tiles(
    folds: Folds, maps: Maps, lens: Lens, lane: int, pixels: Array, probe: _Probe, lefts: Array, best: Array
) -> None:
    """Fill ``best`` with the likeliest tiles for the peak under a probe. ``lefts`` is room for a row."""
    sums, wrap, snr, floor, noises = folds.sums, folds.wrap, maps.snr, maps.floor, maps.noise
    p, lanes, noise = folds.moduli[lane], len(folds.moduli), noises[lane]
    flux = max(_read(sums, wrap, lane, pixels, probe, 0, 0)[0] - floor[lane], noise)
    # A tile is read closely only if each other lane has about half of this flux there.
    least = max(0.7, 0.55 * flux / noise - 1.5) * noise
    sharpness = math.sqrt(2 * (probe.xx * probe.yy - probe.xy**2) / (probe.xx + probe.yy))
    for k in range(len(best)):
        best[k].chance = 0.0
    weakest, total = 0, 0.0
    column, row = math.floor(2 * probe.x + 0.5), math.floor(2 * probe.y + 0.5)
    first, count = 0 if lane else 1, 0
    for left in range(p if column < 0 else 0, int(lens.width) - (column + 1) // 2, p):
        lefts[0, count], lefts[1, count], count = left, half_step(wrap, first, column + 2 * left), count + 1
    for top in range(p if row < 0 else 0, int(lens.height) - (row + 1) // 2, p):
        # Most tiles are dark in the first of the other lanes, and free of branches they are soon passed.
        line, bar, kept = snr[first, half_step(wrap, first, row + 2 * top)], least / noises[first], 0
        for k in range(count):
            lefts[2, np.uint64(kept)], kept = lefts[0, k], kept + (line[lefts[1, k]] >= bar)
        for place in range(kept):
            left, lit = int(lefts[2, place]), True
            for other in range(first + 1, lanes):
                there = half_step(wrap, other, row + 2 * top), half_step(wrap, other, column + 2 * left)
                lit &= (other == lane) | (snr[other, there[0], there[1]] * noises[other] >= least)
            if not lit:
                continue
            odds, weight, sum_flux, sum_x, sum_y = 1.0, 1.0, flux, 0.0, 0.0
            for other in range(lanes):
                if other != lane:
                    seen, dx, dy = _read(sums, wrap, other, pixels, probe, left, top)
                    seen -= floor[other]
                    slope2 = probe.xx * dx * dx + 2 * probe.xy * dx * dy + probe.yy * dy * dy
                    density = maps.density[other, level_of(seen / noises[other])]
                    agreement, trust = _agreement(flux, noise, seen, slope2, noises[other], density)
                    odds, weight = odds * agreement, weight + trust
                    sum_flux, sum_x, sum_y = sum_flux + trust * seen, sum_x + trust * dx, sum_y + trust * dy
            total += odds
            if odds > best[weakest].chance:
                tile = best[weakest]
                tile.x, tile.y = probe.x + left + sum_x / sum_flux, probe.y + top + sum_y / sum_flux
                tile.flux, tile.noise, tile.chance = sum_flux / weight, noise / math.sqrt(weight), odds
                tile.error = math.sqrt((tile.noise / tile.flux / sharpness) ** 2 + _LEAST_ERROR**2)
                for k in range(len(best)):
                    if best[k].chance < best[weakest].chance:
                        weakest = k
    # The peak may be noise, or a blend of two stars that no tile matches.
    doubt = lens.width * lens.height / p**2 * (0.05 + 60 * math.exp(-0.4 * (flux / noise) ** 2))
    for k in range(len(best)):
        best[k].chance /= total + doubt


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
