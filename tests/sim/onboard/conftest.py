import pytest

from starfold.errors import InputError
from starfold.sim.onboard.emulator import PROCESSORS


@pytest.fixture
def processor(request):
    """The processor that the test is parametrised with, or the Cortex-M4F."""
    chosen = PROCESSORS[getattr(request, "param", "cortex-m4f")]
    try:
        chosen.tool("gcc")
    except InputError as error:
        pytest.skip(str(error))
    return chosen
