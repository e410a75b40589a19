"""Text tables, as people and programs write them."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtmatch import RtmatchError, RtmatchWarning, limits, read_log

pytestmark = pytest.mark.filterwarnings("error")

U = [0.5, -1.25, 2.0, 0.75, -0.5, 1.5]
Y = [10.5, 11.0, 1234.5, -3.0, 0.0, 7.25]
ROWS = [f"{0.1 * n:.1f},{u},{y}" for n, (u, y) in enumerate(zip(U, Y, strict=True))]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "time,volts,angle\n" + BODY
reusing_the_folder = settings(
    max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture
def read(tmp_path):
    def read(content, inputs="volts", outputs="angle", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, inputs, outputs, **options)

    return read


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n\n"),
    "rows of separators": CLEAN.replace("\n", "\n,,\n"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": ("time,volts,angle (°)\n" + BODY).encode("cp1252"),
    "title": "Rig 3, run 12\nOperator: A. N. Other\n\n" + CLEAN,
    "comments": "# made on Monday\n" + CLEAN.replace(ROWS[2], "% a note\n" + ROWS[2]),
    "commented header": "# time, volts, angle\n" + BODY,
    "units in names": "Time (s),volts [V],angle/rad\n" + BODY,
    "row of units": "time,volts,angle\ns,V,rad\n" + BODY,
    "capitals": CLEAN.upper(),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "text column": "time,volts,angle,note\n" + BODY.replace("\n", ',"fine, so far"\n'),
    "index column": ",time,volts,angle\n" + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS)),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_messy_file_reads_as_the_clean_one(read, content):
    log = read(content)
    assert [part.ravel().tolist() for part in log.u + log.y] == [U, Y]
    assert (log.sample_time, log.input_names, log.output_names) == (0.1, ("volts",), ("angle",))


def test_columns_by_number_keep_their_names(read):
    assert read(CLEAN, 2, "3").output_names == ("angle",)


def test_a_file_without_a_header_keeps_its_first_row(read):
    log = read("".join(f"{u} {y}\n" for u, y in zip(U, Y, strict=True)), 1, 2)
    assert log.u[0].ravel().tolist() == U
    assert (log.input_names, log.output_names, log.sample_time) == (("u1",), ("y1",), None)


REFUSED = {
    "": "is empty",
    "time,volts,angle\n": "no rows of numbers",
    CLEAN.replace("2.0", "about 2"): "line 4, column 'volts': 'about 2' is not a number",
    CLEAN.replace("2.0", "2_0"): "'2_0' is not a number",
    CLEAN.replace("2.0", '"2.0'): "line 4 opens a quote",
    CLEAN.replace("2.0", "2,0"): "line 4 has 4 cells",
    CLEAN.replace(".", ","): "decimal commas",
    CLEAN.replace("angle", "volts"): "fits columns 2 and 3",
    CLEAN.replace("angle", "level"): "no column 'angle'.*3 'level'",
    "volts,angle\n(1.5),(2.5)\n" + "1.5,2.5\n" * 5: r"line 2, column 'volts': '\(1.5\)'",
    "volts,angle\n1.5-,2.5-\n" + "1.5,2.5\n" * 5: "line 2, column 'volts': '1.5-'",
    "volts\tangle\n" + "1,234\t2,345\n" * 5: "--decimal",
    "%PDF-1.7": "PDF",
    "\x01\x02\x03\x04" * 50: "not a table",
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.items(), ids=list(REFUSED.values()))
def test_an_unclear_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(RtmatchError, match=cause):
        read(content)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234.0)])
def test_the_decimal_option_settles_an_ambiguous_number(read, decimal, value):
    assert read("volts\tangle\n" + "1,234\t2,345\n" * 5, decimal=decimal).u[0][0, 0] == value


def test_the_encoding_option_recovers_names(read):
    content = CLEAN.replace("angle", "угол").encode("cp1251")
    with pytest.raises(RtmatchError, match="--encoding"):
        read(content, outputs="угол")
    assert read(content, outputs="угол", encoding="cp1251").output_names == ("угол",)


@pytest.mark.parametrize("missing", ["", "NaN", "n/a", "#DIV/0!", "inf", "-"])
def test_a_missing_value_splits_the_recording(read, missing):
    with pytest.warns(RtmatchWarning, match="line 4.*2 stretches"):
        log = read(CLEAN.replace("1234.5", missing))
    assert [part.ravel().tolist() for part in log.u] == [U[:2], U[3:]]


def test_a_column_has_one_role(read):
    with pytest.raises(RtmatchError, match="chosen twice"):
        read(CLEAN, "volts", 2)


def test_limits(read, tmp_path):
    with pytest.raises(RtmatchError, match=f"limit is {limits.MAX_COLUMNS}"):
        read(("1," * limits.MAX_COLUMNS + "1\n") * 3, 1, 2)
    with pytest.raises(RtmatchError, match=f"over {limits.MAX_LINE_LENGTH} characters"):
        read("1" * (limits.MAX_LINE_LENGTH + 1))
    with pytest.raises(RtmatchError, match=f"1 to {limits.MAX_CHANNELS} columns"):
        read(("1," * 99 + "1\n") * 3, range(2, limits.MAX_CHANNELS + 3), 1)
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(RtmatchError, match="limit is 1024 MiB"):
        read_log(file.name, 1, 2)


@reusing_the_folder
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=2, max_size=12),
    dialect=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]
    ),
    form=st.sampled_from(["{!r}", "{:.17e}", "{:.5f}"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    above=st.sampled_from([[], ["# café"], ["Test of 3 March", ""]]),
    trailing=st.booleans(),
)
def test_any_dialect_gives_the_written_values(
    read, rows, dialect, form, ending, encoding, above, trailing
):
    separator, mark = dialect
    cells = [[form.format(value) for value in row] for row in rows]
    lines = [separator.join(row) for row in [["spare", "volts", "angle"], *cells]]
    lines = [line.replace(".", mark) + separator * trailing for line in lines]
    try:
        log = read(ending.join(above + lines).encode(encoding))
    except RtmatchError as error:
        assert mark == "," and "--decimal" in str(error)
    else:
        assert np.hstack(log.u + log.y).tolist() == np.array(cells, float)[:, 1:].tolist()


@reusing_the_folder
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 30),
            st.binary(max_size=4) | st.text(',;\t "\n#.:-e19', max_size=6).map(str.encode),
        ),
        max_size=5,
    )
)
def test_a_damaged_file_gives_finite_signals_or_an_error(read, edits):
    content = CLEAN.encode()
    for start, length, insert in edits:
        content = content[:start] + insert + content[start + length // 6 :]
    with suppress(RtmatchError), warnings.catch_warnings(action="ignore", category=RtmatchWarning):
        log = read(content, 2, 3)
        assert all(len(part) and np.isfinite(part).all() for part in log.u + log.y)
        assert log.sample_time is None or 0 < log.sample_time < np.inf
