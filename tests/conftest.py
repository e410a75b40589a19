import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of recordings of real rigs, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RTMATCH_DATA", default))
    if not folder.is_dir():
        pytest.skip("no recordings of real rigs: set RTMATCH_DATA to their folder")
    return folder.resolve()
