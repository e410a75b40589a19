"""The interpreter against NumPy, and derivatives against differences."""

import numpy as np
import pytest
from hypothesis import given

from rtmatch.kernels.free_run import free_run
from rtmatch.terms.basis import evaluate_rows
from rtmatch.terms.derivative import derivative
from rtmatch.terms.expression import OPERATIONS, Variable, call, evaluate
from rtmatch.terms.program import Program, Table
from tests.terms.strategies import expressions

Y1, Y2 = Variable("y", 0), Variable("y", 1)
SIGNALS = np.random.default_rng(0).uniform(-1.5, 1.5, (40, 2))


def interpret(expression, guard=False):
    table = Table({"y": 2})
    program = Program(table)
    column, shift = cell = program.add(expression)
    if guard:
        program.guard(cell)
    values = table.allocate(len(SIGNALS))
    values[:, :2] = SIGNALS
    no_laws = np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0)
    free_run(values.reshape(-1), table.width, (2, 40, 40), program.code(), no_laws)
    return values[2 + shift : 40 + shift, column]


def each_operation(name):
    return call(name, *(Y1, Y2)[: OPERATIONS[name].nin])


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_agrees_with_numpy(name):
    expected = evaluate_rows([each_operation(name)], {"y": SIGNALS})[2:, 0]
    np.testing.assert_allclose(interpret(each_operation(name)), expected, rtol=1e-14)


@given(expressions)
def test_nested_terms_agree_with_numpy(expression):
    expected = evaluate_rows([expression], {"y": SIGNALS})[2:, 0]
    np.testing.assert_allclose(interpret(expression), expected, rtol=1e-7, atol=1e-9)


def test_a_guard_turns_a_missing_value_into_zero():
    assert interpret(call("sqrt", Y1), guard=True) == pytest.approx(np.sqrt(SIGNALS[2:, 0].clip(0)))


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("variable", [Y1, Y2])
def test_derivatives_agree_with_differences(name, variable):
    inner = call("multiply", Y1, Y2), call("add", Y2, call("sin", Y1))
    expression = call(name, *inner[: OPERATIONS[name].nin])

    def at(formula, change):
        return evaluate(formula, lambda v: (0.4, 0.7)[v.index] + change * (v == variable))

    difference = (at(expression, 1e-6) - at(expression, -1e-6)) / 2e-6
    assert at(derivative(expression, variable), 0) == pytest.approx(difference, abs=1e-7)
