"""Every option of a job, declared once; and advice that names one. Internal.

The parser, the checks on job files, `open_archive`, messages and the manual's tables all read
this package. It imports nothing heavy, so that `firm-xr --help` is quick.
"""

from firm_xr.options._advice import Advice
from firm_xr.options._option import Option, Role, Section
from firm_xr.options._sections import SECTIONS, flag_of, flags_of
from firm_xr.options._table import (
    EVENTS,
    INTERPOLATIONS,
    REGRID_METHODS,
    TABLE_COLUMNS,
    WARNINGS,
    JobKeys,
    SourceKeys,
)
