"""Every kernel of the step stays within the subset, and the subset means in C what it does here."""

import ctypes
import itertools
import math
import subprocess

import numpy as np
import pytest

import rtmatch
from bench.embedded.native import WARNINGS
from rtmatch.export.translator.functions import translate
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import Block, Int, IntState, IntVector, Matrix, Vector
from rtmatch.kernels.runtime.views import block_at, vector_at
from rtmatch.kernels.solver.step import step
from tests.control.rigs import model_of

PRELUDE = (
    "#include <math.h>\n#define INLINE static inline\n#define UNROLLED\ntypedef double real;\n"
)


def program(block, unit, code):
    members = [
        f"{'real' if value.dtype.kind == 'f' else 'int'} {name}"
        + (f"[{max(value.size, 1)}];" if value.ndim else ";")
        for name, value in block.__getstate__().items()
    ]
    return f"{PRELUDE}typedef struct {{ {' '.join(members)} }} workspace;\n{unit.linked(code)}\n"


def test_the_whole_step_translates_with_no_feature_folded_away(tmp_path):
    w = rtmatch.Controller(model_of("lpv")).port.workspace
    clocked = {"budget_ns", "profiling"}
    unit, (entry,) = translate([step], w, w.__getstate__().keys() - clocked)
    code = f"int enter(workspace *w, int flags) {{ return {entry.name}(w, flags); }}"
    (tmp_path / "all.c").write_text(program(w, unit, code))
    subprocess.run(["cc", "-std=c99", *WARNINGS, "-fsyntax-only", tmp_path / "all.c"], check=True)


class Toy(Block):
    out: Vector
    x: Vector
    grid: Matrix
    picks: IntVector
    count: Int
    calls: IntState


def toy():
    w = Toy()
    w.out, w.x, w.grid = np.zeros(12), np.array([0.5, -2.0, np.nan]), np.arange(6.0).reshape(2, 3)
    w.picks, w.count = np.array([1, 0, 1]), 3
    return w


def counted(w, amount):
    w.calls += amount
    return w.calls


def pair(a, b=2):
    return a / b, a > b


def picked(values, picks, count):
    total = 0.0
    for k in range(count):
        total -= values[picks[k]] - k
    return total


def arithmetic(w, n):
    w.out[0], w.out[1], w.out[2] = n // 3, n % 3, n / 2
    w.out[3], w.out[4] = min(w.x[2], n), max(n, w.x[2])
    w.out[5] = (n or 7) + (n and 5) + (not n & 2) + (-3 < n <= 1)
    w.out[6] = 2 - (n - 1) * 3 - (w.count - n) + abs(n)
    w.out[7] = w.x[0] - (w.x[1] - n) / (w.x[0] * 3) + -2.0 * w.x[1] ** 2
    w.out[8] = math.isfinite(w.x[n % 3]) + math.floor(w.x[0] * n)
    return n


def assignments(w, n):
    a, b = n, n + 1
    a, b = b, a
    w.x[0], w.x[1] = w.x[1], w.x[0]
    w.out[0] = w.out[1] = w.out[0] + a - 2 * b
    w.out[2], w.out[3] = pair(n)
    default, switch = pair(b=4, a=n) if n else (1.0, False)
    w.out[4] = default + switch
    unused = counted(w, 1)  # noqa: F841
    if n > 0 and counted(w, 10) > 0:
        a = 0
    w.out[5], w.out[6] = w.calls, picked(w.x, w.picks, w.count)
    return a


def loops(w, n):
    total, last, stop = 0.0, 5, n
    for i in range(stop):
        stop -= 1
        if i == 1:
            continue
        total += i * last
        last = i
    for i in range(w.count):
        if w.picks[i] == n:
            continue
        w.out[i] = w.x[w.picks[i]]
    for i in range(1):
        if n > i:
            break
        last = -1
    while last < 3:
        last += 2
    for i in range(5, n, -2):
        w.out[4] += i
    w.out[5] = total
    return last


def unread_sum(w):
    unread = 0
    for i in range(w.count):
        unread += counted(w, i)


def test_a_sum_that_is_never_read_leaves_only_its_calls():
    unit, (entry,) = translate([unread_sum], toy(), [])
    code = unit.linked(entry.name)
    assert "(void)(counted(w, i));" in code and "unread " not in code


