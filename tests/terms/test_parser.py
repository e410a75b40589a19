import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmatch import RtmatchError
from rtmatch.limits import MAX_TERM_LENGTH, MAX_TERM_NESTING
from rtmatch.terms.basis import Basis, Names
from rtmatch.terms.expression import evaluate, to_text
from tests.terms.strategies import expressions

BASIS = Basis.parse(2, 2, 1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-y1**2", -4),
        ("2**-y1", 0.25),
        ("y1 - y2 - 1", -2),
        ("y1/y2/2", 1 / 3),
        ("y1**y1**y2", 256),
        ("max(y1, y2) * u1", 6),
        ("1e-1*y1[-3]", 0.2),
    ],
)
def test_precedence_is_that_of_arithmetic(text, value):
    assert evaluate(BASIS.parse_term(text), lambda v: v.index + 2.0) == pytest.approx(value)


@given(expressions)
def test_printed_terms_parse_back_to_the_same_values(expression):
    def lookup(variable):
        return 0.3 + 0.2 * variable.index - 0.1 * variable.shift

    parsed = BASIS.parse_term(to_text(expression))
    np.testing.assert_allclose(evaluate(parsed, lookup), evaluate(expression, lookup), rtol=1e-12)


PIECES = [*"()[]+-*/,. 019e_\n\0'", "**", "y1", "u2", "p1", "sin", "max", "if", "lambda:", "é"]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES)).map("".join)))
def test_any_text_is_a_term_or_a_named_error(text):
    try:
        term = BASIS.parse_term(text)
    except RtmatchError as error:
        assert "term" in str(error)
    else:
        assert BASIS.parse_term(to_text(term)) == term


def test_text_is_never_executed(tmp_path):
    marker = tmp_path / "ran"
    for text in (f"open({str(marker)!r}, 'w')", f"__import__('os').mkdir({str(marker)!r})"):
        with pytest.raises(RtmatchError):
            BASIS.parse_term(text)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sin(y3)", "y3"),
        ("sine(y1)", "sin"),
        ("u1*u2", "not affine"),
        ("sin(u1)", "not affine"),
        ("y1/u1", "not affine"),
        ("y1[1]", "y1"),
        ("y1+" * MAX_TERM_LENGTH + "1", str(MAX_TERM_LENGTH)),
        ("sin(" * 60 + "y1" + ")" * 60, str(MAX_TERM_NESTING)),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_term_is_refused_with_its_cause(text, cause):
    with pytest.raises(RtmatchError, match=cause):
        BASIS.parse_term(text)


def test_shifted_and_reordered_copies_are_one_channel():
    basis = Basis.parse(1, 1, terms=["sin(y1)", "sin(y1[-2])", "u1*y1", "y1[-1]*u1[-1]", "y1"])
    assert [basis.text(term) for term in basis.terms] == ["sin(y1)", "u1*y1"]


def test_terms_may_use_column_names():
    basis = Basis.parse(1, 1, terms=["sin(y1)*volts"], names=Names(("volts",), ("th",)))
    assert basis.text(basis.terms[0]) == "sin(th)*volts"
