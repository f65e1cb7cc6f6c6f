import functools
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of other people's codes, circuits and shots, which is not distributed."""
    if not DATA.is_dir():
        pytest.skip("the outside test data is absent")
    return DATA


@pytest.fixture(scope="session")
def device():
    """Calibration snapshots by short name, `device("boston")`. Do not modify them."""
    from qiskit_ibm_runtime import fake_provider

    return functools.cache(lambda name: getattr(fake_provider, f"Fake{name.title()}")())
