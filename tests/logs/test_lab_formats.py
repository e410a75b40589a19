"""Files of MATLAB, Modelica tools, LabVIEW, oscilloscopes and data frames."""

import bz2
import gzip
import lzma
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import pandas
import pytest
import xlwt
from scipy.io import savemat

from rtmatch import RtmatchError
from tests.logs.rig import HEATER, SAMPLES, TEMP, TIME, assert_same, lines, read, write

FRAME = pandas.DataFrame({"time": TIME, "heater": HEATER, "temp": TEMP})
DATED = FRAME.set_index(pandas.Timestamp("2024-03-14") + pandas.to_timedelta(TIME, unit="s")).drop(
    columns="time"
)
CSV = FRAME.to_csv(index=False).encode()


def structs(*elements):
    return np.array([tuple(one.values()) for one in elements], [(key, "O") for key in elements[0]])


def scope(labels=("heater", "<temp>")):
    signals = [{"values": v, "label": n} for v, n in zip((HEATER, TEMP), labels, strict=True)]
    return {"ScopeData": {"time": TIME, "signals": structs(*signals), "blockName": "rig/Scope"}}


def controldesk(path):
    axes = structs({"Name": "", "Data": TIME[::8]}, {"Name": "", "Data": TIME})
    signals = structs(
        {"Name": "Value", "Path": "Model Root/heater", "XIndex": 1, "Data": HEATER[::8]},
        {"Name": "Out1", "Path": "Model Root/temp", "XIndex": 2, "Data": TEMP},
    )
    savemat(path, {"exp1_001": {"X": axes, "Y": signals, "Description": {"User": "lab"}}})


def to_workspace(path):
    signals = {"heater": HEATER, "temp": TEMP}
    savemat(
        path, {k: {"time": TIME, "signals": {"values": v, "label": ""}} for k, v in signals.items()}
    )


def modelica(path, transposed):
    rows = np.repeat(np.arange(120), 1 + (np.arange(120) % 8 == 0))  # each step is an event
    before = np.append(np.diff(rows) == 0, False)
    data = np.c_[TIME[rows], -np.where(before, 0, HEATER[rows]), TEMP[rows]]
    names = np.array([list(name.ljust(8)) for name in ("Time", "k", "heater", "temp")])
    places = np.array([[0, 1, 0, -1], [1, 2, 0, 0], [2, -2, 0, -1], [2, 3, 0, -1]], np.int32)
    arrays = {"name": names, "dataInfo": places, "data_1": np.ones((2, 2)), "data_2": data}
    arrays = {key: value.T if transposed else value for key, value in arrays.items()}
    arrays["name"] = ["".join(row) for row in arrays["name"]]
    kind = ["Atrajectory", "1.1", " ", "binTrans" if transposed else "binNormal"]
    savemat(path, {"Aclass": kind} | arrays, format="4")


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(group, name, value):
            text = isinstance(value, str)
            data = np.array([[ord(letter)] for letter in value], np.uint16) if text else value[None]
            group.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(
                "char" if text else "double"
            )
            return group[name].ref

        hidden, top = file.create_group("#refs#"), file.create_group("ScopeData")
        put(top, "time", TIME)
        for field, values in {"values": (HEATER, TEMP), "label": ("heater", "temp")}.items():
            links = [[put(hidden, f"{field}{n}", value)] for n, value in enumerate(values)]
            top.create_dataset(f"signals/{field}", data=links, dtype=h5py.ref_dtype)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, values in datasets.items():
            file.create_dataset(name, data=values, compression="gzip")


def packed(path):
    with h5py.File(path, "w") as file:
        file["time"], file["data"] = TIME / 60, np.c_[HEATER, TEMP] * 4
        file["time"].attrs["units"] = "minutes since 2024-03-14"
        file["data"].attrs.update(scale_factor=0.25, columns=[*SIGNALS])


def tdms(path, channels, **properties):
    with nptdms.TdmsWriter(path) as writer:
        for rows in (slice(50), slice(50, None)):
            writer.write_segment(
                [nptdms.ChannelObject("Oven", n, v[rows], properties) for n, v in channels.items()]
            )


def xls(path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Rig 3")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([FRAME.columns, *SAMPLES], start=2):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", CSV)


def labview(columns, form, separator="\t", mark=".", segments=1):
    def header(start):
        return [
            "\t",
            "Channels\t2\t\t",
            "Date\t2024/03/14\t2024/03/14\t",
            f"X0\t{start:.4E}\t{start:.4E}\t",
            "Delta_X\t0.500000\t0.500000\t",
            "***End_of_Header***\t\t\t",
            columns + "\tComment",
        ]

    rows, length = (
        ["LabVIEW Measurement\t", "Writer_Version\t2", "***End_of_Header***\t"],
        120 // segments,
    )
    for start in range(0, 120, length):
        rows += header(TIME[start]) + lines(form)[start : start + length]
    rows[-5] += "\tdoor opened"
    return lambda path: write(path, [r.replace("\t", separator).replace(".", mark) for r in rows])


