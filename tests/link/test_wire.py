"""The wire format: golden frames, the decoders, and the handshake's refusals."""

import math
import re
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from rtmatch import LinkError, Loop
from rtmatch.kernels.link import frames
from rtmatch.link import wire
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.sockets import bound, connected
from tests.link.marks import needs_njit

TEXT = tomllib.loads((Path(__file__).parent / "golden_frames_v1.toml").read_text())
GOLDEN = {name: bytes.fromhex(digits) for name, digits in TEXT.items()}
CODEC = wire.Codec(1, 2, 1)


def test_the_encoders_give_the_golden_frames():
    def header(kind, sequence):
        return wire.encode_header(kind, 0x1122, 0x3344, sequence)

    plant = wire.Description(1, 2, 1, 0.5, 0.25, *np.array([[-3.0], [math.inf], [0.0]]))
    sample = CODEC.encode_sample([1.5, math.nan], [-2.0], [0.75], 0, 1, 2**-13, 0.0)
    encoded = {
        "hello": wire.encode_header(frames.HELLO, 0, 0x3344, 1),
        "description": header(frames.DESCRIPTION, 2) + wire.encode_description(1, plant),
        "sample": header(frames.SAMPLE, 7) + sample,
        "input": header(frames.INPUT, 7) + CODEC.encode_input([1.25]),
        "release": header(frames.RELEASE, 0),
        "watch": header(frames.WATCH, 2),
    }
    assert encoded == GOLDEN


def test_the_decoders_read_the_golden_frames():
    assert wire.decode_header(GOLDEN["sample"]) == (1, frames.SAMPLE, 0x1122, 0x3344, 7)
    claim, plant = wire.decode_description(GOLDEN["description"])
    assert (claim, plant.sizes, plant.sample_time, plant.u_max) == (1, (1, 2, 1), 0.5, math.inf)
    sample = CODEC.decode_sample(GOLDEN["sample"], 7)
    np.testing.assert_array_equal([*sample.y, *sample.applied, *sample.p], [1.5, np.nan, -2, 0.75])
    assert CODEC.decode_input(GOLDEN["input"]) == (1.25,)


def test_the_docs_show_the_golden_frames():
    page = Path("docs/wire-format.md").read_text()
    digits = "".join(re.findall(r"\b[0-9a-f]{16}\b", page))
    assert all(frame.hex() in digits for frame in GOLDEN.values())


@st.composite
def mutants(draw):
    frame = bytearray(draw(st.sampled_from(list(GOLDEN.values()))))
    start = draw(st.integers(0, len(frame)))
    patch = draw(st.binary(max_size=16) | st.just(b"\xff" * 8))
    frame[start : start + draw(st.sampled_from([len(patch), 0, 200]))] = patch
    return bytes(frame)


@given(mutants() | st.binary(max_size=200))
def test_a_decoder_gives_something_usable_or_nothing(frame):
    assert (wire.decode_header(frame) is None) == (len(frame) < 32 or frame[:4] != b"RTMX")
    if u := CODEC.decode_input(frame):
        assert len(frame) == 40 and math.isfinite(u[0])
    if sample := CODEC.decode_sample(frame, 0):
        assert np.isfinite(sample.applied).all() and not np.isinf([*sample.y, *sample.p]).any()
    if decoded := wire.decode_description(frame):
        plant = decoded[1]
        assert plant.sample_time > 0
        assert (plant.u_min <= plant.safe_input).all() and (plant.safe_input <= plant.u_max).all()


def test_a_plant_acts_only_on_the_awaited_input():
    with (
        PlantProcess("pendulum", "--deadline", "inf") as plant,
        Client(plant.endpoint, timeout=100) as client,
    ):
        client.claim()
        client.receive()
        ids = client.plant_id, client.controller_id
        five = wire.Codec(1, 1, 0).encode_input([5.0])
        good = wire.encode_header(frames.INPUT, *ids, 0) + five
        stale = [(ids[0], ids[1], 1), (ids[0], ids[1], -1), (ids[0] ^ 1, ids[1], 0), (ids[0], 9, 0)]
        malformed = [*(good[:size] for size in range(40)), good + b"\0", good[:32] + b"\xff" * 8]
        for frame in [wire.encode_header(frames.INPUT, *rest) + five for rest in stale] + malformed:
            client.socket.send(frame)
        client.socket.send_multipart([good, good])
        client.send(1.0)
        assert client.receive().applied == 1.0
        client.release()
        counts = plant.stop()
    assert counts["malformed"] == len(malformed) + 1
    assert counts["stale"] >= len(stale)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("four-tanks", "inputs: the plant has 2, the model has 1"),
        ("lpv", "scheduling signals: the plant has 1, the model has 0"),
        ("paper-pendulum", "sample time: the plant has 0.075 s, the model has 0.01 s"),
    ],
)
def test_another_plant_is_refused_before_it_moves(controller_for, name, message):
    with PlantProcess(name) as plant:
        with pytest.raises(LinkError, match=message):
            Loop(controller_for(), plant.endpoint, 0.0, timeout=100).run()
        assert plant.stop()["samples"] == 0


