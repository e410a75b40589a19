"""`console_event.py EVENT TRIGGER MODULE ARGUMENTS` runs a module on Windows, and gives it a
console event once the file TRIGGER exists. Start it in a console of its own.
"""

import ctypes
import runpy
import sys
import threading
import time
from pathlib import Path

CTRL_C, CTRL_BREAK, CLOSE = range(3)
KILLED = 99


def send(event, trigger):
    while not trigger.exists():
        time.sleep(0.02)
    kernel32, pointer = ctypes.windll.kernel32, ctypes.c_void_p
    if event != CLOSE and kernel32.GenerateConsoleCtrlEvent(event, 0):
        return
    # No call closes a console, and Wine cannot send Ctrl-Break. So do as Windows does: run the
    # handlers on a new thread and, after a close, end the process as soon as they return.
    kernel32.CreateThread.restype = pointer
    routine = ctypes.windll.kernelbase.CtrlRoutine
    thread = kernel32.CreateThread(None, None, routine, pointer(event), 0, None)
    if event == CLOSE:
        kernel32.WaitForSingleObject(pointer(thread), 60_000)  # Windows waits for 5 s
        kernel32.TerminateProcess(pointer(-1), KILLED)


if __name__ == "__main__":
    _, event, trigger, *sys.argv = sys.argv
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a parent may have muted Ctrl-C
    threading.Thread(target=send, args=(int(event), Path(trigger)), daemon=True).start()
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
