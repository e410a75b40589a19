"""Cables between the bridge and an emulated device, which a test can pull or slow down."""

import os
import select
import socket
import threading
import time
from contextlib import suppress

PATIENCE = 60


def until(condition, step=lambda: None):
    """Take steps until the condition holds."""
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end, "it never came to that"
        step()
        time.sleep(0.01)


class Cable:
    """Relays bytes to the socket that `reach` returns, and keeps what the bridge sent."""

    def __init__(self, reach):
        self.reach = reach
        self.sent = bytearray()
        self.late_by = 0  # seconds by which the next reply is held back
        self.plugged = True
        self._generation = 0

    def relay(self, near, receive, send):
        generation = self._generation
        with suppress(OSError, ValueError), self.reach() as far:
            while generation == self._generation:
                ready = select.select([near, far], [], [], 0.05)[0]
                if near in ready:
                    if not (data := receive(4096)):
                        return
                    if self.plugged:
                        self.sent += data
                        far.sendall(data)
                if far in ready:
                    if not (data := far.recv(4096)):
                        return
                    pause, self.late_by = self.late_by, 0
                    time.sleep(pause)
                    send(data)


class Ethernet(Cable):
    """A pulled network cable closes nothing: bytes just vanish."""

    def __init__(self, reach):
        super().__init__(reach)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.where = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def pull(self):
        self.plugged = False

    def plug(self):
        self._generation += 1
        self.plugged = True

    def close(self):
        self._generation += 1
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with near:
            self.relay(near, near.recv, near.sendall)


class Usb(Cable):
    """A pseudo-terminal. Pulling it makes the port disappear, as with a USB adapter."""

    def __init__(self, reach, path):
        super().__init__(reach)
        self.where = path
        self.plug()

    def plug(self):
        import tty

        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        self.where.symlink_to(os.ttyname(self._ends[1]))
        self.plugged = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def pull(self):
        self.plugged = False
        self._generation += 1
        self._thread.join()
        self.where.unlink()
        for end in self._ends:
            os.close(end)

    def close(self):
        if self.plugged:
            self.pull()

    def _serve(self):
        near = self._ends[0]
        while self.plugged:  # through restarts of the device
            self.relay(near, lambda count: os.read(near, count), lambda data: os.write(near, data))
            time.sleep(0.01)