def test_another_plant_is_refused_after_a_restart(controller_for, engine, endpoint, until):
    with Loop(controller_for(), endpoint, 0.0, engine=engine, timeout=100) as loop:
        with PlantProcess("pendulum", endpoint=endpoint):
            until(lambda: loop.status()["samples"])
        with PlantProcess("paper-pendulum", endpoint=endpoint) as other:
            with pytest.raises(LinkError, match=r"has 0\.075 s, .* has 0\.01 s"):
                loop.wait()
            assert other.stop()["samples"] == 0


def test_a_plant_of_another_version_is_refused(controller_for, endpoint):
    with (
        bound(zmq.ROUTER, endpoint, None) as plant,
        Loop(controller_for(), endpoint, 0.0, timeout=100) as loop,
    ):
        assert plant.poll(100_000)
        route, hello = plant.recv_multipart()
        plant.send_multipart([route, b"RTMX\x07\x00\x02\x00" + hello[8:]])
        with pytest.raises(LinkError, match="protocol version 7, and this rtmatch version 1"):
            loop.wait()


def test_a_controller_of_another_version_learns_the_plants():
    with PlantProcess("pendulum") as plant, connected(zmq.DEALER, plant.endpoint, None) as socket:
        assert socket.poll(100_000, zmq.POLLOUT)
        socket.send(b"RTMX\x07\x00" + GOLDEN["hello"][6:] + b"a longer hello")
        assert socket.poll(100_000)
        assert wire.decode_header(socket.recv())[:2] == (1, frames.DESCRIPTION)


@pytest.mark.parametrize("engine", [pytest.param("njit", marks=needs_njit), "pyzmq", "client"])
def test_a_sample_inside_a_message_in_parts_gets_no_answer(controller_for, endpoint, engine):
    codec, limits = wire.Codec(1, 1, 0), np.array([[-10.0], [10.0], [0.0]])
    granted = wire.encode_description(frames.GRANTED, wire.Description(1, 1, 0, 0.01, 0.0, *limits))

    def answer_one(stop):
        if engine != "client":
            with Loop(controller_for(), endpoint, 0.0, engine=engine, timeout=100) as loop:
                stop.wait()
            return loop.status()["malformed"]
        with Client(endpoint, timeout=100) as client:
            client.claim()
            client.receive()
            client.send(0.0)
            stop.wait()
        return client.malformed

    def sample(controller, sequence):
        header = wire.encode_header(frames.SAMPLE, 7, controller, sequence)
        return header + codec.encode_sample([0.0], [0.0], [], sequence, 1, 0.0, 0.0)

    with bound(zmq.ROUTER, endpoint, None) as socket, ThreadPoolExecutor() as pool:
        socket.rcvtimeo, claims, first_input = 100_000, 0, None
        malformed = pool.submit(answer_one, stop := threading.Event())
        while True:
            route, frame = socket.recv_multipart()
            _, kind, plant, controller, number = wire.decode_header(frame)
            if kind == frames.RELEASE:
                socket.send_multipart([route, frame])
                break
            if kind == frames.INPUT:
                first_input = number if first_input is None else first_input
                stop.set()
                continue
            header = wire.encode_header(frames.DESCRIPTION, 7, controller, number)
            socket.send_multipart([route, header + granted])
            claims += plant == 7
            if claims == 3:
                socket.send_multipart([route, b"before", sample(controller, 1)])
                socket.send_multipart([route, sample(controller, 2), b"after"])
            if claims > 3:
                socket.send_multipart([route, sample(controller, 0)])
        assert (first_input, malformed.result()) == (0, 2)
