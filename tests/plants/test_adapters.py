"""Each adapter with its real package: against known answers, and in closed loop."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import rtmatch
from plants import ControlPlant, FmuPlant, GymnasiumPlant
from rtmatch import RtmatchError
from rtmatch.cli import main
from rtmatch.link.serving.child import PlantProcess

INPUTS = np.random.default_rng(0).uniform(-1, 1, 40)

USERS_MODULE = """
import numpy as np
import plants

def pendulum():
    return plants.GymnasiumPlant(
        "Pendulum-v1",
        outputs=lambda seen: np.arctan2(-seen[1], -seen[0]),  # zero is hanging
        angles=[0],
        options={"x_init": np.pi, "y_init": 0},
        seed=7,
    )

def spring():
    import control

    def slope(t, x, u, parameters):
        return [x[1], u[0] - x[1] - x[0] - x[0] ** 3]

    system = control.nlsys(slope, lambda t, x, u, parameters: x[0], inputs=1, outputs=1, states=2)
    return plants.ControlPlant(system, sample_time=0.1, u_min=-8, u_max=8)
"""


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    pytest.importorskip("fmpy")
    pytest.importorskip("pythonfmu")
    folder, source = tmp_path_factory.mktemp("fmu"), Path(__file__).with_name("lagged_valve.py")
    subprocess.run(
        [sys.executable, "-m", "pythonfmu", "build", "-f", source, "-d", folder], check=True
    )
    return folder / "LaggedValve.fmu"


@pytest.fixture
def close_the_loop(tmp_path, monkeypatch):
    """Serve a plant as a user would, record it, fit it, and return its last outputs and inputs."""
    (tmp_path / "my_plants.py").write_text(USERS_MODULE)
    monkeypatch.chdir(tmp_path)

    def run(served, terms, lag, setpoint):
        with PlantProcess(*served, "--deadline", "inf") as plant:
            flags = f"record --connect {plant.endpoint} --timeout 60 --samples 500 --hold 2 --json"
            assert json.loads(CliRunner().invoke(main, flags).stdout)["samples"] == 500
            log = rtmatch.read_log("recording.csv", "u1", "y1")
            controller = rtmatch.Controller(rtmatch.fit(log.u, log.y, terms, lag))
            result = rtmatch.Loop(controller, plant.endpoint, setpoint, 300, timeout=60).run()
            assert plant.stop()["clipped"] == 0
        return result.y[-50:], result.u[-50:]

    return run


def outputs_of(plant):
    outputs = []
    for u in INPUTS:
        outputs.append(plant.measure())
        plant.apply(np.array([u]))
    return np.array(outputs)


def test_gymnasium_over_the_socket(close_the_loop):
    pytest.importorskip("gymnasium")
    y, u = close_the_loop(["my_plants:pendulum"], ["sin(y1)"], 2, setpoint=0.3)
    np.testing.assert_allclose(np.sin(y), np.sin(0.3), atol=1e-3)
    np.testing.assert_allclose(u, 5 * np.sin(0.3), atol=1e-2)  # the torque m g l sin(y) / 2


def test_python_control_over_the_socket(close_the_loop):
    pytest.importorskip("control")
    y, u = close_the_loop(["my_plants:spring"], ["y1**3"], 2, setpoint=1.5)
    np.testing.assert_allclose(y, 1.5, atol=1e-3)
    np.testing.assert_allclose(u, 1.5 + 1.5**3, atol=1e-2)


def test_an_fmu_over_the_socket(close_the_loop, fmu):
    settings = ["--set", f"path={fmu}", "--set", "u_min=-3", "--set", "u_max=3"]
    y, u = close_the_loop(["plants:FmuPlant", *settings], ["u1/(1 + y1**2)"], 1, setpoint=1.2)
    np.testing.assert_allclose(y, 1.2, atol=1e-6)
    np.testing.assert_allclose(u, 1.2 * (1 + 1.2**2) / 2, atol=1e-5)


def test_an_environment_is_stepped_as_gymnasium_would():
    environment = pytest.importorskip("gymnasium").make("Pendulum-v1")
    expected = [environment.reset(seed=3)[0]]
    expected += [environment.step(np.float32([u]))[0] for u in INPUTS[:-1]]
    plant = GymnasiumPlant("Pendulum-v1", seed=3)
    np.testing.assert_array_equal(outputs_of(plant), expected)
    assert (plant.sample_time, plant.u_min, plant.u_max) == (0.05, -2, 2)


def test_an_angle_is_unwrapped_past_the_episodes_time_limit():
    pytest.importorskip("gymnasium")
    plant = GymnasiumPlant("Pendulum-v1", outputs=lambda x: np.arctan2(x[1], x[0]), angles=[0])
    for _ in range(300):
        plant.apply([2.0])
    assert plant.measure() == pytest.approx(plant.environment.unwrapped.state[0], abs=1e-4)
    assert plant.measure() > 20


def test_an_ended_episode_is_an_error_and_not_a_reset():
    pytest.importorskip("gymnasium")
    plant = GymnasiumPlant("MountainCarContinuous-v0", sample_time=1)
    with pytest.raises(RtmatchError, match="ended its episode"):
        for _ in range(1000):
            plant.apply(np.sign(plant.measure()[1:] + 1e-9))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("CartPole-v1", "continuous actions"),
        ("MountainCarContinuous-v0", "pass sample_time"),
        ("Pendulm-v1", "cannot make"),
    ],
)
def test_an_unfit_environment_is_refused(name, message):
    pytest.importorskip("gymnasium")
    with pytest.raises(RtmatchError, match=message):
        GymnasiumPlant(name)


def test_a_sample_time_must_be_the_environments():
    gymnasium = pytest.importorskip("gymnasium")
    assert GymnasiumPlant("Pendulum-v1", sample_time=0.05).sample_time == 0.05
    with pytest.raises(RtmatchError, match=r"0\.1 s but the environment's is 0\.05 s"):
        GymnasiumPlant("Pendulum-v1", sample_time=0.1)

    class Twice(gymnasium.Wrapper):
        dt = 0.1

        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    assert GymnasiumPlant(Twice(gymnasium.make("Pendulum-v1"))).sample_time == 0.1


@pytest.mark.parametrize("dt", [None, True, 0, 0.5])
@pytest.mark.parametrize("form", ["tf", "ss", "nonlinear"])
def test_each_time_base_means_what_it_does_in_python_control(form, dt):
    control = pytest.importorskip("control")
    system = {
        "tf": lambda: control.tf(1, [1, 0.5], dt=dt),
        "ss": lambda: control.ss(-0.5, 1, 1, 0, dt=dt),
        "nonlinear": lambda: control.nlsys(lambda t, x, u, _: u - x / 2, inputs=1, states=1, dt=dt),
    }[form]()
    expected = control.forced_response(system, 0.5 * np.arange(7), np.ones(7)).outputs[-1]
    plant = ControlPlant(system, sample_time=0.5)
    for _ in range(6):
        plant.apply([1.0])
    assert plant.measure() == pytest.approx(expected, rel=1e-2)  # its own integration is coarse


@pytest.mark.parametrize("form", ["tf", "ss", "discrete", "nonlinear", "interconnected"])
def test_every_form_of_a_system_gives_its_step_response(form):
    control = pytest.importorskip("control")
    lag = control.tf(3, [2, 1])
    system = {
        "tf": lambda: lag,
        "ss": lambda: control.ss(lag),
        "discrete": lambda: lag.sample(0.5),
        "nonlinear": lambda: control.nlsys(lambda t, x, u, _: (3 * u - x) / 2, inputs=1, states=1),
        "interconnected": lambda: control.feedback(
            control.nlsys(lambda t, x, u, _: 1.5 * u, inputs=1, outputs=1, states=1), 1 / 3
        ),
    }[form]()
    plant = ControlPlant(system, sample_time=0.5)
    for _ in range(6):
        plant.apply([1.0])
    assert plant.measure() == pytest.approx(3 * (1 - np.exp(-3 / 2)), rel=1e-7)


def test_an_unfit_system_is_refused():
    control = pytest.importorskip("control")
    for system, keywords, message in [
        (control.tf(1, [1, 1]), {}, "pass sample_time"),
        (control.tf(1, [1, 1], 0.1), {"sample_time": 0.2}, "0.2 s but the system's is 0.1"),
        (control.tf([1, 0, 0], [1, 1]), {"sample_time": 1}, "no state-space form"),
        (control.tf(1, [1, 1], 0.1), {"u_min": 1, "u_max": 0}, "swap them"),
        ("1/s", {}, "cannot simulate a str"),
    ]:
        with pytest.raises(RtmatchError, match=message):
            ControlPlant(system, **keywords)


def test_an_fmu_is_stepped_with_its_start_values_and_its_own_clock(fmu):
    plant = FmuPlant(fmu, outputs=["flow", "time"], start_values={"gain": 0.5})
    flow, time = outputs_of(plant).T
    plant.close()
    steady = 0.5 * INPUTS / (1 + flow**2)
    np.testing.assert_allclose(flow[1:], (steady + (flow - steady) * np.exp(-0.1))[:-1])
    np.testing.assert_allclose(time, 0.1 * np.arange(len(INPUTS)))


def test_an_fmus_faults_are_named(fmu):
    for path, keywords, message in [
        (fmu, {"inputs": ["flow"]}, "no input 'flow'"),
        (fmu, {"start_values": {"gian": 1}}, "gian"),
        (__file__, {}, "cannot read .* as an FMU"),
    ]:
        with pytest.raises(RtmatchError, match=message):
            FmuPlant(path, **keywords)
    plant = FmuPlant(fmu)
    with pytest.raises(RtmatchError, match="failed at 0 s"):
        plant.apply([200.0])
    plant.close()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(RtmatchError, match=r'pip install "\.\[fmu\]"'):
        FmuPlant("any.fmu")
