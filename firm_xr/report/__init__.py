"""One self-contained HTML page about a results file: the last step, from sums to a verdict.

`_page` gathers a `ReportData` (`_report_data`), asks `_verdict` for the headline and the other
modules for their sections, and fills in page.html. A section is a function that yields the
paragraphs, tables and figures of `_elements`. One that yields nothing is left out.
"""

from firm_xr.report._page import terminal_verdict, write_report
from firm_xr.report._service_description import category_labels

__all__ = ["write_report"]
