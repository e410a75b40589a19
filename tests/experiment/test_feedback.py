"""Recording under a PID, or under a model's controller."""

import math

import numpy as np
import pytest
from click.testing import CliRunner

import rtmatch
from rtmatch.cli import main
from rtmatch.experiment.feedback import Feedback, dither_amplitude
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.experiment.pid import Gains, Pid, parse_loops
from rtmatch.experiment.recorder import Recorder
from rtmatch.experiment.setpoints import Setpoints, plan_setpoints
from rtmatch.link.serving.child import PlantProcess
from rtmatch.terms.basis import Names
from tests.experiment.test_record_command import input_in_force, record, rows_of, served
from tests.experiment.test_recorder import NAN, PLANT, Script, sample

UPRIGHT = "--y-min 2.6 --y-max 3.7 --setpoints 2.94:3.34 --samples 600"


def upright_pendulum():
    return PlantProcess("pendulum", "--deadline", "inf", "--set", f"angle={math.pi}")


def test_an_unstable_plant_is_recorded_under_a_pid_and_then_under_its_model(tmp_path):
    first, second, model = tmp_path / "pid.csv", tmp_path / "mpc.csv", tmp_path / "model.npz"
    with upright_pendulum() as plant:
        result = record(plant, first, f"--pid 15,30,0.9 {UPRIGHT}")
        assert input_in_force(plant) == [0]
    assert result.exit_code == 0, result.output
    CliRunner().invoke(main, ["fit", str(first), "--terms=sin(y1)", "--lag=2", f"-o{model}"])
    assert rtmatch.load(model).exact
    with upright_pendulum() as plant:
        result = record(plant, second, f"--model {model} --u-max 6 --seed 1 {UPRIGHT}")
    assert result.exit_code == 0, result.output
    assert rows_of(second)[:, 1].max() <= 6
    for log in (first, second):
        _, u, y = rows_of(log).T
        assert len(y) == 600 and 0.25 < np.ptp(y) < 0.8
        # What the past cannot explain of the input is what tells the plant from its regulator.
        past = np.column_stack(
            [np.ones(595), *(s[5 - k : 600 - k] for s in (u, y) for k in range(1, 6)), y[5:]]
        )
        assert np.std(u[5:] - past @ np.linalg.lstsq(past, u[5:])[0]) > 0.2


def test_a_pid_of_the_wrong_sign_is_stopped_by_the_envelope(tmp_path):
    with upright_pendulum() as plant:
        result = record(plant, tmp_path / "log.csv", f"--pid -15,-30,-0.9 {UPRIGHT}")
        assert input_in_force(plant) == [0]
    assert result.exit_code == 1
    assert "outside its envelope" in result.stderr and "the loop's sign" in result.stderr


def held(text, samples, levels, dither=0.0, du_max=np.inf):
    """Return the script after an experiment under a PID, at half a second a sample."""
    script, limits, envelope = Script(*samples), InputLimits(PLANT, du_max=du_max), Envelope(["y1"])
    pid = Pid(parse_loops([text], Names.numbered(1, 1, 0)), PLANT.sample_time, limits, None)
    setpoints = Setpoints(np.array(levels, dtype=float)[:, None])
    envelope.admit_feedback(pid.outputs, setpoints.levels)
    recorder = Recorder(script, script, limits, envelope, Feedback(pid, setpoints))
    script.tally = recorder.run(np.full((len(levels), 1), dither))
    return script


def test_the_pid_is_the_textbooks_and_starts_from_the_input_in_force():
    samples = [sample(0, 1.0, 3), sample(1, 1.5, 0), sample(3, 2.5, 0), sample(4, 0, 0)]
    script = held("kp=2,ti=4,td=0.25,b=1,n=1e99", samples, [1, 2, 2], dither=0.1)
    # 3 + 2 e + 0.5 integral(e) - 0.5 dy/dt + 0.1; one sample is lost before the last.
    assert script.sent == pytest.approx([3.1, 3.1 + 1 + 0.125 - 0.5, 3.1 - 1 + 0 - 0.5])


