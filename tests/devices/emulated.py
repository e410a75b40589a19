"""One oven behind each protocol's real server. It moves a step whenever its temperature is read.

Each has `rig` (a rig file's text), `heater` (per cent), `writes` (every value that the heater was
given), `cable`, `restart()` and `close()`.
"""

import asyncio
import socket
import subprocess
import threading
from pathlib import Path

from tests.devices.cables import Ethernet, Usb

SAMPLE_RIG = (Path(__file__).parent / "samples" / "rig-v1.toml").read_text("utf-8")
LIMITS = "min = 10\nmax = 90\nsafe = 20\n"


def warmed(temperature, heater):
    return temperature + 0.1 * (20 + 0.6 * heater - temperature)


def rig_text(connect, output, heater, top=""):
    return (
        f'version = 1\nconnect = "{connect}"\nsample_time = 0.02\ntimeout = 20\n{top}\n'
        f'[[outputs]]\nname = "temp"\n{output}\n[[inputs]]\nname = "heater"\n{LIMITS}{heater}\n'
    )


def impatient(rig):
    """For a test that waits for a time-out. Elsewhere, a loaded machine must not cause one."""
    return rig.replace("timeout = 20", "timeout = 1")


class Served:
    """A server with an event loop of its own."""

    def __init__(self):
        self.events = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.events.run_forever, daemon=True)
        self._thread.start()
        self.port = None
        self.reset()
        self.call(self.start())

    def reset(self):
        self.temperature, self.writes, self.beats, self.refusing = 20.0, [], [], False

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.events).result()

    def reach(self):
        return socket.create_connection(("127.0.0.1", self.port))

    def restart(self):
        self.call(self.stop())
        self.call(self.start())

    def close(self):
        self.cable.close()
        self.call(self.stop())
        self.events.call_soon_threadsafe(self.events.stop)
        self._thread.join()
        self.events.close()


class ModbusPlc(Served):
    """pymodbus's server, with 32 addresses of each kind. It refuses to write the last register."""

    def __init__(self, serial_port=None):
        self._framer = "rtu" if serial_port else "socket"
        self.functions = []
        super().__init__()
        self.cable = Usb(self.reach, serial_port) if serial_port else Ethernet(self.reach)
        self.connect = f"modbus{'-rtu' if serial_port else ''}://{self.cable.where}"
        self.rig = rig_text(
            self.connect,
            'address = "input:7"\ntype = "int16"\nscale = 0.01\noffset = 50.0',
            'address = "holding:3"\ntype = "uint16"\nscale = 0.01',
            'heartbeat = "holding:9"',
        )

    @property
    def heater(self):
        return self.holding[3] / 100

    @heater.setter
    def heater(self, value):
        self.holding[3] = round(100 * value)

    async def start(self):
        from pymodbus import FramerType
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        bits = [[SimData(0, count=32, values=False, datatype=DataType.BITS)] for _ in "cd"]
        words = [[SimData(0, count=32, values=0, datatype=DataType.REGISTERS)] for _ in "hi"]
        self.server = ModbusTcpServer(
            SimDevice(1, (*bits, *words), action=self._act),
            framer=FramerType(self._framer),
            address=("127.0.0.1", 0),
        )
        await self.server.serve_forever(background=True)
        self.port = self.server.transport.sockets[0].getsockname()[1]
        blocks = self.server.context.devices[1].block
        self.coils, self.discrete, self.holding, self.input = (blocks[key][2] for key in "cdhi")

    async def stop(self):
        await self.server.shutdown()

    async def _act(self, function, _, address, count, registers, values):
        from pymodbus.constants import ExcCodes

        if self.refusing is True or (values and (self.refusing or address == 31)):
            return ExcCodes.DEVICE_BUSY
        if values:
            self.functions.append(function)
        if values and function != 5 and address == 3:
            self.writes.append(values[0] / 100)
        if values and function != 5 and address == 9:
            self.beats.append(values[0])
        if function == 4 and address <= 7 < address + count:
            self.temperature = warmed(self.temperature, self.heater)
            registers[7] = round(100 * (self.temperature - 50)) % 2**16


