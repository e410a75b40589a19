"""Self-contained HTML pages for a fit and for a run."""

from rtmatch.report.fit_page import write_fit_report
from rtmatch.report.run_page import write_run_report

__all__ = ["write_fit_report", "write_run_report"]
