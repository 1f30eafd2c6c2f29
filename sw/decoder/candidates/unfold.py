"""Unfold the peaks of the filtered folds into candidate stars.

A peak in one lane could come from any tile of the picture. The other lanes say which: at the right tile
they show the same flux at the same sub-pixel position. That is the Chinese remainder theorem, made soft.
"""

import math
from typing import NamedTuple

import numpy as np

from starfold.decoder.candidates.maps import DENSITY, STEPS, Maps, level_of
from starfold.decoder.candidates.record import CANDIDATE, in_order, promise
from starfold.decoder.clean.folds import AROUND, MARGIN, PICTURE, Folds, bucket, lanes_of, shift, summits
from starfold.decoder.deadline import is_late
from starfold.decoder.jit import kernel, part
from starfold.decoder.pose import Lens, inside
from starfold.decoder.robust import CLEAR, CLIP, MISHAP, SCATTER, Covariance, ascending, clamp, solved
from starfold.decoder.spot.model import Spot, central_streak
from starfold.decoder.spot.stamps import BOUNDLESS, LEAST_REACH, PIXEL, most_pixels, radius_of, stamp
from starfold.support.arrays import Array, Floats

#: Peaks lower than this are noise more often than not. At no height, noise gives so many for each star.
_LEAST_SNR, _NOISE_PEAKS = 1.8, 130.0
#: So many tiles are kept for each peak, and none that is less likely than this.
_TILES, _LEAST_CHANCE = 24, 0.002
#: The filter's spot is only near the true one, so no view is surer than this, in pixels or as a share.
_ALONE = 0.04
#: A peak is a ripple on a planet or a trail if the ground on two opposite sides is this share as high.
_SHOULDER = 0.7


class _Probe(NamedTuple):
    """A stamp at ``(x, y)`` whose slopes read nothing of a star that is in its place, and their products."""

    x: float
    y: float
    streak: tuple[float, float]
    pixels: Array
    energy: float
    sharpness: Covariance


@kernel
def unfold(folds: Folds, maps: Maps, lens: Lens, count: int) -> Array:
    """Candidates from each lane's ``count`` highest peaks, the likeliest to be bright stars first."""
    streak, total = central_streak(maps.spot, lens), 0
    found = np.zeros(len(folds.moduli) * count * _TILES, CANDIDATE)
    for lane in range(len(folds.moduli)):
        earlier, peaks = total, _peaks(maps, lane, 2 * folds.moduli[lane], streak, count)
        for rank in range(len(peaks)):
            probe = _lay(peaks[rank, 0], peaks[rank, 1], maps.spot, streak)
            flux, dx, dy = _read(folds, lane, probe, 0, 0)
            flux = max(flux - maps.floor[lane], maps.noise[lane])
            x, y = probe.x + clamp(dx / flux, 0.5), probe.y + clamp(dy / flux, 0.5)
            tiles = _weigh_tiles(folds, maps, lens, lane, _lay(x, y, maps.spot, streak))
            for k in range(min(len(tiles), _TILES)):
                tiles[k].rank = rank
                if not _merge(found[:earlier], tiles[k]):
                    found[total], total = tiles[k], total + 1
    merit = np.empty(total)
    for k in range(total):
        merit[k] = -promise(found[k])
    return in_order(found, merit)


@part
def _peaks(maps: Maps, lane: int, span: int, streak: tuple[float, float], count: int) -> Floats:
    """The places of a lane's highest point-like peaks, highest first."""
    snr, places, tops = maps.snr, maps.places, summits(maps.snr, maps.places, lane, span, _LEAST_SNR)
    ring = min(int(2 * (radius_of(maps.spot, LEAST_REACH) + math.hypot(streak[0], streak[1]))) + 1, MARGIN)
    depths, found, total = np.empty(len(tops)), np.empty((count, 2)), 0
    for k in range(len(tops)):
        depths[k] = -snr[bucket(places, lane, tops[k, 0], tops[k, 1])]
    for k in ascending(depths):
        x, y, shoulder = tops[k, 0], tops[k, 1], 0.0
        if total == count:
            break
        for dx, dy in AROUND:
            before = snr[bucket(places, lane, x - ring * dx, y - ring * dy)]
            shoulder = max(shoulder, min(before, snr[bucket(places, lane, x + ring * dx, y + ring * dy)]))
        if shoulder < -_SHOULDER * depths[k]:
            found[total, 0], found[total, 1], total = x / 2, y / 2, total + 1
    return found[:total]


