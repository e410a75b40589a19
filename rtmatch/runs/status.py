"""The named outcomes of a step."""

from enum import StrEnum

from rtmatch.kernels import codes


class Status(StrEnum):
    """How a step went. Whatever the status, the input is finite and within its limits.

    Where several apply, the one listed last is reported.
    """

    OK = "ok"
    OUT_OF_RANGE = "out_of_range"  # solved, but the plant is outside what the recording covered
    OUTPUT_LIMIT = "output_limit"  # solved, but the plan has to cross an output limit
    UNMATCHED = "unmatched"  # match mode: no admissible input gives the reference
    ITERATION_LIMIT = "iteration_limit"  # not converged; the best plan so far is used
    TIME_LIMIT = "time_limit"  # the time budget ran out; the best plan so far is used
    OUTLIER = "outlier"  # a wild reading was replaced by its prediction
    BAD_MEASUREMENT = "bad_measurement"  # a non-finite y was predicted, or a non-finite p held
    BAD_REFERENCE = "bad_reference"  # a non-finite reference was replaced by the last good one
    TERM_DOMAIN = "term_domain"  # a term had no finite value, and counted as zero
    MODEL_MISMATCH = "model_mismatch"  # the plant does not answer its input as the model says
    SOLVE_FAILED = "solve_failed"  # no finite plan; the previous input is held


BY_CODE = tuple(sorted(Status, key=lambda status: getattr(codes, status.name)))
