"""From a rig file to a running loop, through the commands."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import rtmatch
from plants.devices.rig_file import read_rig_file
from rtmatch.cli import main
from rtmatch.link.serving.child import PlantProcess
from tests.devices.cables import PATIENCE, until
from tests.devices.emulated import SAMPLE_RIG, impatient, warmed

PAGE = (Path(__file__).parents[2] / "docs" / "devices.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.chdir(tmp_path)


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def model():
    u, y = np.random.default_rng(0).uniform(10, 90, 100), [20.0]
    for heater in u[:-1]:
        y.append(warmed(y[-1], heater))
    return rtmatch.fit(u, y, terms=["1"], lag=1, sample_time=0.02)


def test_record_fit_and_run(device, rig_file):
    rig_file(device.rig.replace("0.02\n", "0.025\n"))
    result = command(f"record --connect rig.toml --samples 100 --hold 4 --timeout {PATIENCE}")
    assert result.exit_code == 0, result.output
    assert "time,heater,temp" in Path("recording.csv").read_text()
    # The oven moves only when it is read, so samples that a loaded machine skips leave no gap.
    result = command("fit recording.csv --terms 1 --lag 1 --time none --sample-time 0.025")
    assert result.exit_code == 0, result.output
    result = command("run model.npz --connect rig.toml --reference 55 --steps 80 -o run.csv")
    assert result.exit_code == 0, result.output
    assert (np.abs(rtmatch.read_run("run.csv").y - 55) < 1).sum() > 15
    until(lambda: device.heater == 20)
    assert 10 <= min(device.writes) < max(device.writes) <= 90


def test_check_shows_the_stored_samples_values_and_writes_nothing(modbus_tcp, rig_file):
    rig_file(SAMPLE_RIG.replace("127.0.0.1:5020", modbus_tcp.cable.where))
    modbus_tcp.heater, modbus_tcp.temperature = 120, 92
    result = command("check rig.toml")
    assert re.search(r"temp +output +input:7 +int16 +4200 +92\n", result.stdout)
    assert "heater is now 120, outside its min and max" in result.stderr
    assert json.loads(command("check rig.toml --json").stdout)["inputs"][0]["raw"] == 12000
    assert modbus_tcp.functions == []


@pytest.mark.parametrize("line", ["check rig.toml", "record --connect rig.toml"])
def test_a_mistake_ends_a_command_with_its_cause(modbus_tcp, rig_file, line):
    rig_file(modbus_tcp.rig.replace("max = 90", "max = 900"))
    result = command(line)
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: rig.toml, input 'heater': max = 900 does not fit")


def test_a_dry_run_and_a_refused_model_leave_the_device_alone(modbus_tcp, rig_file, model):
    rig_file(modbus_tcp.rig.replace("0.02\n", "0.05\n"))
    model.save("model.npz")
    assert command("record --connect rig.toml --dry-run").exit_code == 0
    assert "sample time" in command("run model.npz --connect rig.toml --reference 50").stderr
    result = command("run model.npz --connect rig.toml --reference 50 -o rig.toml")
    assert "would be lost" in result.stderr
    assert modbus_tcp.functions == []


def test_advisory_mode_writes_nothing_and_logs_the_present_input(modbus_tcp, rig_file, model):
    modbus_tcp.heater = 37
    controller = rtmatch.Controller(model)
    run = rtmatch.Loop(controller, rig_file(modbus_tcp.rig), 60, steps=8, mode="advisory").run()
    assert (run.u == 37).all()
    assert modbus_tcp.functions == []


def test_a_lost_device_ends_a_loop_by_name(modbus_tcp, rig_file, model):
    loop = rtmatch.Loop(rtmatch.Controller(model), rig_file(modbus_tcp.rig), 50, timeout=2)
    lost = f"the device at {modbus_tcp.connect} is lost"
    with (
        pytest.warns(rtmatch.RtmatchWarning) as caught,
        pytest.raises(rtmatch.LinkError, match=f"{lost}.*the safe input has not reached"),
        loop,
    ):
        until(lambda: len(modbus_tcp.writes) > 2)
        modbus_tcp.cable.close()
        loop.wait(PATIENCE)
    assert any(lost in str(warning.message) for warning in caught)


def test_a_killed_command_leaves_the_safe_input(modbus_tcp, rig_file):
    rig_file(modbus_tcp.rig)
    words = [sys.executable, "-m", "rtmatch", "record", "--connect=rig.toml", "--u-min=50"]
    with subprocess.Popen(words) as process:
        try:
            until(lambda: modbus_tcp.heater >= 50)
        finally:
            process.kill()
    until(lambda: modbus_tcp.heater == 20)


def test_a_served_rig_file_is_paced_and_outlives_a_loss(modbus_tcp, rig_file):
    rig_file(impatient(modbus_tcp.rig))
    with PlantProcess("rig.toml") as plant:
        assert "a sample every 0.02 s" in plant.messages
        modbus_tcp.cable.pull()
        until(lambda: "is lost" in plant.messages)
        modbus_tcp.cable.plug()
        until(lambda: "is back" in plant.messages)
        assert modbus_tcp.functions == []
        assert command(f"record --connect {plant.endpoint} --samples 3").exit_code == 0
    assert modbus_tcp.heater == 20


def test_a_model_with_the_rigs_names_in_another_order_is_refused(modbus_tcp, rig_file):
    fan = '[[inputs]]\nname = "fan"\naddress = "coil:0"\nsafe = false\n'
    rig_file(modbus_tcp.rig + fan)
    u = np.random.default_rng(0).random((60, 2))
    rows = np.column_stack([0.02 * np.arange(60), u, np.roll(u.sum(1), 1)])[1:]
    np.savetxt("log.csv", rows, delimiter=",", header="time,fan,heater,temp", comments="")
    command("fit log.csv --inputs fan,heater --outputs temp --terms none --lag 1")
    result = command("run model.npz --connect rig.toml --reference 1 --steps 2")
    assert "in the model's order" in result.stderr
    assert modbus_tcp.functions == []


def test_the_manuals_rig_files_and_commands_are_understood(rig_file):
    rigs = re.findall(r"^```toml\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    pytest.importorskip("asyncua")
    assert [read_rig_file(rig_file(text)).names["inputs"] for text in rigs] == [["heater"]] * 3
    Path("model.npz").touch()
    Path("recording.csv").touch()
    for name, *words in map(shlex.split, re.findall(r"^rtmatch ([^#\n]*)", PAGE, re.MULTILINE)):
        main.get_command(None, name).make_context(name, words)
