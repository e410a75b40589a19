"""What a user asks of the search, and what it hands to the verdict."""

from collections.abc import Callable
from dataclasses import dataclass

from rtmatch.identify.samples import Samples
from rtmatch.model.model import Model
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Request:
    basis: Basis
    lag: int | None  # None leaves it to the search
    candidates: tuple[Expression, ...] | None  # None leaves the terms as they are given
    refine: bool | None
    map_outputs: bool  # whether the search may give an output a curve

    @property
    def is_complete(self) -> bool:
        """Whether the user gave both the terms and the lag."""
        return self.lag is not None and self.candidates is None


@dataclass(frozen=True, eq=False)
class Found:
    """A model, and others that explain the same samples about as well. Exact laws have none."""

    model: Model
    samples: Samples
    folds: tuple[Model, ...] = ()  # each fitted without one fold of `samples`
    linear_folds: tuple[Model, ...] = ()  # likewise, without nonlinear terms
    draws: tuple[Model, ...] = ()  # from the covariance of the coefficients
    long: Model | None = None  # linear, of a long lag, by least squares
