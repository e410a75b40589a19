"""A controller's weights and noise covariances, and the linear loops that they close."""

from dataclasses import dataclass, replace

import numpy as np

from rtmatch.control.settings import Settings
from rtmatch.control.tuning.kalman import Covariances, Filters, filters
from rtmatch.control.tuning.loop import Loops, frequency_grid, largest_pole
from rtmatch.control.tuning.margins import Margins, margins_of
from rtmatch.control.tuning.regulator import Regulators, regulators
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.equilibria import equilibria, output_slope, seen_by
from rtmatch.model.input_map import can_descend_in_u, is_monotone
from rtmatch.model.linear import Linear, Point, linearise_about
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

_LEAST_NOISE = 1e-6  # of an output's scale. Without noise, only the covariances' ratios count
_LEAST_EQUATION = 1e-6  # of the sensor's noise
_WEAK = 0.1  # of the inputs' effect at the best operating point; there no tuning would help
_PER_DECADE = 100
_QUIET_SHARE = 0.25
_BRISK_GAIN = 0.08  # the share of a residual that goes to the disturbance, until that is tuned


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The plant there, and the variances of its noises, with each signal divided by its scale."""

    values: Point
    plant: Linear
    sensor: Array
    equation: Array

    def filters(self, stack: Covariances) -> Filters:
        """Behind an output map, the sensor's noise may be higher here than the stack says."""
        return filters(self.plant, stack._replace(sensor=np.maximum(stack.sensor, self.sensor)))


def noise_of(model: Narx) -> tuple[Array, Array]:
    """The deviations of the sensor's noise, in y, and of the equation's, in z.

    Laws without a noise model were fitted on the readings as they are. So the readings are their
    state, and all of the residual is the equation's.
    """
    mapped = model.behind_output_map()
    least = _LEAST_NOISE * mapped.y_range.scale
    if model.noise_model is None or mapped.noise_model is None:
        return np.zeros(model.ny), np.maximum(mapped.noise, least)
    sensor = mapped.noise_model.sensor
    least = np.where(sensor > least, _LEAST_EQUATION * sensor, least)
    return model.noise_model.sensor, np.maximum(model.noise_model.equation, least)


def operating_points(model: Narx, dynamics: Dynamics) -> list[OperatingPoint]:
    """Those at which the inputs have an effect, the most central first."""
    sensor, equation = noise_of(model)
    scale = dynamics.model.y_range.scale
    points = [
        OperatingPoint(
            values,
            linearise_about(dynamics, values),
            (sensor * output_slope(model, values["y"]) / scale) ** 2,
            (equation / scale) ** 2,
        )
        for values in equilibria(dynamics, spread=model.output_map is not None)
    ]
    effects = [np.abs(point.plant.b).max() for point in points]
    return [p for p, effect in zip(points, effects, strict=True) if effect >= _WEAK * max(effects)]


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """`settings` are in the user's units. No `horizon` means an infinite one."""

    model: Narx
    dynamics: Dynamics  # behind the output map
    points: list[OperatingPoint]
    settings: Settings
    horizon: int | None
    covariances: Covariances

    @property
    def quiet_share(self) -> float:
        """The share of its gain that the disturbance keeps while innovations look like noise."""
        return _QUIET_SHARE if self.model.noise_model is None and not self.model.exact else 1.0

    @property
    def weights(self) -> tuple[Array, Array, Array]:
        """Of the outputs, the inputs and the moves, for scaled signals."""
        settings, u_scale = self.settings, self.model.u_range.scale
        output = settings.output_weight * self.model.y_range.scale**2
        level = output.max() or 1.0
        per_input = u_scale**2 / level
        return output / level, settings.input_weight * per_input, settings.move_weight * per_input

    def regulators(self, point: OperatingPoint, moves: Array) -> Regulators:
        output, level, _ = self.weights
        return regulators(point.plant, output, level, moves, self.horizon)

    def margins(self, other: Narx | None = None) -> list[Margins]:
        """At each operating point, around the model itself or with `other` as the plant."""
        with np.errstate(all="ignore"):
            return [self._margins_at(point, other) for point in self.points]

    def _margins_at(self, point: OperatingPoint, other: Narx | None) -> Margins:
        model = plant = point.plant
        if other is not None:
            plant = seen_by(self.model, self.dynamics, point.values, other)
        law = self.regulators(point, self.weights[2][None])
        estimator = point.filters(self.covariances.stacked())
        at = frequency_grid(2 * max(len(model.b), len(plant.b)), _PER_DECADE)
        loop = Loops(model, law, estimator, at)
        sensitivity = loop.sensitivity if other is None else loop.sensitivity_with(plant)
        return margins_of(sensitivity[:, 0, 0], at, largest_pole(model, law, estimator, plant))


def plans_behind_h(model: Narx, in_u: bool = False) -> bool:
    """Whether to plan in h(u), where the gain and so the margins are the same at every input.

    `in_u` says that weights or a rate limit on u itself have to be met exactly.
    """
    return (not in_u and is_monotone(model)) or not can_descend_in_u(model)


def untuned(
    model: Narx, settings: Settings, horizon: int | None, behind_h: bool, matching: bool = False
) -> LinearDesign:
    """With the settings as they are. Matching takes each reading as exact, and follows no load."""
    model = replace(model, noise_model=None) if matching else model
    dynamics = Dynamics(model.behind_output_map(), behind_h)
    points = operating_points(model, dynamics)
    sensor, equation = np.min([point.sensor for point in points], axis=0), points[0].equation
    drift = np.diag((sensor + equation) * _BRISK_GAIN**2 / (1 - _BRISK_GAIN))
    return LinearDesign(
        model, dynamics, points, settings, horizon, Covariances(sensor, equation, drift)
    )
