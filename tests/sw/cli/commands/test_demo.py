import re
from pathlib import Path

import numpy as np
from PIL import Image


def test_the_demo_runs_the_gateware_and_finds_the_attitude(starfold):
    result = starfold("demo")
    assert result.status == 0
    assert "640,000 pixels" in result.out
    assert "1,637 measurements are bit-exact" in result.out
    truth, found = re.findall(r"RA (\S+)  Dec (\S+)  roll (\S+)", result.out)
    assert np.allclose(np.array(found, float), np.array(truth, float), rtol=0, atol=0.01)
    assert float(re.search(r"error +(\S+) arcsec", result.out)[1]) < 3
    assert [path.name for path in Path().iterdir()] == ["starfold-demo.png"]
    assert np.asarray(Image.open("starfold-demo.png")).std() > 50


def test_the_reference_engine_claims_nothing_of_the_gateware(starfold):
    result = starfold("demo", "--engine", "reference", "--seed", 7, "-o", "seven.svg")
    assert result.status == 0
    assert "bit-exact" not in result.out
    assert Path("seven.svg").exists()
