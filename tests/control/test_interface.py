"""What `Controller` takes, and what it refuses."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import plants
import rtmatch
from tests.control.rigs import Rig, fit_rig, model_of

PREVIEW = np.array([0.01, 0.02, 0.03])


def first_input(y, reference, name="pendulum", p=None):
    return rtmatch.Controller(model_of(name), 10).step(y, reference, p)


@pytest.mark.parametrize(
    "reference",
    [
        PREVIEW.tolist(),
        PREVIEW[:, None],
        np.r_[PREVIEW, [0.03] * 50],
        np.repeat(PREVIEW, 2)[::2],
        PREVIEW[::-1].copy()[::-1],
        PREVIEW.astype(">f8"),
        pickle.loads(pickle.dumps(PREVIEW)),
        pd.Series(PREVIEW),
    ],
)
@pytest.mark.parametrize(
    "y", [0, 0.0, np.float32(0), [0], np.zeros(1), np.zeros((1, 1)), np.array(0.0)]
)
def test_every_spelling_of_a_sample_gives_the_same_input(y, reference):
    assert first_input(y, reference) == first_input(0.0, PREVIEW)


def test_one_number_is_the_setpoint_of_every_output():
    wishes = np.asfortranarray(np.full((3, 2), 0.5))
    assert (first_input([0, 0], 0.5, "bilinear") == first_input([0, 0], wishes, "bilinear")).all()


def test_a_preview_of_p_is_used():
    def error(rows):
        plant, total = plants.make("lpv"), 0.0
        controller = rtmatch.Controller(model_of("lpv"), move_weight=10)
        for t in range(300):
            plant.apply(controller.step(plant.measure(), 1.0, plant.scheduling_preview(rows)))
            total += (t > 50) * (plant.measure()[0] - 1) ** 2
        return total

    assert error(20) < 0.2 * error(1)


def test_a_returned_input_is_the_callers_own():
    controller, twin = (rtmatch.Controller(model_of("pendulum")) for _ in range(2))
    first, kept = controller.step(0.0, 1.0), twin.step(0.0, 1.0)
    assert first.shape == (1,)
    first[:] = 99
    assert controller.step(0.0, 1.0) == twin.step(0.0, 1.0) != kept


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_goes_on_alone_from_the_same_state(duplicate):
    controller = rtmatch.Controller(model_of("pendulum"), u_max=8)
    y = rtmatch.closed_loop(controller, plants.make("pendulum"), 0.5, 20).y[-1]
    twin = duplicate(controller)
    expected = controller.step(y, 0.5)
    controller.update(u_max=-1)
    del controller
    assert twin.step(y, 0.5) == expected


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 10**6}, "from 1 to 2000"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": 1}, "takes 2 samples"),
        ({"mode": "follow"}, '"track" or "match"'),
        ({"u_min": 1, "u_max": -1}, "u_min <= u_max"),
        ({"u_min": np.inf}, "no finite value"),
        ({"u_max": np.nan}, "u_max holds NaN"),
        ({"u_max": [1, 2]}, "one a channel"),
        ({"du_max": -1}, "positive"),
        ({"y_min": 2, "y_max": 1}, "y_min <= y_max"),
        ({"move_weight": -1}, "0 or more"),
        ({"output_weight": np.inf}, "finite"),
        ({"input_weight": "a lot"}, "real numbers"),
        ({"time_budget": 0}, "positive"),
        ({"tolerance": np.nan}, "positive"),
    ],
)
def test_bad_set_up_names_its_cause(settings, cause):
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        rtmatch.Controller(model_of("pendulum"), **settings)


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("pendulum", (np.zeros(2), 0.0), "y has 2 rows"),
        ("pendulum", (0.0, np.zeros((4, 2))), "reference has shape"),
        ("pendulum", (0.0, np.zeros(0)), "reference is empty"),
        ("pendulum", (None, 0.0), "y is missing"),
        ("pendulum", (0.0, 0.0, 1.0), "no scheduling signal"),
        ("bilinear", (0.0, 0.0), "y has shape"),
        ("bilinear", (np.zeros(2), np.zeros(3)), "reference has shape"),
        ("lpv", (0.0, 0.0), "depends on p1"),
    ],
)
def test_a_sample_of_the_wrong_shape_is_refused_and_leaves_no_trace(name, arguments, cause):
    model = model_of(name)
    controller, twin = (rtmatch.Controller(model) for _ in range(2))
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        controller.step(*arguments)
    good = np.full(model.ny, 0.1), 0.2, 0.3 if model.n_p else None
    assert (controller.step(*good) == twin.step(*good)).all()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (([0], [0, 0]), "u_past has 1 rows"),
        (([0, 0], [0, np.nan]), "y_past is not finite"),
        (([0, 0],), "y_past is missing"),
    ],
)
def test_reset_refuses_a_bad_past(rows, cause):
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        rtmatch.Controller(model_of("pendulum")).reset(*rows)


def test_only_the_newest_rows_of_a_reset_count():
    u, y, _ = plants.record(plants.make("pendulum"), 50)
    long, short = (rtmatch.Controller(model_of("pendulum")) for _ in range(2))
    long.reset(u[:-1], y[5:-1])
    short.reset(u[-3:-1], y[-3:-1])
    assert long.step(y[-1], 0.2) == short.step(y[-1], 0.2)


def test_closed_loop_refuses_another_plant():
    controller = rtmatch.Controller(fit_rig(Rig(lambda y, u: 0.5 * y[0] + u[0])))
    with pytest.raises(rtmatch.RtmatchError, match="2 inputs and 4 outputs"):
        rtmatch.closed_loop(controller, plants.make("four-tanks"), 0.0, 5)
