from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold import reference
from starfold.geometry import Geometry
from starfold.packet import Fault


@pytest.fixture
def export(starfold):
    """Frame 0 is cut off and frame 1 is flagged. Every pixel of frame ``n`` is ``n``."""
    packets = [reference.packet(np.full((6, 6), n), Geometry(6, 6, (2, 3)), frame=n) for n in range(4)]
    packets[1] = replace(packets[1], faults=Fault.SHORT_LINE)
    Path("night.sfm").write_bytes(bytes(packets[0])[:-9] + b"".join(map(bytes, packets[1:])))
    return lambda *options: starfold("export", "night.sfm", "-o", "frame.npz", *options)


@pytest.mark.parametrize(("options", "frame"), [((), 2), (("--frame", 3), 3)])
def test_the_first_good_frame_or_the_one_asked_for(export, options, frame):
    result = export(*options)
    assert result.status == 0
    assert ("damaged" in result.err) == (not options)
    with np.load("frame.npz") as saved:
        assert saved["fold_3"].tolist() == [[4 * frame] * 3] * 3


@pytest.mark.parametrize(
    ("frame", "cause"), [(0, "damaged or cut off"), (1, "short line"), (4, "from 0 to 3")]
)
def test_a_frame_that_is_not_there_is_refused(export, frame, cause):
    result = export("--frame", frame)
    assert (result.status, result.err.count("\n"), Path("frame.npz").exists()) == (2, 1, False)
    assert cause in result.err
