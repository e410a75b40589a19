"""A model linearised at an operating point, for the checks and defaults of set-up."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from rtmatch.model.dynamics import Dynamics
from rtmatch.model.input_map import mapped_scale
from rtmatch.model.narx import Narx
from rtmatch.signals import Array
from rtmatch.terms.expression import Expression, Variable, evaluate, variables

_NEGLIGIBLE = 1e-10  # a response this small, in scaled units, is rounding
_INFINITE = 1e6  # a zero this large stands for a delay
_RINGING = 0.95
_FAST = 30.0  # output scales a sample
_MOST_STATES = 250  # analysing a larger plant would make set-up take many seconds

Point = dict[str, Array]  # constant values of "u", "y" and "p"


@dataclass(frozen=True, eq=False)
class Linear:
    """y(t) = sum_k b[k] v(t - 1 - k) + a[k] y(t - 1 - k), with each signal divided by its scale."""

    a: Array  # (reach, ny, ny)
    b: Array  # (reach, ny, nu)

    @property
    def analysable(self) -> bool:
        return self.a[..., 0].size <= _MOST_STATES

    @property
    def order(self) -> int:
        """How many past outputs the laws read; at least 1."""
        return 1 + int(np.flatnonzero(self.a.any(axis=(1, 2))).max(initial=0))

    @property
    def dead_time(self) -> int:
        """How many of the next outputs no input reaches."""
        return int(self.b.any(axis=(1, 2)).argmax())

    @property
    def denominator(self) -> Array:
        """A(q) of A(q) y = B(q) v, by rising powers of the delay q."""
        return np.concatenate([np.eye(self.a.shape[1])[None], -self.a[: self.order]])

    @property
    def numerator(self) -> Array:
        """B(q)"""
        return np.concatenate([np.zeros_like(self.b[:1]), self.b])

    def without_dead_time(self) -> "Linear":
        b = np.roll(self.b, -self.dead_time, axis=0)
        reach = max(self.order, 1 + int(np.flatnonzero(b.any(axis=(1, 2))).max(initial=0)))
        return Linear(self.a[:reach], b[:reach])

    def state_space(self) -> tuple[Array, Array]:
        """(A, B) in observer form: the outputs are the first states."""
        reach, ny, nu = self.b.shape
        transition = np.eye(reach * ny, k=ny)
        transition[:, :ny] = self.a.reshape(-1, ny)
        return transition, self.b.reshape(-1, nu)

    def impulse(self, samples: int) -> Array:
        """(samples, ny, nu): row k is the effect of v(t) on y(t + 1 + k)."""
        reach, ny, nu = self.b.shape
        response = np.zeros((samples + reach + 1, ny, nu))
        response[:reach] = self.b
        with np.errstate(all="ignore"):
            for k in range(samples):
                response[k + 1 : k + 1 + reach] += self.a @ response[k]
        return response[:samples]

    def risky_zero(self, weights: ArrayLike | None = None) -> float:
        """The largest magnitude of a zero that would make a matching input ring or grow, or 0."""
        zeros = self.zeros(weights) if self.analysable else np.empty(0, complex)
        # A slow zero on the positive axis, inside the circle, does neither.
        risky = np.abs(zeros) >= np.where(zeros.real < _RINGING, _RINGING, 1 - 1e-6)
        return float(np.abs(zeros[risky]).max(initial=0.0))

    def zeros(self, weights: ArrayLike | None = None) -> NDArray[np.complex128]:
        """The finite zeros from the inputs to the outputs whose weight is positive.

        A plant with more inputs than such outputs, or fewer, is taken to have none.
        """
        _, ny, nu = self.b.shape
        scored = np.flatnonzero(np.ones(ny) if weights is None else np.asarray(weights) > 0)
        if len(scored) != nu:
            return np.empty(0, complex)
        transition, gain = self.state_space()
        size = len(transition)
        pencil = np.block([[transition, gain], [np.eye(size)[scored], np.zeros((nu, nu))]])
        mass = np.diag(np.r_[np.ones(size), np.zeros(nu)])
        alpha, beta = scipy.linalg.eigvals(pencil, mass, homogeneous_eigvals=True)
        finite = np.abs(alpha) < _INFINITE * np.abs(beta)
        return alpha[finite] / beta[finite]


def polynomial_at(coefficients: Array, frequencies: Array) -> NDArray[np.complex128]:
    """sum_k coefficients[k] exp(-j k w), with one leading row for each frequency w."""
    used = np.flatnonzero(coefficients.reshape(len(coefficients), -1).any(axis=1))
    delays = np.exp(-1j * np.outer(frequencies, used))
    return np.asarray(np.tensordot(delays, coefficients[used], 1), complex)


def linearise(model: Narx) -> Linear:
    """The plant from h(u) to y, at the recording's mean."""
    return linearise_at(Dynamics(model, behind_h=True), 0.0)