def test_the_integral_does_not_wind_up():
    script = held("1,1,b=1", [sample(t, 0, 0) for t in range(52)], [50] * 50 + [-1])
    assert script.sent == [9] * 50 + [-1.5]


def test_the_pid_holds_without_a_reading_and_does_not_go_on_blind():
    samples = [sample(0, 0, 0), *(sample(t, NAN, 2) for t in range(1, 6))]
    script = held("2,0", samples, [1] * 5, dither=0.5)
    assert script.sent == [2.5, 2, 2]
    assert "no reading for 3 samples" in script.tally.problem


def test_loops_are_paired_in_order_or_by_name():
    names = Names(("pump", "valve"), ("level", "flow"), ())
    assert parse_loops(["1,2,3;-4,-5", "kp=2, ti=4, input=pump, output=2"], names) == [
        Gains(0, 0, 1, 2, 3, 0.5),
        Gains(1, 1, -4, -5, 0, 0.5),
        Gains(0, 1, 2, 0.5, 0, 0.5),
    ]
    assert parse_loops(["1,0", "2,0"], Names.numbered(1, 2, 0))[1] == Gains(0, 1, 2, 0, 0, 1)


@pytest.mark.parametrize(
    ("text", "ny", "low", "high"),
    [
        ("40:60", 1, [40], [60]),
        ("40,60", 1, [40], [60]),
        ("1..-1", 2, [-1, -1], [1, 1]),
        ("40,60", 2, [40, 60], [40, 60]),
        ("-2:-1;", 2, [-2, NAN], [-1, NAN]),
        ("3,1,2", 1, [1], [3]),
        ("steps:0,5@2", 1, [0], [5]),
    ],
)
def test_the_ways_to_write_setpoints(text, ny, low, high):
    levels = plan_setpoints(text, ["a", "b"][:ny], 1.0, 5000, 4, 0).levels
    np.testing.assert_allclose([levels.min(0), levels.max(0)], [low, high], atol=0.1)


def test_dither_is_in_the_inputs_units_or_a_share_of_its_range():
    limits = InputLimits(PLANT)
    assert [dither_amplitude((word,), limits)[0] for word in ("2", "50%")] == [2, 9]


@pytest.fixture(scope="module")
def idle_plant():
    with served("pendulum") as plant:
        yield plant
        assert plant.stop()["samples"] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--dither 1", "needs --pid or --model"),
        ("--setpoints 0:1", "needs --pid or --model"),
        ("--pid 1,0 --horizon 5", "needs --model"),
        ("--pid 1,0 --max-sensitivity 1.4", "needs --model"),
        (f"--pid 1,0 --model {__file__}", "choose one"),
        ("--pid 1,2,3,4", "KP,KI,KD"),
        ("--pid 2", "KP,KI,KD"),
        ("--pid 1,nan", "not finite"),
        ("--pid 0,0", "no gain"),
        ("--pid -2,0.1", "both signs"),
        ("--pid kp=1,ti=0", "above 0"),
        ("--pid kp=1,ki=1,ti=2", "twice"),
        ("--pid 1,0 --pid 1,0", "no output 2"),
        ("--pid 1,0 --bias 11", "choose from [-10.0]"),
        ("--pid 1,0 --dither 300%", "the input's range"),
        ("--pid 1,0 --dither nan", "NaN"),
        ("--pid 1,0 --setpoints 0:1;0:1", "2 parts"),
        ("--pid 1,0 --setpoints 0:2 --y-max 1", "well inside"),
    ],
)
def test_bad_settings_leave_the_plant_alone(idle_plant, tmp_path, flags, message):
    result = record(idle_plant, tmp_path / "log.csv", flags)
    assert result.exit_code == 1
    assert message in result.stderr


def test_the_model_and_setpoints_of_other_commands_stay_theirs(idle_plant, tmp_path):
    settings = tmp_path / "settings.toml"
    settings.write_text('model = "later.npz"\nsetpoints = "tcp://127.0.0.1:5791"\nhorizon = 9\n')
    result = record(idle_plant, tmp_path / "log.csv", f"--dry-run --config {settings}")
    assert result.exit_code == 0 and "samples of steps" in result.stdout
