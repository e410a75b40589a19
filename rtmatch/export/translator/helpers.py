"""The few C functions that are not translated."""

# Python's meaning, where C has no operator for it or treats NaN or negative numbers otherwise.
OPERATORS = {
    "min_int": "INLINE int min_int(int a, int b) { return b < a ? b : a; }",
    "max_int": "INLINE int max_int(int a, int b) { return b > a ? b : a; }",
    "min_real": "INLINE real min_real(real a, real b) { return b < a ? b : a; }",
    "max_real": "INLINE real max_real(real a, real b) { return b > a ? b : a; }",
    "abs_int": "INLINE int abs_int(int a) { return a < 0 ? -a : a; }",
    "is_finite": "INLINE int is_finite(real a) { return isfinite(a) != 0; }",
    "is_nan": "INLINE int is_nan(real a) { return isnan(a) != 0; }",
    "is_inf": "INLINE int is_inf(real a) { return isinf(a) != 0; }",
    "modulo": "INLINE int modulo(int a, int b) { return (a % b + b) % b; }",
    "floor_divide": "INLINE int floor_divide(int a, int b) { return (a - modulo(a, b)) / b; }",
}

# A small processor's sinf takes over 100 instructions, a third of a pendulum's step. These take
# about 30. The polynomial has the least relative error on [-pi/2, pi/2], 5e-9, and pi is split so
# that its first part times the count of half turns is exact.
SINGLE_TRIGONOMETRY = {
    "sine_from": """\
/* The sine of x - half_turns pi, which is within pi/2 of zero, negated if `flip` is odd. */
INLINE real sine_from(real x, real half_turns, int flip)
{
    const real r = x - half_turns * 3.140625f - half_turns * 9.676536e-4f, s = r * r;
    const real tail = -0.1666666f + s * (8.333087e-3f + s * (-1.9810993e-4f + s * 2.6086466e-6f));
    const real value = r + r * s * tail;
    return flip & 1 ? -value : value;
}""",
    "sine": """\
static real sine(real x)
{
    if (!(fabsf(x) < 100.0f)) {
        return sinf(x);
    }
    const int nearest = (int)(x * 0.31830987f + 32.5f) - 32;
    return sine_from(x, (real)nearest, nearest);
}""",
    "cosine": """\
static real cosine(real x)
{
    if (!(fabsf(x) < 100.0f)) {
        return cosf(x);
    }
    const int above = (int)(x * 0.31830987f + 33.0f) - 32;
    return sine_from(x, (real)above - 0.5f, above);
}""",
}
