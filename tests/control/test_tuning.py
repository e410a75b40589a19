"""The margins that a controller states, beside those that are measured on its compiled step."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import rtmatch
from rtmatch.cli import main
from tests.control import rigs
from tests.control.rigs import Rig, fit_rig, linear_model, rms, with_noise

STABLE = [rigs.two_lags, rigs.dead_time, rigs.inverse_response]
LAWS = [*STABLE, rigs.integrator, rigs.unstable]


def measured_sensitivity(controller, law):
    """The spectrum of the plant's input after an impulse in the load."""
    rig, inputs = Rig(law), []
    rtmatch.closed_loop(controller, rig, 0.0, 300)
    for t in range(1500):
        rig.load = 1e-3 * (t == 0)
        rig.apply(controller.step(rig.measure(), 0.0))
        inputs.append(rig.u[0, 0] / 1e-3)
    at = np.geomspace(1e-3, np.pi, 600)
    return at, np.exp(-1j * np.outer(at, np.arange(len(inputs)))) @ inputs


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("law", LAWS)
def test_the_margins_are_those_that_python_control_finds(law, horizon):
    control = pytest.importorskip("control")
    controller = rtmatch.Controller(linear_model(law), horizon, tolerance=1e-12)
    at, sensitivity = measured_sensitivity(controller, law)
    loop = control.frd(1 / sensitivity - 1, at, smooth=True)
    gains, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
    stated = controller.margins
    assert stated.sensitivity == pytest.approx(np.abs(sensitivity).max(), rel=0.01)
    assert stated.complementary_sensitivity == pytest.approx(
        np.abs(1 - sensitivity).max(), rel=0.01
    )
    assert stated.phase == pytest.approx(np.abs(phases).min(), rel=0.01)
    assert stated.delay == pytest.approx((np.radians(phases % 360) / crossovers).min(), rel=0.01)
    nyquist = -1 / (1 / sensitivity[-1].real - 1)  # python-control leaves out the last frequency
    gains = np.r_[gains, nyquist]
    assert stated.gain == pytest.approx(gains[gains > 1].min(), rel=0.01)
    if law is rigs.unstable:
        assert stated.gain_reduction == pytest.approx(gains[gains < 1].max(), rel=0.01)


@pytest.mark.parametrize("law", [*STABLE, rigs.integrator])
def test_a_lower_bound_is_met_and_gives_a_calmer_input(law):
    moves = []
    for bound in (1.2, 1.5, None):
        with warnings.catch_warnings(action="error"):
            controller = rtmatch.Controller(linear_model(law), max_sensitivity=bound)
        margins = controller.margins
        assert max(margins.sensitivity, margins.complementary_sensitivity) < 1.02 * (bound or 1.8)
        run = rtmatch.closed_loop(controller, Rig(law, noise=0.005), 0.0, 600)
        moves.append(rms(np.diff(run.u[100:, 0])))
    assert moves[0] < moves[1] < moves[2] and moves[0] < 0.7 * moves[2]


def test_the_default_stands_half_as_much_gain_again_or_30_percent_more_dead_time():
    for changed in (
        lambda y, u: 0.85 * y[0] + 0.225 * u[8],
        lambda y, u: 0.85 * y[0] + 0.075 * (u[10] + u[11]),
    ):
        controller = rtmatch.Controller(linear_model(rigs.dead_time))
        assert rtmatch.closed_loop(controller, Rig(changed), 0.5, 500).y[-50:] == pytest.approx(
            0.5, abs=1e-3
        )


def test_a_bound_out_of_reach_is_reported_and_the_plant_is_still_held():
    with pytest.warns(rtmatch.RtmatchWarning, match="max_sensitivity=1.05 was not met"):
        controller = rtmatch.Controller(linear_model(rigs.unstable), max_sensitivity=1.05)
    run = rtmatch.closed_loop(controller, Rig(rigs.unstable, noise=0.005), 0.2, 400)
    assert np.abs(run.y[200:] - 0.2).max() < 0.05


@pytest.mark.parametrize("bound", [1, 0.5, np.nan, np.inf, "high", True])
def test_a_bound_that_means_nothing_is_refused(bound):
    with pytest.raises(rtmatch.RtmatchError, match="a number above 1"):
        rtmatch.Controller(linear_model(rigs.two_lags), max_sensitivity=bound)


def test_a_given_horizon_and_weight_are_kept():
    controller = rtmatch.Controller(
        linear_model(rigs.two_lags), 9, move_weight=0.37, max_sensitivity=1.4
    )
    assert (controller.horizon, controller.move_weight) == (9, 0.37)
    assert controller.margins.sensitivity < 1.42


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_an_unstable_output_of_weight_zero_is_held(noise):
    def cart_and_pole(y, u):
        return [2, 2.025] * y[0] - y[1] + [0.007, -0.012] * (u[0] + u[1])

    def balance(_):
        return [0.4, 4.5] @ rig.y[0] + [11, 22] @ (rig.y[0] - rig.y[1])

    rig = Rig(cart_and_pole, ny=2)
    model = fit_rig(rig, lag=2, size=0.3, feedback=balance)
    model = with_noise(model, noise) if noise else model
    controller = rtmatch.Controller(model, output_weight=[1, 0], u_min=-1, u_max=1)
    rig = Rig(cart_and_pole, ny=2, noise=noise)
    rig.load = 0.02
    run = rtmatch.closed_loop(controller, rig, [0.3, 0.0], 400)
    assert np.abs(run.y[250:] - [0.3, 0]).max() < 0.02 and controller.margins.stable


def test_an_unfit_model_gets_a_loud_warning_with_its_reason():
    verdict = {"control": "unfit", "reasons": ["u1 is all feedback."]}
    model = replace(linear_model(rigs.two_lags), findings={"verdict": verdict})
    with pytest.warns(rtmatch.RtmatchWarning, match="UNFIT FOR CONTROL.*u1 is all feedback"):
        rtmatch.Controller(model)


def test_the_command_line_passes_the_bound_on(tmp_path):
    linear_model(rigs.two_lags).save(model := tmp_path / "model.npz")
    (settings := tmp_path / "settings.toml").write_text("max_sensitivity = 1.2\n")
    first_inputs = []
    for flags in ([], ["--max-sensitivity", "1.2"], ["--config", str(settings)]):
        task = ["--reference", "0.1", "--steps", "5", "-o", str(log := tmp_path / "run.csv")]
        result = CliRunner().invoke(main, ["simulate", str(model), *task, *flags])
        assert result.exit_code == 0, result.output
        first_inputs.append(rtmatch.read_run(log).u[0, 0])
    assert first_inputs[0] > first_inputs[1] == first_inputs[2]