@pytest.mark.parametrize("kernel", [arithmetic, assignments, loops])
def test_the_c_computes_what_python_does(kernel, tmp_path):
    unit, (entry,) = translate([kernel], toy(), ["x"])
    code = f"""int enter(int n, real *out) {{
        workspace w = {{{{0}}, {{0.5, -2.0, NAN}}, {{0}}, {{0}}, 0, 0}};
        const int result = {entry.name}(&w, n);
        for (int i = 0; i < 12; ++i) out[i] = w.out[i];
        return result; }}"""
    (tmp_path / "toy.c").write_text(program(toy(), unit, code))
    build = ["cc", "-Wall", "-Werror", "-shared", "-fPIC", "toy.c", "-o", "toy.so", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    enter = ctypes.CDLL(str(tmp_path / "toy.so")).enter
    for n in range(-4, 6):
        w, out = toy(), np.zeros(12)
        assert enter(n, out.ctypes) == kernel(w, n)
        np.testing.assert_array_equal(out, w.out)


def test_sine_and_cosine_in_single_precision(tmp_path):
    unit, _ = translate([], toy(), [], single=True)
    code = """void enter(const float *x, float *s, float *c, int count) {
        for (int i = 0; i < count; ++i) s[i] = sine(x[i]), c[i] = cosine(x[i]); }"""
    (tmp_path / "toy.c").write_text(program(toy(), unit, code).replace("double", "float"))
    subprocess.run(
        ["cc", "-shared", "-fPIC", "toy.c", "-o", "toy.so", "-lm"], cwd=tmp_path, check=True
    )
    x = np.r_[np.linspace(-120, 120, 10**6), 1e-20, 1e30, np.nan].astype(np.float32)
    sine, cosine = np.empty_like(x), np.empty_like(x)
    ctypes.CDLL(str(tmp_path / "toy.so")).enter(x.ctypes, sine.ctypes, cosine.ctypes, len(x))
    np.testing.assert_allclose(sine, np.sin(x, dtype=float), rtol=2e-7, atol=1e-8)
    np.testing.assert_allclose(cosine, np.cos(x, dtype=float), rtol=2e-7, atol=1e-8)
    assert sine[-3] == x[-3]


_FINE = by_precision(1e-13, single=1e-5)


def specialised(w):
    w.out[0] = picked(vector_at(w.out, 4), w.picks, w.count) + _FINE
    if w.calls:
        w.calls = len(w.out)
    w.out[1] = block_at(w.grid, 1, 1)[0][1]


def test_what_is_never_written_is_folded_into_straight_code():
    unit, (entry,) = translate([specialised], toy(), [], single=True)
    code = unit.linked(entry.name)
    assert unit.variable == {"out"}
    assert "for (" not in code and "PICKS" not in code
    assert "w->out[1] = 5.0f;" in code and "#define FINE 1e-05f" in code


def with_list(w):
    w.out[0] = [1.0][0]


def with_numpy(w):
    w.out[0] = np.sum(w.x)


def with_slice(w):
    w.out[0] = w.x[1:][0]


def with_late_index(w):
    for i in range(w.count):
        w.out[i] = 0.0
    w.out[0] = i


def with_changing_kind(w):
    total = 0
    for i in range(w.count):
        total += w.out[i]
    w.out[0] = total


def with_unordered_calls(w):
    w.out[0] = counted(w, 1) - counted(w, 2)


def with_iterator(w):
    for i in itertools.repeat(1, 2):
        w.out[i] = 0.0


@pytest.mark.parametrize(
    ("kernel", "line", "reason"),
    [
        (with_list, 1, "has no translation"),
        (with_numpy, 1, "np.sum is neither a kernel"),
        (with_slice, 1, "has no translation"),
        (with_late_index, 3, "index ends with its loop"),
        (with_changing_kind, 2, "start a float at 0.0"),
        (with_unordered_calls, 1, "either order"),
        (with_iterator, 1, "has no translation"),
    ],
)
def test_code_outside_the_subset_is_named_by_its_line(kernel, line, reason):
    place = f"test_subset.py:{kernel.__code__.co_firstlineno + line} "
    with pytest.raises(rtmatch.RtmatchError, match=f"{place}.*{reason}"):
        translate([kernel], toy(), [])
