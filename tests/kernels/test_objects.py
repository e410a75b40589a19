"""Kernels read the same numbers from Python's objects in place and by the slow path."""

import pickle

import numpy as np
import pytest
from numba import types

import rtmatch
from rtmatch import RtmatchWarning
from rtmatch.kernels.runtime import objects
from rtmatch.kernels.solver.entry import python_step
from tests.control.rigs import model_of

KINDS = (types.int64, objects.python_object)
GRID = np.arange(24.0).reshape(4, 6)

# An object, the columns wanted, what the kernel returns, and the three rows that it reads.
CASES = [
    (1.5, 1, 1, [[1.5]] * 3),
    (np.float64(-2), 1, 1, [[-2]] * 3),
    (GRID[0, :2], 1, 2, [[0], [1], [1]]),
    (GRID[:2, 1], 2, 1, [[1, 7]] * 3),
    (GRID[::-1, ::3], 2, 4, [[18, 21], [12, 15], [6, 9]]),
    (np.broadcast_to(GRID[1, :2], (2, 2)), 2, 2, [[6, 7]] * 3),
    (pickle.loads(pickle.dumps(GRID[1, :2])), 2, 1, [[6, 7]] * 3),
    (None, 1, -1, 0),
    (1.5, 2, 0, 0),
    (1, 1, 0, 0),
    ([1.0], 1, 0, 0),
    (GRID, 2, 0, 0),
    (GRID[:0, :2], 2, 0, 0),
    (np.ones((1, 1, 1)), 1, 0, 0),
    (np.ones(1, "f4"), 1, 0, 0),
    (np.ones(1, "i8"), 1, 0, 0),
    (np.ones(1, ">f8"), 1, 0, 0),
    (np.ma.masked_array([1.0], [True]), 1, 0, 0),
]


def check_every_case(tiny, fill):
    for values, columns, count, rows in CASES:
        sheet = tiny.Sheet()
        sheet.rows, sheet.columns, sheet.cells = 3, columns, np.zeros((3, columns))
        assert fill(sheet.address, values) == count, values
        np.testing.assert_array_equal(sheet.cells, rows)


def test_objects_are_read_in_place(start):
    assert objects.layouts_hold()
    tiny = start()
    check_every_case(tiny, objects.without_dispatcher(tiny.fill, KINDS))


def test_objects_of_an_unknown_layout_take_the_slow_path(start, monkeypatch):
    monkeypatch.setattr(objects, "_DATA", objects._BASE)
    tiny = start()
    with pytest.warns(RtmatchWarning, match="each step takes some microseconds longer"):
        fill = objects.without_dispatcher(tiny.fill, KINDS)
    check_every_case(tiny, fill)


@pytest.mark.parametrize(
    ("field", "other"),
    [
        ("_TYPE", "_BODY"),
        ("_BODY", "_TYPE"),
        ("_DATA", "_SHAPE"),
        ("_DIMENSIONS", "_DATA"),
        ("_SHAPE", "_STRIDES"),
        ("_STRIDES", "_SHAPE"),
        ("_DTYPE", "_BASE"),
        ("_FORMAT", "_BODY"),
    ],
)
def test_every_moved_field_is_noticed(monkeypatch, field, other):
    monkeypatch.setattr(objects, field, getattr(objects, other))
    assert not objects.layouts_hold()


def test_a_controller_gives_the_same_inputs_by_the_slow_path(monkeypatch):
    def inputs():
        controller = rtmatch.Controller(model_of("lpv"))
        steps = [(0.0, 1.0, 0.2), (np.array([0.1]), GRID[0] / 9, GRID[:, 0] / 50), ([0.2], 1, [0])]
        return [controller.step(*arguments)[0] for arguments in steps]

    in_place = inputs()
    monkeypatch.setattr(objects, "layouts_hold", lambda: False)
    monkeypatch.setattr("rtmatch.control.controller.python_step", python_step.__wrapped__)
    with pytest.warns(RtmatchWarning, match="microseconds longer"):
        assert inputs() == in_place
