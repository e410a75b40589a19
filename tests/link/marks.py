"""What Windows lacks. tests/platforms has its own ways to end a program."""

import os
import sys

import pytest

from rtmatch.link.sockets import has_ipc
from rtmatch.link.transport import find_libzmq

needs_ipc = pytest.mark.skipif(not has_ipc(), reason="needs ipc endpoints")
needs_njit = pytest.mark.skipif(not find_libzmq(), reason="this pyzmq does not export libzmq")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or files")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
