"""Workbooks, MAT and NPZ files, DataFrames, and the recordings of real rigs."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from rtmatch import RtmatchError, RtmatchWarning, read_log

U, Y = np.random.default_rng(0).normal(size=(2, 20)).round(3)
TIME = 0.5 * np.arange(20)


def assert_whole(log):
    assert np.hstack(log.u + log.y).T.tolist() == [U.tolist(), Y.tolist()]
    assert log.sample_time == 0.5


@pytest.fixture
def workbook(tmp_path):
    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Rig 3"], [], ["When", "U (V)", "Y"]):
        sheet.append(row)
    for seconds, u, y in zip(TIME, U, Y, strict=True):
        sheet.append([datetime(2024, 3, 5) + timedelta(seconds=seconds), u, y])
    book.save(tmp_path / "log.xlsx")
    return tmp_path / "log.xlsx"


def test_a_workbook_gives_its_longest_sheet_or_the_named_one(workbook):
    with pytest.warns(RtmatchWarning, match="longest sheet, 'Data'"):
        assert_whole(read_log(workbook, "u", "y"))
    assert read_log(workbook, "u", "y", sheet="Data").notices == ()
    with pytest.raises(RtmatchError, match="did you mean 'Data'"):
        read_log(workbook, "u", "y", sheet="dta")


@pytest.mark.parametrize("version", ["4", "5"])
def test_mat_vectors(tmp_path, version):
    savemat(tmp_path / "log.mat", {"u": U, "y": Y[:, None], "Ts": 0.5}, format=version)
    assert_whole(read_log(tmp_path / "log.mat", "u", "y"))


def test_mat_struct(tmp_path):
    savemat(tmp_path / "log.mat", {"rig": {"time": TIME, "u": U, "y": Y}})
    assert_whole(read_log(tmp_path / "log.mat", "rig.u", "rig.y"))


def test_npz_matrix_gives_a_channel_a_column(tmp_path):
    np.savez(tmp_path / "log.npz", t=TIME, u=np.c_[U, -U], y=Y)
    log = read_log(tmp_path / "log.npz", "u", "y")
    assert log.u[0].T.tolist() == [U.tolist(), (-U).tolist()]
    assert (log.input_names, log.sample_time) == (("u_1", "u_2"), 0.5)


def test_a_pickle_in_an_archive_is_never_loaded(tmp_path):
    np.savez(tmp_path / "log.npz", t=TIME, u=U, y=Y, pickled=U.astype(object))
    assert_whole(read_log(tmp_path / "log.npz", "u", "y"))
    with pytest.raises(RtmatchError, match="no column 'pickled'"):
        read_log(tmp_path / "log.npz", "pickled", "y")


def test_a_truncated_binary_file_is_named(tmp_path, workbook):
    np.savez(tmp_path / "log.npz", u=U, y=Y)
    savemat(tmp_path / "log.mat", {"u": U, "y": Y})
    for path in (workbook, tmp_path / "log.npz", tmp_path / "log.mat"):
        path.write_bytes(path.read_bytes()[:-50])
        with pytest.raises(RtmatchError, match=f"{path.name} cannot be read"):
            read_log(path, "u", "y")


def test_signals_of_unequal_length_are_refused():
    with pytest.raises(RtmatchError, match=r"20 samples.*has 19"):
        read_log({"u": U, "y": Y[1:]}, "u", "y")


def test_data_frames():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"u": U, "y": Y, "note": "fine"})
    spans = pandas.to_timedelta(TIME, unit="s")
    dates = pandas.Timestamp("2024-03-05", tz="UTC") + spans
    for form in (frame.assign(time=TIME), frame.set_index(spans), frame.set_index(dates)):
        assert_whole(read_log(form, "u", "y"))
    holed = frame.convert_dtypes()
    holed.loc[5, "y"] = pandas.NA
    with pytest.warns(RtmatchWarning, match="row 6"):
        assert list(map(len, read_log(holed, "u", "y").u)) == [5, 14]
    with pytest.warns(RtmatchWarning, match="'index' jumps"):
        assert list(map(len, read_log(holed.dropna(), "u", "y").u)) == [5, 14]


@pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")
@pytest.mark.parametrize(
    ("name", "inputs", "outputs", "samples", "seconds"),
    [
        ("unbalanced_disk.csv", "u", "th", 35_000, None),
        ("cascaded_tanks.csv", "uEst", "yEst", 1024, 4.0),
        ("emps.mat", "vir", "qm", 24_841, 0.001),
        ("tclab_mimo.txt", ["Heater 1", "Heater 2"], [4, 5], 201, 3.0),
        ("tclab_sine.csv", "Q1", ["T1", "T2"], 901, 1.0),
        ("drone_arm.csv", "u_pct", "angulo_deg", 6039, 0.01),
    ],
)
def test_real_rigs_load_as_they_are(data_dir, name, inputs, outputs, samples, seconds):
    log = read_log(data_dir / name, inputs, outputs)
    assert sum(map(len, log.y)) == samples
    assert log.sample_time == (seconds and pytest.approx(seconds, rel=0.01))
