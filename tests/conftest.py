import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("ANNUITAS_PUBLIC_DATA")
    if not folder:
        pytest.skip("set ANNUITAS_PUBLIC_DATA to the folder of publishers' files, which we may not redistribute")
    return Path(folder).resolve()
