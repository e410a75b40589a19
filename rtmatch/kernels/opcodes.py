"""The instruction set of the register interpreter. Free of Numba."""

# An instruction is (opcode, target, first operand, second operand).
INSTRUCTION_SIZE = 4

(
    COPY,
    ADD,
    SUBTRACT,
    MULTIPLY,
    DIVIDE,
    NEGATIVE,
    MIN,
    MAX,
    ABS,
    SIGN,
    SQRT,
    SIN,
    COS,
    POWER,
    CBRT,
    EXP,
    LOG,
    TAN,
    ASIN,
    ACOS,
    ATAN,
    SINH,
    COSH,
    TANH,
    ASINH,
    ATANH,
    GUARD,  # replaces a non-finite target by zero, and counts it
) = range(27)
