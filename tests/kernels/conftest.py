import importlib.util
import shutil
import sys
from pathlib import Path

import numba
import pytest


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the tiny kernels afresh, as a new process would. Their cache is in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = shutil.copy(Path(__file__).with_name("tiny_kernels.py"), tmp_path)

    def start():
        spec = importlib.util.spec_from_file_location("tiny_kernels", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny_kernels", module)
        spec.loader.exec_module(module)
        # Numba keeps one object for each type's name, and a pickle wants that object's class.
        monkeypatch.setattr(module.ANY_WIDTH, "block", module.Sheet)
        monkeypatch.setattr(module.ONE_COLUMN, "block", module.Sheet)
        return module

    return start
