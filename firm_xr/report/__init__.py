"""One self-contained HTML page about a results file."""

from firm_xr.report._page import write_report

__all__ = ["write_report"]