@part
def _lay(x: float, y: float, spot: Spot, streak: tuple[float, float]) -> _Probe:
    room = np.empty(most_pixels(spot, streak, LEAST_REACH), PIXEL)
    pixels = room[: stamp(room, (x, y), spot, streak, LEAST_REACH, BOUNDLESS)]
    energy = with_x = with_y = xx = xy = yy = 0.0
    for pixel in pixels:
        energy += pixel.share**2
        with_x, with_y = with_x + pixel.share * pixel.by_x, with_y + pixel.share * pixel.by_y
    for pixel in pixels:
        pixel.by_x -= with_x / energy * pixel.share
        pixel.by_y -= with_y / energy * pixel.share
        xx, xy, yy = xx + pixel.by_x**2, xy + pixel.by_x * pixel.by_y, yy + pixel.by_y**2
    return _Probe(x, y, streak, pixels, energy, (xx / energy + 1e-6, xy / energy, yy / energy + 1e-6))


@part
def _read(folds: Folds, lane: int, probe: _Probe, left: int, top: int) -> tuple[float, float, float]:
    """The flux under a probe in the tile at ``(left, top)``, and that flux times the spot's offsets."""
    flux = by_x = by_y = 0.0
    for pixel in probe.pixels:
        seen = folds.sums[bucket(folds.places, lane, left + pixel.x, top + pixel.y)] / probe.energy
        flux, by_x, by_y = flux + seen * pixel.share, by_x + seen * pixel.by_x, by_y + seen * pixel.by_y
    dx, dy = solved(probe.sharpness, by_x, by_y)
    return flux, dx, dy