class OpcUaPlc(Served):
    """asyncua's server. Like some PLCs, it refuses a write that has a time stamp."""

    PASSWORD = "correct-horse-battery"

    def __init__(self, folder):
        self.folder, self.server = folder, None
        super().__init__()

    def reset(self):
        super().reset()
        if hasattr(self, "cable"):
            self.cable.close()
        self.heater, self.quality, self.stored, self.login_required = 0.0, "Good", {}, False
        self.cable = Ethernet(self.reach)
        self.connect = f"opc.tcp://{self.cable.where}"
        self.rig = rig_text(
            self.connect,
            'address = "ns=2;s=temp"',
            'address = "ns=2;s=heater"',
            'heartbeat = "ns=2;s=beat"',
        )

    async def start(self):
        from asyncua.server.binary_server_asyncio import BinaryServer

        if self.server:  # its address space takes seconds to build, and is kept
            self.server.bserver = BinaryServer(
                self.server.iserver, "127.0.0.1", 0, self.server.limits
            )
            self.server.bserver.set_policies(self.server._policies)
            await self.server.bserver.start()
        else:
            await self._build()
            await self.server.start()
        self.port, self.heater = self.server.bserver.port, 0.0

    async def stop(self):
        for transport in list(self.server.iserver.asyncio_transports):
            transport.close()
        await self.server.bserver.stop()

    def close(self):
        self.call(self.server.iserver.stop())
        super().close()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        known = (username, password) == ("operator", self.PASSWORD)
        known |= certificate == (self.folder / "user.der").read_bytes()
        return User(role=UserRole.User) if known or not self.login_required else None

    async def _build(self):
        from asyncua import Server, ua

        for name in ("server", "client", "user"):
            make_certificate(self.folder, name, self.PASSWORD if name == "user" else None)
        server = self.server = Server(user_manager=self)
        await server.init()
        await server.set_application_uri("urn:test:server")
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.pem")
        await server.register_namespace("urn:test:oven")
        tags = {"temp": (20.0, "Double"), "heater": (0.0, "Float"), "beat": (0, "Int16")}
        tags |= {"byte": (0, "Byte"), "relay": (False, "Boolean"), "count": (0, "UInt32")}
        tags |= {"label": ("", "String"), "curve": ([0.0, 1.0], "Double")}
        for name, (value, kind) in tags.items():
            node = await server.nodes.objects.add_variable(
                f"ns=2;s={name}", f"2:{name}", ua.Variant(value, ua.VariantType[kind])
            )
            await node.set_writable(name != "temp")
        server.set_attribute_value_callback(ua.NodeId("temp", 2), self._read_temperature)
        server.set_attribute_value_callback(
            ua.NodeId("heater", 2),
            lambda *_: ua.DataValue(ua.Variant(self.heater, ua.VariantType.Float)),
        )
        server.iserver.attribute_service.write = self._write

    def _read_temperature(self, *_):
        from asyncua import ua

        self.temperature = warmed(self.temperature, self.heater)
        quality = "BadUserAccessDenied" if self.refusing is True else self.quality
        return ua.DataValue(self.temperature, ua.StatusCode(getattr(ua.StatusCodes, quality)))

    async def _write(self, parameters, user=None):
        from asyncua import ua

        statuses = []
        for item in parameters.NodesToWrite:
            name, content, status = item.NodeId.Identifier, item.Value, "Good"
            if item.NodeId.NamespaceIndex != 2:
                pass
            elif self.refusing or content.SourceTimestamp or content.ServerTimestamp:
                status = "BadWriteNotSupported"
            elif content.Value.VariantType != (
                await self.server.get_node(item.NodeId).read_data_type_as_variant_type()
            ):
                status = "BadTypeMismatch"
            elif name == "heater":
                self.heater = content.Value.Value
                self.writes.append(self.heater)
            elif name == "beat":
                self.beats.append(content.Value.Value)
            else:
                self.stored[name] = content.Value.Value
            statuses.append(ua.StatusCode(getattr(ua.StatusCodes, status)))
        return statuses


def make_certificate(folder, name, password):
    from asyncua.crypto import cert_gen
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization as form

    key = cert_gen.generate_private_key()
    uri = [x509.UniformResourceIdentifier(f"urn:test:{name}")]
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, uri, uses)
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(form.Encoding.DER))
    lock = form.BestAvailableEncryption(password.encode()) if password else form.NoEncryption()
    content = key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, lock)
    (folder / f"{name}.pem").write_bytes(content)


class Uno:
    """The shipped sketch, compiled for an Uno, in simavr (uno.c)."""

    def __init__(self, emulator, firmware, folder):
        self._command, self._log = [emulator, firmware], folder / "pins"
        self._start()
        self.cable = Usb(lambda: self._line.dup(), folder / "ttyACM0")
        self.connect = str(self.cable.where)
        self.rig = rig_text(
            self.connect, 'address = "A0"\nscale = 0.4888', 'address = "PWM9"\nscale = 0.4'
        )

    def changes(self, pin):
        lines = self._log.read_text().splitlines(keepends=True)
        return [int(line.split()[1]) for line in lines if line.startswith(pin) and "\n" in line]

    @property
    def writes(self):
        return [duty * 100 / 250 for duty in self.changes("PWM9")]

    @property
    def heater(self):
        return [0, *self.writes][-1]

    def restart(self):
        self._stop()
        self._start()

    def close(self):
        self.cable.close()
        self._stop()

    def _start(self):
        self._line, own = socket.socketpair()
        with own, self._log.open("w") as log:
            self._process = subprocess.Popen(self._command, stdin=own, stdout=own, stderr=log)

    def _stop(self):
        self._process.kill()
        self._process.wait()
        self._line.close()
