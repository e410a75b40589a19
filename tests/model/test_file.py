import errno
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import plants
import rtmatch

SAMPLE = Path(__file__).parent / "samples" / "bilinear-v1.npz"
NEWEST = SAMPLE.with_name("valve-v2.npz")


def valve(u):
    """The plant of the version 2 sample, with a curve at either end."""
    return np.exp(lfilter([0, 0.2], [1, -0.8], u**2, axis=0))


def rewritten(folder, header=(), sample=SAMPLE, **arrays):
    """The sample with some of its header's keys or its entries replaced; None drops an entry."""
    entries = dict(np.load(sample))
    text = json.dumps(json.loads(entries["header"].tobytes()) | dict(header))
    entries |= {"header": np.frombuffer(text.encode(), np.uint8)} | arrays
    np.savez(folder / "changed.npz", **{k: v for k, v in entries.items() if v is not None})
    return folder / "changed.npz"


def test_a_version_1_file_still_predicts_its_plant():
    model = rtmatch.load(SAMPLE)
    u, y, _ = plants.record(plants.make("bilinear"), 50, seed=5)
    np.testing.assert_allclose(model.simulate(u[1:], u[:1], y[:1]), y[1:], atol=1e-12)
    assert (model.names.outputs, model.sample_time) == (("flow", "Temp °C"), 0.02)


def test_a_version_2_file_still_predicts_its_plant(tmp_path):
    rtmatch.load(NEWEST).save(tmp_path / "again.npz")
    u = np.repeat(np.random.default_rng(5).uniform(0.1, 0.9, (20, 1)), 5, axis=0)
    for model in map(rtmatch.load, (NEWEST, tmp_path / "again.npz")):
        y = valve(u)
        np.testing.assert_allclose(model.simulate(u[5:], u[:5], y[:5]), y[5:], atol=0.02)
        assert model.noise_model.sensor[0] == pytest.approx(0.005, rel=0.15)
        assert model.findings["verdict"]["control"] == "ready"
        assert model.output_map.to_z(np.array([[np.e]])) == pytest.approx(1)


@pytest.mark.parametrize("name", ["four-tanks", "lpv", "bilinear"])
def test_a_saved_model_comes_back_bit_for_bit(name, tmp_path):
    plant = plants.make(name, noise=0.01)
    u, y, p = plants.record(plant, 300)
    # Names that shadow other channels' numbers must not change what the stored terms mean.
    names = [f"y{i}" for i in range(plant.n_outputs, 0, -1)]
    model = rtmatch.fit(u, y, p=p, output_names=names, **plant.recipe.fit_keywords)
    model.save(tmp_path / "no suffix")
    loaded = rtmatch.load(tmp_path / "no suffix")
    assert (loaded.basis, loaded.findings) == (model.basis, model.findings)
    for field in ("coefficients", "noise", "singular_values"):
        np.testing.assert_array_equal(getattr(loaded, field), getattr(model, field))
    for field in ("u_range", "y_range", "p_range", "noise_model"):
        np.testing.assert_equal(vars(getattr(loaded, field)), vars(getattr(model, field)))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "model.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(rtmatch.RtmatchError, match="No space left"):
        rtmatch.load(SAMPLE).save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"header": {"version": 3}}, "version 3, newer than"),
        ({"header": {"format": "other"}}, "another format"),
        ({"header": {"terms": ["__import__('os')", "y1*h2"]}}, "unknown function"),
        ({"header": {"terms": []}}, "coefficients has shape"),
        ({"header": {"sample_time": -1}}, "sample time"),
        ({"header": {"sample_time": "fast"}}, "sample time"),
        ({"header": {"names": 3}}, "names"),
        ({"noise": None}, "lacks 'noise'"),
        ({"noise": np.array([np.nan, 0])}, "noise is not finite"),
        ({"noise": np.array([{}, {}])}, "noise holds object values"),
        ({"coefficients": np.ones((2, 2, 6))}, "samples that are not known yet"),
        ({"u_range": -np.ones((4, 2))}, "u_range is not a range"),
        ({"sample": NEWEST, "noise_model": -np.ones((3, 1))}, "noise is negative"),
        ({"sample": NEWEST, "z_range": None}, "lacks 'z_range'"),
        ({"sample": NEWEST, "header": {"output_map": ["exec(y1)"]}}, "unknown function"),
        ({"sample": NEWEST, "header": {"angles": [-1]}}, "full turn"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(tmp_path, changes, cause):
    with pytest.raises(rtmatch.RtmatchError, match=f"changed.npz.*{cause}"):
        rtmatch.load(rewritten(tmp_path, **changes))


def test_other_files_are_refused(tmp_path):
    (tmp_path / "log.csv").write_text("u,y\n1,2\n")
    np.savez(tmp_path / "log.npz", u=np.ones(3))
    for name, cause in [("log.csv", "not a model"), ("log.npz", "not a model"), ("x", "no model")]:
        with pytest.raises(rtmatch.RtmatchError, match=cause):
            rtmatch.load(tmp_path / name)


@given(place=st.integers(0, SAMPLE.stat().st_size - 1), flip=st.integers(0, 255))
def test_damage_is_never_misread(tmp_path_factory, place, flip):
    data = bytearray(SAMPLE.read_bytes())
    data[place] ^= flip
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(data if flip else data[:place])
    try:
        model = rtmatch.load(path)
    except rtmatch.RtmatchError as error:
        assert "damaged.npz is damaged" in str(error)
    else:  # the byte was one that no reader needs, such as a date
        whole = rtmatch.load(SAMPLE)
        assert model.basis == whole.basis
        np.testing.assert_array_equal(model.coefficients, whole.coefficients)