def operating_points(dynamics: Dynamics) -> list[Linear]:
    """The mean, and a point on either side, since a bilinear plant may have no gain at its mean."""
    return [linearise_at(dynamics, offset) for offset in (0.0, 0.7, -0.6)]


def input_scale(dynamics: Dynamics) -> Array:
    """The size of each of the solver's inputs."""
    return mapped_scale(dynamics.model) if dynamics.behind_h else dynamics.model.u_range.scale


def linearise_at(dynamics: Dynamics, offset: float) -> Linear:
    """With every signal at rest, `offset` deviations from its mean."""
    model = dynamics.model
    covered = {"u": model.u_range, "y": model.y_range, "p": model.p_range}
    point = {k: np.clip(r.mean + offset * r.std, r.low, r.high) for k, r in covered.items()}
    return linearise_about(dynamics, point)


def lookup_at(model: Narx, point: Point) -> Callable[[Variable], float]:
    def lookup(variable: Variable) -> float:
        if variable.kind == "h":
            return evaluate(model.basis.h[variable.index], lookup)
        return point[variable.kind][variable.index]

    return lookup


def linearise_about(dynamics: Dynamics, point: Point) -> Linear:
    model = dynamics.model
    lookup = lookup_at(model, point)
    values: dict[Expression, float] = {}
    slopes = np.zeros((dynamics.reach, model.ny, model.nu + model.ny))
    for slope in dynamics.slopes:
        if slope.value not in values:
            value = np.nan_to_num(evaluate(slope.value, lookup), posinf=0, neginf=0)
            values[slope.value] = 0.0 if _is_sticking(model, slope.value, lookup) else value
        slopes[slope.lead - 1, slope.output, slope.element] += (
            slope.coefficient * values[slope.value]
        )
    y_scale = model.y_range.scale
    slopes *= np.r_[input_scale(dynamics), y_scale] / y_scale[:, None]
    return Linear(slopes[:, :, model.nu :], slopes[:, :, : model.nu])


def _is_sticking(model: Narx, slope: Expression, at_rest: Callable[[Variable], float]) -> bool:
    """Whether a slope is that of friction, which is steep at rest and gone in motion.

    It is left out: a loop must also hold once the plant slides, with less damping.
    """
    outputs = [variable.index for variable in variables(slope) if variable.kind == "y"]
    if len(set(outputs)) == len(outputs):
        return False

    def moving(v: Variable) -> Array | float:
        speed = model.y_range.scale[v.index] * np.array([-_FAST, _FAST]) if v.kind == "y" else 0.0
        return at_rest(v) + v.shift * speed

    sliding = np.abs(evaluate(slope, moving)).max()
    return bool(sliding < _NEGLIGIBLE * np.abs(evaluate(slope, at_rest)))


def delays(plants: list[Linear]) -> NDArray[np.int64]:
    """For each output, the samples until an input first moves it; 0 where none ever does."""
    reach, ny, _ = plants[0].b.shape
    moved = np.any([np.abs(plant.impulse(reach * ny)) > _NEGLIGIBLE for plant in plants], (0, 3))
    return np.where(moved.any(axis=0), moved.argmax(axis=0) + 1, 0)
