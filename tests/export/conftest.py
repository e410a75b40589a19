import os
import shutil

import pytest


@pytest.fixture(scope="session")
def need():
    """Skip for want of a program on a user's machine, but fail in CI."""

    def check(*programs):
        if missing := [program for program in programs if not shutil.which(program)]:
            stop = pytest.fail if os.environ.get("RTMATCH_REQUIRE_COMPILERS") else pytest.skip
            stop(f"{missing[0]} is not installed")

    return check


@pytest.fixture(autouse=True)
def _c_compiler(need):
    need("cc")
