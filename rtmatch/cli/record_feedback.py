"""The flags that make `rtmatch record` an experiment in closed loop."""

from typing import Any

import click

import rtmatch
from rtmatch.cli.options import INPUT_FILE, NAMES, NUMBERS, build_controller, is_typed, option_group
from rtmatch.errors import RtmatchError
from rtmatch.experiment.feedback import DITHER, ModelRegulator, Regulator
from rtmatch.experiment.guards import InputLimits
from rtmatch.experiment.pid import Pid, parse_loops
from rtmatch.experiment.setpoints import HOLD
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.link.wire import Description
from rtmatch.signals import per_channel
from rtmatch.terms.basis import Names

_TUNING = ("horizon", "max_sensitivity", "output_weight", "move_weight")

# The command receives `loop`: those of these that were given.
feedback_options = option_group(
    "loop",
    {
        "pid": {
            "multiple": True,
            "metavar": "KP,KI,KD",
            "help": "Hold the plant with this PID, in seconds; or kp=,ti=,td=. Once for each loop.",
        },
        "bias": {"type": NUMBERS, "help": "The PID's first input.  [default: the one in force]"},
        "model": {"type": INPUT_FILE, "help": "Hold the plant with this model's controller."},
        "horizon": {"type": int, "help": "With --model: samples to plan ahead."},
        "max_sensitivity": {"type": float, "help": "With --model: lower is calmer, more robust."},
        "output_weight": {"type": NUMBERS, "help": "With --model: weight of each output's error."},
        "move_weight": {"type": NUMBERS, "help": "With --model: weight of each input's change."},
        "dither": {
            "type": NAMES,
            "metavar": "NUMBERS",
            "help": "Amplitude of the signal that is added to a held plant's input, in its units "
            f"or as a share of its range.  [default: {DITHER}]",
        },
        "setpoints": {
            "metavar": "LOW:HIGH",
            "help": "Range of a held plant's random setpoints, with ';' between outputs; or any "
            "reference.  [default: where it starts]",
        },
        "setpoint_hold": {
            "type": click.IntRange(1, MAX_RECORDING_SAMPLES),
            "metavar": "N",
            "help": f"Samples for which a setpoint stays, on average.  [default: {HOLD}]",
        },
    },
)


def is_closed_loop(loop: dict[str, Any]) -> bool:
    """Refuse flags that would have no effect, and return whether a regulator holds the plant."""
    holders = [key for key in ("pid", "model") if loop.get(key)]
    if len(holders) > 1:
        raise RtmatchError("--pid and --model would both hold the plant; choose one")
    needs = dict.fromkeys(("dither", "setpoints", "setpoint_hold"), ("pid", "model"))
    for key, homes in (needs | dict.fromkeys(_TUNING, ("model",)) | {"bias": ("pid",)}).items():
        # A settings file may share its tuning between all commands.
        if key in loop and not set(homes) & set(holders) and (key in needs or is_typed(key)):
            flags = " or ".join(f"--{home}" for home in homes)
            raise RtmatchError(f"--{key.replace('_', '-')} needs {flags}; add one, or leave it out")
    return bool(holders)


def load_model(loop: dict[str, Any]) -> Any:
    """Return the model that is to hold the plant, or None."""
    return rtmatch.load(loop["model"]) if "model" in loop else None


def make_regulator(
    loop: dict[str, Any], model: Any, plant: Description, names: Names, limits: InputLimits
) -> Regulator:
    """Return the PID or the controller, within the experiment's limits."""
    if model is None:
        bias = per_channel(loop["bias"], "--bias", plant.n_inputs) if "bias" in loop else None
        if bias is not None and not ((limits.low <= bias) & (bias <= limits.high)).all():
            raise RtmatchError(
                f"--bias is {bias.tolist()}; choose from {limits.low.tolist()} to "
                f"{limits.high.tolist()}"
            )
        return Pid(parse_loops(loop["pid"], names), plant.sample_time, limits, bias)
    tuning = {key: loop[key] for key in _TUNING if key in loop}
    tuning |= {"u_min": limits.low, "u_max": limits.high, "du_max": limits.rate}
    return ModelRegulator(build_controller(model, tuning))
