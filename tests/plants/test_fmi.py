"""FmuPlant keeps to the state machines of FMI 2 and 3, as an FMU in C that traces calls shows."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import rtmatch
from plants import FmuPlant
from rtmatch import RtmatchError

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)

DESCRIPTIONS = {
    2: """<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="1">
  <CoSimulation modelIdentifier="tank"/>
  <DefaultExperiment startTime="100" stepSize="0.5"/>
  <ModelVariables>
    <ScalarVariable name="time" valueReference="0" causality="independent"><Real/></ScalarVariable>
    <ScalarVariable name="inflow" valueReference="1" causality="input">
      <Real start="0" min="-5" max="200"/>
    </ScalarVariable>
    <ScalarVariable name="level" valueReference="2" causality="output" initial="exact">
      <Real start="0"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure><Outputs><Unknown index="3"/></Outputs></ModelStructure>
</fmiModelDescription>""",
    3: """<fmiModelDescription fmiVersion="3.0" modelName="tank" instantiationToken="1">
  <CoSimulation modelIdentifier="tank"/>
  <DefaultExperiment startTime="100" stepSize="0.5"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="inflow" valueReference="1" causality="input" start="0" min="-5" max="200"/>
    <Float64 name="level" valueReference="2" causality="output" initial="exact" start="0"/>
  </ModelVariables>
  <ModelStructure><Output valueReference="2"/></ModelStructure>
</fmiModelDescription>""",
}


def pack(path, version, library):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", DESCRIPTIONS[version])
        folder = fmpy.platform if version == 2 else fmpy.platform_tuple
        archive.writestr(f"binaries/{folder}/tank.so", library)
    return path


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder, headers = tmp_path_factory.mktemp("fmi"), Path(fmpy.__file__).with_name("c-code")
    # FMPy wants every function of the standard. Those that the tank lacks return an error.
    declared = "".join((headers / f"fmi{v}Functions.h").read_text("utf-8") for v in DESCRIPTIONS)
    names = set(re.findall(r"#define (fmi\d\w+)\s+fmi\dFullName", declared))
    stubs = [f"__attribute__((weak)) int {name}(void) {{ return 3; }}\n" for name in names]
    (folder / "stubs.c").write_text("".join(stubs), "utf-8")
    sources = [Path(__file__).with_name("strict_fmu.c"), "stubs.c"]
    command = ["cc", "-shared", "-fPIC", "-I", headers, *sources, "-o", "tank.so"]
    subprocess.run(command, cwd=folder, check=True)
    library = (folder / "tank.so").read_bytes()
    return {version: pack(folder / f"{version}.fmu", version, library) for version in DESCRIPTIONS}


@pytest.fixture(params=DESCRIPTIONS, ids="FMI {}".format)
def fmu(request, fmus):
    return fmus[request.param]


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    monkeypatch.setenv("FMU_TRACE", str(tmp_path / "trace"))
    return lambda: (tmp_path / "trace").read_text("utf-8").split()


def test_the_clock_starts_at_the_fmus_start_time(fmu, calls):
    plant = FmuPlant(fmu, outputs=["time", "level"], start_values={"level": 7.0})
    assert (plant.sample_time, plant.u_min, plant.u_max) == (0.5, -5, 200)
    assert plant.measure().tolist() == [100, 7]
    plant.apply([2.0]), plant.apply([-1.0])
    assert plant.measure().tolist() == [101, 7.5]
    plant.close(), plant.close()
    with pytest.raises(RtmatchError, match="is closed"):
        plant.measure()
    assert calls()[-3:] == ["get", "terminate", "free"]


@pytest.mark.parametrize(
    ("inflow", "status", "last_calls"),
    [(102, "discard", ["free"]), (103, "error", ["free"]), (104, "fatal", [])],
)
def test_a_failed_step_stays_the_cause_and_the_last_call(fmu, calls, inflow, status, last_calls):
    plant = FmuPlant(fmu)
    cause = rf"failed at 100 s with u = \[{inflow}\].*\({status}\).*the pipe burst"
    for use in (lambda: plant.apply([inflow]), lambda: plant.apply([0.0]), plant.measure):
        with pytest.raises(RtmatchError, match=cause):
            use()
    plant.close()
    assert calls() == ["get", "set", "step", *last_calls]


def test_serving_reports_the_failed_step_and_not_the_safe_input_after_it(fmu, calls):
    plant = FmuPlant(fmu, start_values={"inflow": 103.0})
    with pytest.raises(RtmatchError, match=r"u = \[103.0\].*the pipe burst"):
        rtmatch.serve(plant, "tcp://127.0.0.1:*", paced=True, speed=100)
    assert calls()[-2:] == ["step", "free"]


def test_an_fmu_that_asks_to_end_is_terminated_and_not_stepped_again(fmus, calls):
    plant = FmuPlant(fmus[3])
    for u in (105.0, 0.0):
        with pytest.raises(RtmatchError, match="ended its simulation at 100 s"):
            plant.apply([u])
    plant.close()
    assert calls() == ["get", "set", "step", "terminate", "free"]


def test_a_failed_start_frees_the_fmu(fmu, calls):
    with pytest.raises(RtmatchError, match="no start value levle"):
        FmuPlant(fmu, start_values={"levle": 1.0})
    assert calls() == ["free"]


def test_a_library_that_does_not_load_leaves_the_working_folder(tmp_path):
    here = os.getcwd()
    with pytest.raises(RtmatchError, match=r"cannot start.*shared library"):
        FmuPlant(pack(tmp_path / "broken.fmu", 3, b"no library"))
    assert os.getcwd() == here
