"""The logs that rtmatch writes, and the stored sample of each."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtmatch import RtmatchError, RtmatchWarning, Status, read_log, read_run
from rtmatch.files import replacing
from rtmatch.logs.reading import stated_columns
from rtmatch.runs.reader import write_run
from rtmatch.runs.run import Change
from rtmatch.runs.writer import RecordingWriter
from rtmatch.terms.basis import Names

RUN = Path(__file__).parent / "samples" / "run-v1.csv"
RUN_2 = RUN.with_name("run-v2.csv")
RECORDING = RUN.with_name("recording-v1.csv")


def test_the_stored_run_log_reads_and_is_written_the_same(tmp_path):
    run = read_run(RUN)
    assert run.names == Names(("volts",), ("angle",), ("load",))
    assert run.u.ravel().tolist() == [2.5, -3, 0.125, 1]
    assert run.statuses[1:3] == [Status.OUT_OF_RANGE, Status.BAD_MEASUREMENT]
    assert (run.u_min, run.u_max, run.sample_time) == ([-3], [np.inf], 0.1)
    write_run(tmp_path / "run.csv", run)
    assert (tmp_path / "run.csv").read_text() == RUN.read_text().replace("version 1", "version 2")
    assert (run.advice, run.changes) == (None, ())


def test_version_2_holds_advice_and_changes(tmp_path):
    run = read_run(RUN_2)
    np.testing.assert_array_equal(run.advice.ravel(), [2.0, -2.5, np.nan, np.nan])
    assert run.changes[:2] == ((0, "mode", "advisory"), (0.2, "mode", "automatic"))
    assert run.limits()[1].ravel().tolist() == [np.inf, np.inf, np.inf, 1.5]
    write_run(tmp_path / "run.csv", run)
    assert (tmp_path / "run.csv").read_text() == RUN_2.read_text()


def test_a_change_is_never_a_formula_or_a_second_line():
    assert Change.text_of('a.csv,=1+1;"x"\n0,1') == "a.csv =1+1 x 0 1"


def test_the_stored_recording_reads_and_is_written_the_same(tmp_path):
    log = read_log(RECORDING, **stated_columns(RECORDING, {}))
    assert (log.input_names, log.output_names) == (("pump", "valve"), ("level",))
    with RecordingWriter(
        tmp_path / "log.csv", [log.input_names, log.output_names, ()], 0.1
    ) as file:
        file.append(np.c_[[0, 0.1, 0.2], log.u[0], log.y[0]])
    assert (tmp_path / "log.csv").read_text() == RECORDING.read_text()


@pytest.mark.parametrize("path", [RUN, RUN_2])
def test_a_run_log_serves_as_a_recording(path):
    with pytest.warns(RtmatchWarning, match="missing value"):
        log = read_log(path, **stated_columns(path, {}))
    first = np.hstack([log.u[0], log.y[0], log.p[0]])
    assert first.tolist() == [[2.5, 0, 0.25], [-3, 0.5, 0.5]]


@pytest.mark.parametrize("path", [RUN, RUN_2])
def test_a_log_cut_at_any_byte_gives_its_whole_rows(tmp_path, path):
    content, whole = path.read_bytes(), read_run(path)
    start = content.index(b"\n0.1,") + 1
    for size in range(start, len(content)):
        (tmp_path / "cut.csv").write_bytes(content[:size])
        rows = 1 + sum(line[:1] != b"#" for line in content[start:size].split(b"\n")[:-1])
        np.testing.assert_array_equal(read_run(tmp_path / "cut.csv").u, whole.u[:rows])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version 1", "version 3", "version 3.*upgrade"),
        ("\n0.1,", "\n# at 0.1 s: u_max = 1 2\n0.1,", "damaged"),
        ("\n0.1,", "\n# at noon\n0.1,", "damaged"),
        ("channels: 1 1 1", "channels: 2 1 1", "damaged"),
        ("out_of_range", "fine", "damaged"),
        ("# rtmatch run log", "# notes", "not a run log"),
    ],
)
def test_another_version_or_damage_is_named(tmp_path, old, new, cause):
    (tmp_path / "run.csv").write_text(RUN.read_text().replace(old, new))
    with pytest.raises(RtmatchError, match=cause):
        read_run(tmp_path / "run.csv")


def test_names_are_never_formulas_and_come_back(tmp_path):
    names = Names(("=1+1",), ("@a,b",), ("time",))
    write_run(tmp_path / "run.csv", replace(read_run(RUN), names=names))
    header = next(csv.reader((tmp_path / "run.csv").read_text().splitlines()[5:]))
    assert not any(cell.startswith(tuple("=+-@")) for cell in header)
    assert read_run(tmp_path / "run.csv").names == names


def test_an_older_file_stays_until_a_row_arrives(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("yesterday")
    RecordingWriter(path, Names.numbered(1, 1), 0.1).close()
    assert path.read_text() == "yesterday"


def test_a_failed_write_leaves_the_older_file_and_no_draft(tmp_path):
    path = tmp_path / "page.html"
    path.write_text("yesterday")
    with pytest.raises(RtmatchError, match="No space"), replacing(path) as stream:
        stream.write(b"half")
        raise OSError(28, "No space left on device")
    assert (path.read_text(), os.listdir(tmp_path)) == ("yesterday", ["page.html"])
