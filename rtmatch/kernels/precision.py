"""Constants that depend on the rounding of the arithmetic. Free of Numba."""


class ByPrecision(float):
    """The value for double precision. C that is exported in float32 takes `single` instead."""

    single: float


def by_precision(double: float, *, single: float) -> float:
    constant = ByPrecision(double)
    constant.single = single
    return constant
