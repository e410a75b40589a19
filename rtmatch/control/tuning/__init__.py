"""The move weight and the estimator's speed, chosen by the margins of the linearised loop."""

from rtmatch.control.tuning.kalman import Covariances
from rtmatch.control.tuning.linear_design import LinearDesign, plans_behind_h, untuned
from rtmatch.control.tuning.margins import Margins
from rtmatch.control.tuning.search import default_design, tuned

__all__ = [
    "Covariances",
    "LinearDesign",
    "Margins",
    "default_design",
    "plans_behind_h",
    "tuned",
    "untuned",
]
