from hypothesis import strategies as st

from rtmatch.terms.expression import OPERATIONS, Constant, Variable, call, variables

_outputs = st.builds(Variable, st.just("y"), st.integers(0, 1), st.integers(-2, 0))
_constants = st.sampled_from([-2.0, -0.5, 0.25, 2.0, 3.0]).map(Constant)


def _calls(inner):
    unary, binary = ([name for name, f in OPERATIONS.items() if f.nin == n] for n in (1, 2))
    pairs = st.one_of(st.tuples(inner, inner | _constants), st.tuples(_constants, inner))
    return st.builds(call, st.sampled_from(unary), inner) | st.builds(
        lambda name, pair: call(name, *pair), st.sampled_from(binary), pairs
    )


expressions = st.recursive(_outputs, _calls, max_leaves=6).filter(variables)
