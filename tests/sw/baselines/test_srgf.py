import numpy as np
import pytest

from starfold import Camera, InputError, Measurement, reference
from starfold.baselines import srgf
from starfold.sim.scenes import sky
from starfold.sky import attitude

CAMERA = sky.REFERENCE_CAMERA


def folded(xy, flux, moduli=(26, 31), level=0):
    picture = level + sky.light(sky.Scene(CAMERA, np.eye(3), np.array(xy), np.array(flux)))
    return Measurement.from_folds([reference.fold(picture, p) for p in moduli], width=800, height=800)


def test_ten_heavy_cells_share_at_most_four_pixels_and_wrap():
    fold = np.random.default_rng(0).random((26, 26))
    fold[0, 25] += 1000
    cells, features = srgf.heavy_cells(fold, 10, 4)
    pixels = [{((x + i) % 26, (y + j) % 26) for i in (-1, 0, 1) for j in (-1, 0, 1)} for x, y in cells]
    assert len(cells) == 10
    assert max(len(a & b) for i, a in enumerate(pixels) for b in pixels[:i]) in (3, 4)
    assert features[:, 0] == pytest.approx([sum(fold[y, x] for x, y in cell) for cell in pixels])
    assert (cells[0] + features[0, 1:] + 0.5) % 26 - 0.5 == pytest.approx([25, 0], abs=0.02)


@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("moduli", [(26, 31), (49, 50), (22, 23, 25)])
@pytest.mark.parametrize("level", [0, 100])
def test_stars_are_placed_across_a_seam_and_above_a_flat_sky(tuned, moduli, level):
    xy, flux = [[25.8, 779.9], [410.2, 133.1], [655.0, 301.25]], [10_000, 9000, 8000]
    found = srgf.recover_stars(folded(xy, flux, moduli, level), tuned=tuned)
    assert found.xy[:3] == pytest.approx(np.array(xy), abs=0.05)
    assert found.flux[:3] == pytest.approx(flux, rel=0.02)


def test_the_reference_sky_is_solved_at_times_and_never_wrongly():
    tracker, verdicts = srgf.SrgfTracker(CAMERA), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        view = sky.scene(rng)
        solution = tracker.solve(sky.measure(sky.expose(sky.light(view), rng), rng, (49, 50)))
        assert solution.decode_ms > 0 and solution.solved != bool(solution.reason)
        if solution.solved:
            verdicts.append(view.is_right(solution.matrix))
            assert attitude.error_deg(solution.matrix, view.matrix)[0] < 10 / 3600
    assert len(verdicts) >= 6 and all(verdicts)


def test_an_empty_frame_has_a_reason_and_another_size_is_refused():
    empty = Measurement.from_folds([np.zeros((2, 2)), np.zeros((401, 401))], width=800, height=800)
    assert "three stars" in srgf.SrgfTracker(CAMERA).solve(empty).reason
    with pytest.raises(InputError, match="800x800"):
        srgf.SrgfTracker(Camera(640, 480, 30)).solve(empty)
