import numpy as np
import pytest

import rtmatch
from rtmatch.terms.basis import Basis, evaluate_rows


def test_lpv_terms_are_both_kronecker_products():
    assert rtmatch.lpv_terms(1, 2, 2) == ["p1*u1", "p1*y1", "p1*y2", "p2*u1", "p2*y1", "p2*y2"]
    with pytest.raises(rtmatch.RtmatchError, match="scheduling is 0"):
        rtmatch.lpv_terms(1, 1, 0)


@pytest.mark.parametrize(
    "h",
    [
        ["tanh(2*u1 - 0.1)/3"],
        ["1 - u1**5"],
        ["-sqrt(u1 + 2)"],
        ["(u1 + 1)**2"],
        ["2**u1"],
        ["1/(2 + cbrt(u1))"],
        ["log(3 + sin(u1))*2"],
        ["u1 + u2**2", "u2**3"],
        ["exp(u2)", "u1*(1 + u2**2)"],
    ],
)
def test_a_derived_inverse_gives_the_inputs_back(h):
    u = np.random.default_rng(0).uniform(-0.9, 0.9, (50, len(h)))
    basis = Basis.parse(len(h), 1, **rtmatch.hammerstein_map(h))
    np.testing.assert_allclose(evaluate_rows(basis.h_inverse, {"h": basis.map_inputs(u)}), u)


@pytest.mark.parametrize("h", ["u1 + u1**3", "abs(u1)", "u1[-1]", ["u1 + u2", "u1 - u2"]])
def test_a_map_that_cannot_be_unwound_is_refused(h):
    with pytest.raises(rtmatch.RtmatchError, match="cannot derive the inverse"):
        rtmatch.hammerstein_map(h)
