"""Keys and endpoints. Addresses that are not local are only checked as text, never used."""

import os
from pathlib import Path

import pytest
import zmq
from click.testing import CliRunner
from zmq.utils import z85

import plants
from rtmatch import LinkError, Loop, RtmatchError, serve
from rtmatch.cli import main
from rtmatch.link import sockets
from rtmatch.link.client import Client
from rtmatch.link.keys import read_keys, write_keys
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.setpoints import send_setpoint
from rtmatch.link.sockets import PLANT_ENDPOINT, bound, check_endpoint
from tests.link.marks import needs_ipc

SAMPLE = Path(__file__).parent / "sample_v1.key"


def test_only_the_right_key_moves_the_plant(controller_for, engine, tmp_path):
    plant_key, right = write_keys(tmp_path / "ours")
    _, stranger = write_keys(tmp_path / "theirs")
    # This one knows the plant's public key, which is all that encryption alone would ask for.
    informed = tmp_path / "informed.key"
    informed.write_text(
        "\n".join(stranger.read_text().splitlines()[:-1] + right.read_text().splitlines()[-1:])
    )
    with PlantProcess("pendulum", "--key", plant_key, endpoint="tcp://127.0.0.1:*") as plant:
        for key in (None, stranger, informed):
            with pytest.raises(LinkError, match="no plant answered"):
                Loop(controller_for(), plant.endpoint, 0.5, 5, None, engine, 0.4, key=key).run()
        assert "controller has taken" not in plant.messages
        run = Loop(controller_for(), plant.endpoint, 0.5, 99, None, engine, 100, key=right).run()
    assert run.y[-1] == pytest.approx(0.5, abs=1e-3)


def test_a_loop_with_a_key_takes_setpoints_only_from_its_holder(
    controller_for, new_endpoint, tmp_path
):
    _, right = write_keys(tmp_path / "ours")
    _, stranger = write_keys(tmp_path / "theirs")
    endpoint, remote = new_endpoint(), new_endpoint()
    with Loop(controller_for(), endpoint, 0.5, timeout=100, key=right, setpoints=remote):
        for key in (None, stranger):
            with pytest.raises(LinkError, match="no loop answered"):
                send_setpoint(remote, "1", timeout=0.4, key=key)
        assert send_setpoint(remote, "1", timeout=100, key=right)["state"] == "waiting"


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "192.0.2.1", "[::]", "rig.example", "127.0.0.1.example"]
)
def test_an_address_that_is_not_local_needs_protection(host):
    with pytest.raises(LinkError, match=r"rtmatch keygen.*--insecure"):
        check_endpoint(f"tcp://{host}:5790", protected=False)
    assert check_endpoint(f"tcp://{host}:5790", protected=True) == f"tcp://{host}:5790"


def test_every_socket_asks_for_protection(model_file, controller_for, endpoint, monkeypatch):
    listening = Loop(controller_for(), endpoint, 0, setpoints="tcp://127.0.0.1:*")
    with PlantProcess("pendulum", endpoint="tcp://127.0.0.1:*") as plant:
        monkeypatch.setattr(sockets, "_is_loopback", lambda _: False)
        words = ["run", str(model_file), "--connect", plant.endpoint, "--reference=0", "--steps=3"]
        assert "is not local" in CliRunner().invoke(main, words).stderr
        assert CliRunner().invoke(main, [*words, "--insecure", "--timeout=100"]).exit_code == 0
        for attempt in (
            lambda: serve(plants.make("pendulum"), "tcp://127.0.0.1:*"),
            lambda: send_setpoint(plant.endpoint, None),
            listening.run,
        ):
            with pytest.raises(LinkError, match="is not local"):
                attempt()


@pytest.mark.parametrize(
    "text",
    [
        PLANT_ENDPOINT,
        "tcp://localhost:1",
        "tcp://[::1]:1",
        pytest.param("ipc://a", marks=needs_ipc),
    ],
)
def test_a_local_address_needs_none(text):
    assert check_endpoint(text, protected=False) == text.replace("localhost", "127.0.0.1")


@pytest.mark.parametrize(
    "text", ["", "5790", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:1;a:2", None]
)
def test_what_is_no_endpoint_is_refused(text):
    with pytest.raises(LinkError, match="is not an endpoint"):
        check_endpoint(text, protected=True)


@needs_ipc
def test_a_long_ipc_path_is_refused():
    with pytest.raises(LinkError, match="choose a shorter one"):
        Client("ipc://" + "a" * 200)


@needs_ipc
def test_binding_takes_neither_a_live_socket_nor_a_file(endpoint):
    with bound(zmq.ROUTER, endpoint, None), pytest.raises(LinkError, match="already in use"):
        PlantProcess("pendulum", endpoint=endpoint)
    path = Path(endpoint.removeprefix("ipc://"))
    path.write_text("notes")
    with pytest.raises(LinkError, match="is not a socket"), bound(zmq.ROUTER, endpoint, None):
        pass
    assert path.read_text() == "notes"


def test_keygen_writes_a_private_pair_and_overwrites_nothing(tmp_path):
    assert CliRunner().invoke(main, ["keygen", str(tmp_path)]).exit_code == 0
    plant, controller = (read_keys(tmp_path / f"{r}.key", r) for r in ("plant", "controller"))
    assert (plant.peer, controller.peer) == (controller.public, plant.public)
    if os.name == "posix":
        assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
    (tmp_path / "plant.key").unlink()
    again = CliRunner().invoke(main, ["keygen", str(tmp_path)])
    assert (again.exit_code, "controller.key exists" in again.stderr) == (1, True)
    assert [path.name for path in tmp_path.iterdir()] == ["controller.key"]
    assert read_keys(tmp_path / "controller.key", "controller") == controller


def test_the_sample_key_file_is_read():
    assert z85.decode(read_keys(SAMPLE, "plant").secret) == bytes(range(32))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "has version 2"),
        ("role = 'plant'", "role = 'controller'", "pass plant.key here"),
        ("secret_key = '", "secret_key = 'x", "damaged"),
        ("peer_public_key =", "peer", "damaged"),
    ],
)
def test_a_wrong_key_file_is_explained(tmp_path, old, new, message):
    (tmp_path / "key").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(RtmatchError, match=message):
        read_keys(tmp_path / "key", "plant")
