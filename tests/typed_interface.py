"""What a user's type checker sees. mypy checks this file in `make lint`; nothing runs it."""

from typing import assert_type

import plants
import rtmatch
import rtmatch.report
from rtmatch.signals import Array


def results_have_their_types(u: Array, y: Array) -> None:
    model = rtmatch.fit(u, y)
    assert_type(model, rtmatch.Model)
    controller = rtmatch.Controller(model, u_min=-1, u_max=1)
    assert_type(controller.step(0.0, 1.0), Array)
    assert_type(controller.status, rtmatch.Status)
    assert_type(rtmatch.closed_loop(controller, plants.make("pendulum"), 1.0, 10), rtmatch.Run)
    assert_type(plants.FmuPlant("valve.fmu").measure(), Array)
    assert_type(rtmatch.__version__, str)


def mistakes_are_found(model: rtmatch.Model) -> None:
    rtmatch.fitt(1)  # type: ignore[attr-defined]
    rtmatch.Controller(model, horizon="ten")  # type: ignore[arg-type]
    rtmatch.Controller(model).stepp(0.0, 1.0)  # type: ignore[attr-defined]
    rtmatch.closed_loop(rtmatch.Controller(model), "pendulum", 1.0)  # type: ignore[arg-type]
    plants.mak("pendulum")  # type: ignore[attr-defined]
    plants.make(1)  # type: ignore[arg-type]
    rtmatch.report.write_fit_reprot()  # type: ignore[attr-defined]
    rtmatch.report.write_run_report()  # type: ignore[call-arg]
