import numpy as np
import pytest

from rtmatch import RtmatchError, RtmatchWarning
from rtmatch.references.reference import parse_reference


def rows(text, count, channels=1, **options):
    return parse_reference(str(text), channels, 0.5, **options).rows(count).T.tolist()


def test_numbers():
    assert rows("-0.5", 2, 2) == [[-0.5, -0.5]] * 2
    assert rows("50,40", 1, 2) == [[50], [40]]


def test_steps_switch_at_their_time():
    assert rows("steps:0,1@1,-2@1.7", 6) == [[0, 0, 1, 1, -2, -2]]


def test_sine():
    assert rows("sine:2,0.5,1", 4)[0] == pytest.approx([1, 3, 1, -1])
    assert rows("sine:frequency=0.5,amplitude=2,phase=90", 3)[0] == pytest.approx([2, 0, -2])


def test_one_form_for_each_output():
    assert rows("3; steps:0,1@0.5", 2, 2) == [[3, 3], [0, 1]]


def test_a_file_holds_its_last_row(tmp_path):
    path = tmp_path / "wish.txt"
    np.savetxt(path, [1.0, 2.0, 3.0])
    assert rows(path, 4) == [[1, 2, 3, 3]]
    assert parse_reference(str(path), 1, None).length == 3


def test_a_file_is_read_as_any_log_is(tmp_path):
    path = tmp_path / "wish.csv"
    path.write_text("Zeit;Level (cm);other\r\n0;1,5;7\r\n0,5;2,5;8\r\n", encoding="utf-16")
    assert rows(path, 2, names=["level"]) == [[1.5, 2.5]]
    assert rows(f"{path}:other", 2) == [[7, 8]]
    with pytest.raises(RtmatchError, match="choose them"):
        rows(path, 2)


def test_sparse_rows_hold_until_the_next_time(tmp_path):
    path = tmp_path / "wish.csv"
    path.write_text("time,wish\n0,1\n1,2\n2.5,3\n")
    with pytest.warns(RtmatchWarning, match="holds until"):
        assert rows(path, 7) == [[1, 1, 2, 2, 2, 3, 3]]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("1 nan 3", "line 3: a value is missing"),
        ("#N/A 2 3", "line 2: a value is missing"),
        ("1.5- 2 3", "line 2, column 'wish'"),
    ],
)
def test_a_hole_in_a_file_is_refused(tmp_path, values, cause):
    path = tmp_path / "wish.csv"
    path.write_text("\n".join(["wish", *values.split()]))
    with pytest.raises(RtmatchError, match=cause):
        rows(path, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nan", "finite"),
        ("0,5", "decimals with a point"),
        ("1;2", "2 parts"),
        ("absent.csv", "neither a number nor a file"),
        ("steps:0,1", "must rise"),
        ("sine:1", "an amplitude and a frequency"),
        ("sine:1,5", "between 0 and 1 Hz"),
        ("sine:amplitud=1", "did you mean 'amplitude'"),
    ],
)
def test_a_bad_reference_names_its_cause(text, cause):
    with pytest.raises(RtmatchError, match=cause):
        rows(text, 1)