def text(*rows):
    return lambda path: write(path, rows)


def tektronix(path):
    settings = [
        "Record Length,1.2e+02",
        "Sample Interval,5.0e-01",
        ",",
        "Source,{}",
        "Vertical Units,V",
    ]
    blocks = [
        [
            f"{setting.format(name)},,{row},"
            for setting, row in zip([*settings, *[","] * 115], lines(form), strict=True)
        ]
        for name, form in (("heater", "  {t},  {u}"), ("temp", "  {t},  {y}"))
    ]
    write(path, ["".join(pair) for pair in zip(*blocks, strict=True)])


SIGNALS = {"heater": HEATER, "temp": TEMP}
WRITERS = {
    "simulink": lambda path: savemat(path, scope(), do_compression=True),
    "simulink, a variable each": to_workspace,
    "a struct a sample": lambda path: savemat(path, {"log": structs(*FRAME.to_dict("records"))}),
    "dspace": controldesk,
    "dymola": lambda path: modelica(path, transposed=True),
    "dymola, saved again": lambda path: modelica(path, transposed=False),
    "mat 7.3": mat_73,
    "hdf5 groups": lambda path: hdf5(
        path, {"run/t": TIME, "run/in/heater": HEATER, "run/temp": TEMP}
    ),
    "hdf5 records": lambda path: hdf5(path, {"log": FRAME.to_records(index=False)}),
    "hdf5 attribute": lambda path: hdf5(path, SIGNALS, dt=0.5),
    "hdf5, packed": packed,
    "hdf5 rate": lambda path: hdf5(path, SIGNALS, sample_rate=2),
    "mat, a matrix each": lambda path: savemat(
        path, {name: np.c_[TIME, values] for name, values in SIGNALS.items()}
    ),
    "xlsx index": lambda path: FRAME.set_index(TIME)[[*SIGNALS]].to_excel(path, engine="openpyxl"),
    "parquet, a range": lambda path: (
        FRAME[[*SIGNALS]].set_index(pandas.RangeIndex(0, 60_000, 500, name="t_ms")).to_parquet(path)
    ),
    "parquet": lambda path: FRAME.assign(note="fine", more=[[1]] * 120).to_parquet(path),
    "parquet, dated": lambda path: DATED.tz_localize("UTC").to_parquet(path),
    "parquet, long": lambda path: FRAME.melt("time").to_parquet(path),
    "tdms waveforms": lambda path: tdms(path, SIGNALS, wf_increment=0.5, wf_start_offset=0.0),
    "tdms with times": lambda path: tdms(path, {"Time": DATED.index.to_numpy()} | SIGNALS),
    "xls": xls,
    "ods": lambda path: FRAME.to_excel(path, engine="odf", index=False),
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": zipped,
    "lvm without x": labview("X_Value\theater\ttemp", "\t{u}\t{y}"),
    "lvm, segments": labview("X_Value\theater\ttemp", "\t{u}\t{y}", mark=",", segments=12),
    "lvm, commas": labview("X_Value\theater\ttemp", "{t}\t{u}\t{y}", separator=","),
    "lvm, an x each": labview("X_Value\theater\tX_Value\ttemp", "{t}\t{u}\t{t}\t{y}"),
    "rigol": text(
        "X,heater,temp,Start,Increment,",
        "Sequence,Volt,Volt,-3.0e+01,5.0e-01",
        *(f"{n},{u:e},{y:e}," for n, (_, u, y) in enumerate(SAMPLES)),
    ),
    "rigol, saved again": text(
        "Oven, run 3",
        "X;heater;temp;Start;Increment",
        "Sequence;Volt;Volt;-30;0,5",
        *(f"{n};{u};{y};;".replace(".", ",") for n, (_, u, y) in enumerate(SAMPLES)),
    ),
    "rigol, newer": text("heater,temp,t0 =-30s, tInc = 5e-1s,", *lines("{u},{y},,")),
    "siglent": text(
        "Record Length,Analog:120",
        "Vertical Scale,CH1:+5.0E-01,CH2:+1.0E+00",
        "Source,heater,temp",
        "Second,Volt,Volt",
        *lines("{t},{u},{y}"),
    ),
    "tektronix tds": tektronix,
    "tektronix mso": text(
        "Model,MSO2024",
        "Firmware Version,1.56",
        "",
        "Sample Interval,0.5,",
        "Record Length,120,",
        "Probe Attenuation,10,10",
        "Vertical Scale,0.5,0.5",
        "Label,,",
        "TIME,heater,temp",
        *lines("{t},{u},{y}"),
    ),
    "siglent, newer": text("Source,heater,temp", "Second,Value,Value", *lines("{t},{u},{y}")),
    "yokogawa": text(
        '"Model","DLM2000"',
        '"TraceName   ","heater","temp"',
        '"BlockSize",120,120',
        '"VUnit","V","V"',
        '"HResolution",5.0E-01,5.0E-01',
        '"HUnit","s","s"',
        *lines(",{u},{y}"),
    ),
    "owon": text("Time interval  :,500.000mS,500.000mS", "", "heater,temp", *lines("{u},{y}")),
    "campbell": text(
        '"TOA5","oven","CR1000","1234"',
        '"TIMESTAMP","RECORD","heater","temp"',
        '"TS","RN","%","Deg C"',
        '"","","Smp","Avg"',
        *lines('"2024-03-14 {clock}",{ms},{u},{y}'),
    ),
    "picoscope": text("Time,heater,temp", "(ms),(V),(V)", "", *lines("{ms},{u},{y}")),
    "stated rate": text(
        "#Digilent WaveForms", "#Sample rate: 2Hz", "heater,temp", *lines("{u},{y}")
    ),
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_a_lab_file_gives_its_signals_by_name(tmp_path, writer):
    writer(tmp_path / "log.mat")
    assert_same(read((tmp_path / "log.mat").rename(tmp_path / "log.dat")))


def test_channels_that_are_called_by_numbers(tmp_path):
    path = write(tmp_path / "scope.csv", ["x-axis,1,2", "second,Volt,Volt", *lines("{t},{u},{y}")])
    assert_same(read(path, "1", "2"))
    assert_same(read(path, 1, 2))
    assert_same(read(path, "2", "3"))


def test_signals_without_labels_go_by_their_place(tmp_path):
    savemat(tmp_path / "log.mat", scope(("", "")) | {"ans": np.array([TIME, HEATER, TEMP])})
    assert_same(read(tmp_path / "log.mat", *(f"ScopeData.signals({n}).values" for n in (1, 2))))
    assert_same(read(tmp_path / "log.mat", "ans_2", "ans_3"))


@pytest.mark.parametrize(
    ("writer", "cause"),
    [
        (lambda path: FRAME.to_json(path, orient="records"), "one JSON document"),
        (FRAME.to_html, "HTML"),
        (lambda path: FRAME.to_csv(path, compression="tar"), "tar archive"),
    ],
)
def test_a_kind_that_is_not_read_is_named(tmp_path, writer, cause):
    writer(tmp_path / "log.xls")
    with pytest.raises(RtmatchError, match=cause):
        read(tmp_path / "log.xls")


BINARY = ["simulink", "dymola", "mat 7.3", "parquet", "xls", "ods", "gzip", "xz", "zip"]


@pytest.mark.parametrize("kind", BINARY)
def test_a_truncated_file_is_named(tmp_path, kind):
    path = tmp_path / "log.mat"
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(RtmatchError, match=r"log\.mat cannot be read"):
        read(path)


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [
        ("mat 7.3", "h5py", "hdf5"),
        ("parquet", "pyarrow", "parquet"),
        ("tdms waveforms", "nptdms", "tdms"),
        ("xls", "python_calamine", "spreadsheets"),
    ],
)
def test_a_missing_reader_gets_its_install_command(tmp_path, monkeypatch, kind, module, extra):
    WRITERS[kind](tmp_path / "log")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(RtmatchError, match=rf'pip install "\.\[{extra}\]"'):
        read(tmp_path / "log")