@part
def _weigh_tiles(folds: Folds, maps: Maps, lens: Lens, lane: int, probe: _Probe) -> Array:
    """The likely tiles of the peak under a probe, the likeliest first."""
    snr, places, noises, p = maps.snr, maps.places, maps.noise, folds.moduli[lane]
    flux, off_x, off_y = _read(folds, lane, probe, 0, 0)
    flux = max(flux - maps.floor[lane], noises[lane])
    own = flux, off_x, off_y
    # The peak may be noise, or a blend of two stars that no tile matches.
    tile_count = lens.width * lens.height / p**2
    total = tile_count * (MISHAP + _NOISE_PEAKS * math.exp(-((flux / noises[lane]) ** 2) / 2))
    # A tile is weighed only if all the other lanes have about half of the flux there.
    least = max(_LEAST_SNR * noises[lane], flux - CLIP * noises[lane]) / 2
    column, row, count = math.floor(2 * probe.x + 0.5), math.floor(2 * probe.y + 0.5), 0
    tiles, keys = np.zeros(2 * _TILES, CANDIDATE), np.empty(2 * _TILES)
    for top in range(0, int(lens.height), p):
        if is_late(int(tile_count) * len(probe.pixels) // _TILES, folds.deadline):
            break
        for left in range(0, int(lens.width), p):
            for other in lanes_of(places):
                dx, dy = shift(maps.mounts, lane, other, probe.x + left, probe.y + top)
                x, y = column + 2 * left + round(2 * dx), row + 2 * top + round(2 * dy)
                if other != lane and snr[bucket(places, other, x, y)] * noises[other] < least:
                    break
            else:
                if count == len(tiles):
                    tiles, count = in_order(tiles, keys), _TILES
                    for k in range(count):
                        keys[k] = -tiles[k].chance
                if inside(lens, probe.x + left, probe.y + top, -0.5):
                    _weigh(folds, maps, lane, probe, own, left, top, tiles[count])
                    keys[count], total = -tiles[count].chance, total + tiles[count].chance
                    count += tiles[count].chance >= _LEAST_CHANCE * total
    tiles, kept = in_order(tiles, keys[:count]), 0
    for tile in tiles:
        tile.chance /= total
        kept += tile.chance >= _LEAST_CHANCE
    return tiles[:kept]


@part
def _weigh(
    folds: Folds, maps: Maps, lane: int, probe: _Probe, own: Covariance, left: int, top: int, tile: np.record
) -> None:
    """Pool the lanes' views of a peak in one tile. Its ``chance`` is left as the odds that they agree."""
    (xx, xy, yy), noise, (flux, own_x, own_y) = probe.sharpness, maps.noise[lane], own
    odds, weight, sum_flux, sum_x, sum_y = 1.0, 1.0, flux, own_x, own_y
    for other in lanes_of(maps.places):
        if other != lane:
            x, y = shift(maps.mounts, lane, other, probe.x + left, probe.y + top)
            there = _lay(probe.x + x, probe.y + y, maps.spot, probe.streak) if x or y else probe
            seen, dx, dy = _read(folds, other, there, left, top)
            seen, x, y = seen - maps.floor[other], dx - own_x, dy - own_y
            density = maps.terms[other, level_of(seen / maps.noise[other]), DENSITY]
            slope2 = xx * x * x + 2 * xy * x * y + yy * y * y
            agreement, trust = _agreement(flux, noise, seen, slope2, maps.noise[other], density)
            odds, weight = odds * agreement, weight + trust
            sum_flux, sum_x, sum_y = sum_flux + trust * max(seen, 0.0), sum_x + trust * dx, sum_y + trust * dy
    x, y = shift(maps.mounts, lane, PICTURE, probe.x + left, probe.y + top)
    tile.x, tile.y = probe.x + left + x + sum_x / sum_flux, probe.y + top + y + sum_y / sum_flux
    tile.flux, tile.noise, tile.chance = sum_flux / weight, noise / math.sqrt(weight), odds
    tile.error = math.sqrt((tile.noise / tile.flux) ** 2 * (xx + yy) / 2 / (xx * yy - xy * xy) + _ALONE**2)


@part
def _agreement(
    flux: float, noise: float, seen: float, slope2: float, its_noise: float, density: float
) -> tuple[float, float]:
    """The odds that another lane shows the same star and not chance, and how far to trust its view."""
    spread = its_noise**2 + (seen / 2) ** 2
    chance = density * STEPS / math.sqrt(its_noise**2 + (SCATTER * seen) ** 2)
    chance *= (math.exp(-slope2 / (2 * spread)) + 2 * MISHAP) / (2 * math.pi * spread)
    # The star may be alone in the other lane, or have a neighbour there, or be hidden by a brighter one.
    misfit, variance = (seen - flux) ** 2 + slope2, noise**2 + its_noise**2
    alone = CLEAR * _bell3(misfit, variance + (_ALONE * flux) ** 2) / chance
    blended = (1 - CLEAR) * _bell3(misfit, 2 * variance + (SCATTER * flux) ** 2) / chance
    odds = alone + blended + (1.0 if seen > flux else 1e-9)
    return odds, (alone + blended / 2) / odds


@part
def _bell3(distance2: float, variance: float) -> float:
    scale = 2 * math.pi * variance
    return math.exp(-distance2 / (2 * variance)) / (scale * math.sqrt(scale))


@part
def _merge(found: Array, new: np.record) -> bool:
    """Pool a tile with another lane's view of the same star, if one was found."""
    reach = 0.5 + new.error
    for old in found:
        if abs(old.x - new.x) < reach and abs(old.y - new.y) < reach:
            share = new.chance / (new.chance + old.chance)
            old.x, old.y = old.x + share * (new.x - old.x), old.y + share * (new.y - old.y)
            old.flux += share * (new.flux - old.flux)
            old.rank += share * (new.rank - old.rank)
            old.error, old.noise = min(old.error, new.error), min(old.noise, new.noise)
            old.chance = 1 - (1 - new.chance) * (1 - old.chance)
            return True
    return False
