"""No state of the compile cache stops a start, or gives a problem another one's code."""

import ctypes
import errno
import os
import subprocess
import sys

import pytest
from numba import types

from rtmatch import RtmatchError, RtmatchWarning
from rtmatch.kernels.runtime.cache import KernelCache
from rtmatch.kernels.runtime.jit import c_function, kernel
from rtmatch.kernels.runtime.variants import Variants

ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)

DAMAGE = {
    "emptied": lambda content: b"",
    "cut in its seal": lambda content: content[:10],
    "cut in half": lambda content: content[: len(content) // 2],
    "a block of zeros": lambda content: content[:500] + bytes(512) + content[1012:],
}


def widths_seen(tiny, *widths):
    """The variant for one column answers 1 whatever the sheet's width, which would show."""
    variants, seen = Variants(tiny.width, [tiny.ONE_COLUMN, tiny.ANY_WIDTH]), []
    for columns in widths:
        sheet = tiny.Sheet()
        sheet.columns = columns
        seen.append(ENTRY(variants.entry(sheet))(sheet.address, 0))
    return seen


def run_and_count_hits(tiny):
    assert tiny.doubled(1.5) == 3
    return sum(tiny.doubled.stats.cache_hits.values())


def fill_the_disk(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_mended(start, tmp_path, damage):
    assert run_and_count_hits(start()) == 0
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run_and_count_hits(start()) for _ in range(2)] == [0, 1]


def test_a_failed_write_warns_and_leaves_nothing_behind(start, tmp_path, monkeypatch):
    fill_the_disk(monkeypatch)
    with pytest.warns(RtmatchWarning, match="No space left on device.*NUMBA_CACHE_DIR"):
        assert run_and_count_hits(start()) == 0
    assert {file.suffix for file in (tmp_path / "__pycache__").iterdir()} <= {".pyc"}


def test_a_folder_in_a_files_place_costs_only_a_compile(start, tmp_path):
    run_and_count_hits(start())
    (file,) = tmp_path.rglob("*.nbc")
    file.unlink(), file.mkdir()
    with pytest.warns(RtmatchWarning, match="was not saved"):
        assert run_and_count_hits(start()) == 0


def test_a_reinstall_and_a_failed_write_do_not_mix_up_the_variants(start, tmp_path, monkeypatch):
    assert widths_seen(start(), 1) == [1]
    with (tmp_path / "tiny_kernels.py").open("a") as source:
        source.write("# a later release\n")
    with monkeypatch.context() as full, pytest.warns(RtmatchWarning):
        fill_the_disk(full)
        assert widths_seen(start(), 2) == [2]
    assert widths_seen(start(), 2, 1, 3) == [2, 1, 3]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2  # the older release's file was replaced


def test_one_variants_file_does_not_pass_for_anothers(start, tmp_path):
    widths_seen(start(), 1)
    (special,) = tmp_path.rglob("*.nbc")
    widths_seen(start(), 2)
    (general,) = set(tmp_path.rglob("*.nbc")) - {special}
    general.write_bytes(special.read_bytes())
    assert widths_seen(start(), 2) == [2]


def test_set_up_refuses_code_that_was_made_for_another_size(start, monkeypatch):
    tiny = start()
    special = types.int64(tiny.ONE_COLUMN, types.int64)
    c_function(tiny.width, special)
    load = KernelCache.load_overload
    monkeypatch.setattr(KernelCache, "load_overload", lambda self, _, to: load(self, special, to))
    assert widths_seen(tiny, 1) == [1]
    with pytest.raises(RtmatchError, match=r"made for another problem.*delete the \.nbc files"):
        widths_seen(tiny, 2)


def test_a_closure_is_refused_because_its_variables_are_in_no_key():
    gain = 2
    with pytest.raises(TypeError, match="closure"):
        kernel()(lambda x: gain * x)


def test_a_disabled_compiler_is_named(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "rtmatch", "demo", "-o", tmp_path],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("Error: NUMBA_DISABLE_JIT is set")
