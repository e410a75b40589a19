"""`rtmatch bench`: where a step's time goes, and what the link adds."""

from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import rtmatch
from rtmatch.cli.options import INPUT_FILE, build_controller, controller_options, json_option
from rtmatch.cli.terminal import print_json, progress_bar, spinner
from rtmatch.errors import RtmatchError

if TYPE_CHECKING:
    from rtmatch.control.controller import Controller

# No term of the pendulum holds an input, so its pseudo-inverse could be taken once; not so for LPV.
_BASELINE_PLANTS = ("pendulum", "lpv")
_PHASES = {
    "window": "Estimate the state",
    "terms": "Terms",
    "phi_b": "Phi_b and slopes",
    "solve": "Solve",
    "h_inverse": "h inverse and limits",
}
_SPREAD = "median {p50:.2f} us, p99 {p99:.2f} us, max {max:.0f} us"


@click.command()
@click.argument("model", type=INPUT_FILE, required=False)
@controller_options
@click.option(
    "--steps",
    type=click.IntRange(100, 10**6),
    default=5000,
    show_default=True,
    metavar="N",
    help="Samples to time.",
)
@click.option("--no-link", is_flag=True, help="Time the step alone, without a socket.")
@json_option
def command(
    model: Path | None, tuning: dict[str, Any], steps: int, no_link: bool, as_json: bool
) -> None:
    """Time the controller of MODEL, with the model itself standing in for the plant.

    Without MODEL, time the benchmark pendulum, and compare with the paper's theorem as printed.
    """
    controller = build_controller(rtmatch.load(model), tuning) if model else _pendulum(tuning)
    with spinner("Timing the step"):
        facts = _profile(controller, steps)
    if not model:
        from rtmatch.timing.baseline import against_theorem

        with spinner("Timing the theorem as printed"):
            facts["theorem"] = {name: against_theorem(_plant(name)) for name in _BASELINE_PLANTS}
    if not no_link:
        from rtmatch.link.latency import measure

        controller.reset()
        with progress_bar("Preparing the loop") as progress:
            facts["link"] = measure(controller, steps, progress=progress)
    if as_json:
        print_json(facts)
    else:
        click.echo(_text(facts))


def _plant(name: str) -> Any:
    for entry in entry_points(group="rtmatch.plants", name=name):
        return entry.load()
    raise RtmatchError(f"the plant {name} is not installed; run `pip install .`, or pass a model")


def _pendulum(tuning: dict[str, Any]) -> "Controller":
    with spinner("Preparing the controller (the first time, this compiles)"):
        from rtmatch.timing.baseline import SHORT, recipe_controller

        return recipe_controller(_plant("pendulum")(), SHORT, **tuning)


def _profile(controller: "Controller", steps: int) -> dict[str, Any]:
    from rtmatch.link.journal import percentiles
    from rtmatch.timing.steps import phase_times, rehearse, step_times

    samples, statuses = rehearse(controller, steps)
    names, counts = np.unique(statuses, return_counts=True)
    model = controller.model
    return {
        "mode": controller.mode,
        "horizon": controller.horizon,
        "inputs": model.nu,
        "outputs": model.ny,
        "lag": model.lag,
        "terms": len(model.terms),
        "statuses": dict(zip(names.tolist(), counts.tolist(), strict=True)),
        "step_us": percentiles(step_times(controller, samples)),
        "phases_us": phase_times(controller, samples),
    }


def _text(facts: dict[str, Any]) -> str:
    heading = (
        "Controller.step from Python: {mode} mode, horizon {horizon}, inputs {inputs}, "
        "outputs {outputs}, lag {lag}, terms {terms}"
    )
    sections = {
        heading.format(**facts): {
            "Whole call": _SPREAD.format(**facts["step_us"]),
            **{title: f"{facts['phases_us'][key]:.2f} us" for key, title in _PHASES.items()},
            "Statuses": ", ".join(f"{name} {n}" for name, n in facts["statuses"].items()),
        }
    }
    for name, figures in facts.get("theorem", {}).items():
        sections[f"Beside Theorem 1 as printed: {name}, horizon 10, medians"] = _theorem(figures)
    if link := facts.get("link"):
        sections["Over {transport}, on the {engine} loop".format(**link)] = _link(link)
    return "\n\n".join(
        "\n".join([title, *(f"  {label:<24}{text}" for label, text in rows.items())])
        for title, rows in sections.items()
    )


def _theorem(figures: dict[str, float]) -> dict[str, str]:
    rows = {
        "Theorem": "{theorem_us:.0f} us, with one pseudo-inverse a step",
        "Match mode": "{match_us:.2f} us, {match_speedup:.0f} times faster",
        "Track mode": "{track_us:.2f} us, {track_speedup:.0f} times faster",
        "Track, 100x the data": "{track_long_recording_us:.2f} us",
    }
    return {label: text.format(**figures) for label, text in rows.items()}


def _link(link: dict[str, Any]) -> dict[str, str]:
    paced, highest = link["paced"], link["highest_rate_hz"]
    return {
        "Round trip": _SPREAD.format(**link["round_trip_us"]),
        "Transport alone": _SPREAD.format(**link["transport_us"]),
        "Bare ZeroMQ echo": _SPREAD.format(**link["echo_us"]),
        "Round trip / echo": f"{link['echo_ratio']:.2f}",
        "Beside a busy thread": f"{link['busy_ratio']:.2f} times the round trip",
        f"Paced at {paced['rate_hz']:.0f} Hz": "{missed} of {samples} deadlines missed".format(
            **paced
        ),
        "Jitter": _SPREAD.format(**paced["jitter_us"]),
        "Highest rate": f"{highest:.0f} Hz" if highest else "none was sustained",
    }
