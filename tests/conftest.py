import collections
import gc
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.sweeps import FULL

# Each core has a worker already, so threads of the linear algebra library would only spin. NumPy reads this on import.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.getoption("dist", None) == "load":  # A worker that runs out of tests takes some of another's.
        config.option.dist = "worksteal"


def pytest_collection_modifyitems(config, items):
    """Leave the slow tests out, unless the run is full or picks its own tests by marker, name or path."""
    if FULL or config.option.markexpr or config.option.keyword or config.args_source is config.ArgsSource.ARGS:
        return
    cases_so_far = collections.defaultdict(itertools.count)

    def is_quick(item):
        slow = item.get_closest_marker("slow")
        if slow is None:
            return True
        return "but_one_in" in slow.kwargs and next(cases_so_far[item.function]) % slow.kwargs["but_one_in"] == 0

    quick = {item: is_quick(item) for item in items}
    config.hook.pytest_deselected(items=[item for item in items if not quick[item]])
    items[:] = filter(quick.get, items)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()  # The modules and the tests last for the whole run, so later collections need not visit them.


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("ANNUITAS_PUBLIC_DATA")
    if not folder:
        pytest.skip("set ANNUITAS_PUBLIC_DATA to the folder of publishers' files, which we may not redistribute")
    return Path(folder).resolve()
