import gc
import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def lean_process():
    """Keep parallel workers from competing for cores, and garbage collection short."""
    gc.freeze()  # the modules and the collected tests stay until the end
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real panels, which are not ours to distribute."""
    folder = os.environ.get("SKFACTOR_DATA")
    if not folder:
        pytest.skip("set SKFACTOR_DATA to the folder of real panels")
    return Path(folder)
