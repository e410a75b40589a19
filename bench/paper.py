"""Reproduce the paper's two simulations and draw its two figures.

python bench/paper.py [--out FOLDER] [--seed N]
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import plants
import rtmatch
from rtmatch.identify.theorem import HankelMatrices
from rtmatch.signals import Array

TANK_LENGTHS = (1380, 1390, 1396, 1400, 1402, 1403, 1404, 1405, 1406, 1407, 1408, 1410)
TARGET = 1e-11


@dataclass(frozen=True)
class Experiment:
    """A recording, and a trajectory (u_ref, y_ref) whose outputs after t_ini are to be matched."""

    plant: str
    start: dict[str, float]
    u: Array
    y: Array
    u_ref: Array
    y_ref: Array
    t_ini: int

    @property
    def terms(self) -> tuple[str, ...]:
        return plants.make(self.plant).recipe.terms

    @property
    def problem(self) -> tuple[Array, Array, Array]:
        return self.y_ref[self.t_ini :], self.u_ref[: self.t_ini], self.y_ref[: self.t_ini]

    def matrices(self, samples: int | None = None) -> HankelMatrices:
        length = len(self.y_ref) - self.t_ini
        return rtmatch.hankel_matrices(
            self.u[:samples], self.y[:samples], self.terms, length=length, t_ini=self.t_ini
        )

    def fast_form(self, samples: int | None = None) -> rtmatch.Match:
        model = rtmatch.fit(self.u[:samples], self.y[:samples], self.terms, self.t_ini)
        return model.match(*self.problem)

    def realised(self, u: Array) -> Array:
        """The outputs of the plant itself, not of a model, under the input found."""
        inputs = np.vstack([self.u_ref[: self.t_ini], u])
        return respond(self.plant, inputs, self.start)[self.t_ini :]

    def rrmse(self, u: Array) -> float:
        reference = self.y_ref[self.t_ini :]
        return float(np.linalg.norm(self.realised(u) - reference) / np.linalg.norm(reference))


def respond(name: str, u: Array, start: dict[str, float]) -> Array:
    plant, outputs = plants.make(name, **start), []
    for row in u:
        outputs.append(plant.measure())
        plant.apply(row)
    return np.array(outputs)


def pendulum(seed: int) -> Experiment:
    generator, name, start = np.random.default_rng(seed), "paper-pendulum", {"angle": np.pi / 2}
    u = generator.uniform(0, 0.08, (rtmatch.samples_needed(1, 1, 2, length=100, t_ini=2), 1))
    u_ref = np.vstack([np.zeros((2, 1)), generator.uniform(0, 0.05, (100, 1))])
    return Experiment(name, start, u, respond(name, u, {}), u_ref, respond(name, u_ref, start), 2)


def four_tanks(seed: int) -> Experiment:
    generator, name = np.random.default_rng(seed), "four-tanks"
    u = generator.uniform(0, 100, (rtmatch.samples_needed(2, 4, 4, length=200, t_ini=1), 2))
    u_ref = generator.uniform(0, 100, (201, 2))
    return Experiment(name, {}, u, respond(name, u, {}), u_ref, respond(name, u_ref, {}), 1)


def without_last_terms(data: HankelMatrices) -> HankelMatrices:
    """Drop the equations for the last sample of u_nl, on which no output in the window depends."""
    return replace(data, U_nl=data.U_nl[: -len(data.basis.terms)])


def report_pendulum(seed: int, folder: Path) -> bool:
    experiment = pendulum(seed)
    data = experiment.matrices()
    literal, fast = rtmatch.theorem1(data, *experiment.problem), experiment.fast_form()
    errors = [experiment.rrmse(solution.u) for solution in (literal, fast)]
    print(f"Pendulum, {len(experiment.u)} samples: rank {data.rank} (paper: 206)")
    for name, solution, error in zip(("literal", "fast"), (literal, fast), errors, strict=True):
        print(f"  {name:8} RRMSE {error:.1e}, {solution.free.shape[1]} free parameters (paper: 2)")

    figure = Figure(figsize=(7, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(experiment.problem[0], linewidth=3, label="reference")
    axes.plot(experiment.realised(literal.u), "--", label="realised")
    axes.set(xlabel="sample", ylabel="angle (rad)", title="Rotational pendulum")
    axes.legend()
    figure.savefig(folder / "pendulum.png", dpi=120)
    return max(errors) <= TARGET and data.rank == 206 and literal.free.shape[1] == 2


def report_tanks(seed: int, folder: Path) -> bool:
    experiment, curves = four_tanks(seed), {}
    print("Four tanks: RRMSE by the recording's length (paper: exact from 1404)")
    print("  samples  as printed  without the last u_nl")
    for samples in TANK_LENGTHS:
        data = experiment.matrices(samples)
        curves[samples] = [
            experiment.rrmse(rtmatch.theorem1(matrices, *experiment.problem).u)
            for matrices in (data, without_last_terms(data))
        ]
        print(f"  {samples:7}  {curves[samples][0]:10.1e}  {curves[samples][1]:21.1e}", flush=True)
    fast = experiment.rrmse(experiment.fast_form().u)
    shortest = rtmatch.samples_needed(2, 4, 4, length=1, t_ini=1)
    short = experiment.rrmse(experiment.fast_form(shortest).u)
    print(f"  fast form: {fast:.1e} from {len(experiment.u)} samples, {short:.1e} from {shortest}")

    figure = Figure(figsize=(7, 3.5), layout="constrained")
    axes = figure.subplots()
    labels = ["as printed", "without the last sample of u_nl"]
    axes.semilogy(list(curves), list(curves.values()), "o-", label=labels)
    axes.axvline(1404, color="grey", linestyle=":")
    axes.set(xlabel="recorded samples", ylabel="RRMSE", title="Four tanks")
    axes.legend()
    figure.savefig(folder / "four_tanks.png", dpi=120)
    return max(fast, *curves[1410]) <= TARGET and curves[1403][1] > 1e3 * curves[1404][1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    reports = (report_pendulum, report_tanks)
    reproduced = [report(arguments.seed, arguments.out) for report in reports]
    print(f"Figures: pendulum.png and four_tanks.png in {arguments.out}")
    if not all(reproduced):
        raise SystemExit("a result differs from the paper's: see the figures above")


if __name__ == "__main__":
    main()