ZEROS = np.zeros(300_000)
PACKED = {
    "gzip": lambda path: path.write_bytes(gzip.compress(b"0,0\n" * len(ZEROS))),
    "hdf5": lambda path: hdf5(path, {"heater": ZEROS}),
    "parquet": lambda path: pandas.DataFrame({"heater": ZEROS}).to_parquet(path),
    "mat": lambda path: savemat(path, {"rig": {"heater": ZEROS}}, do_compression=True),
    "tdms": lambda path: tdms(path, {"heater": ZEROS.astype(np.int8)}),
}


@pytest.mark.parametrize("writer", PACKED.values(), ids=PACKED)
def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch, writer):
    for module in ("table", "formats.opening", "formats.matlab"):
        monkeypatch.setattr(f"rtmatch.logs.{module}.MAX_FILE_BYTES", 2**20)
    writer(tmp_path / "log.mat")
    assert (tmp_path / "log.mat").stat().st_size < 2**20
    with pytest.raises(RtmatchError, match="limit is 1 MiB"):
        read(tmp_path / "log.mat")


def test_an_hdf5_file_cannot_bring_in_another(tmp_path):
    hdf5(tmp_path / "other.h5", SIGNALS)
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["heater"], file["temp"] = HEATER, h5py.ExternalLink(tmp_path / "other.h5", "temp")
    with pytest.raises(RtmatchError, match="no column 'temp'"):
        read(tmp_path / "log.h5")
