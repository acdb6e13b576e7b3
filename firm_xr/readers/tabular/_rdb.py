"""Make a plain table of USGS's RDB text, which has a row of formats under each header.

It takes a page of lines and gives one with the same line numbers. A download of several sites has a
table for each, and those are joined.
"""

from __future__ import annotations

import re

from firm_xr.readers.tabular._text import TextPage

_FORMATS = re.compile(r"\d*[sdn](\t\d*[sdn])+\s*")
# A heading or a note starts with the number of its series, which differs from site to site.
_SERIES = re.compile(r"^(# +)?\d+(?=[_ ]+\d{5}(?!\d))")


def without_rdb_formats(page: TextPage) -> TextPage:
    """The page without its rows of formats. Any other page is returned as it is."""
    first = next((n for n, line in enumerate(page.lines) if not line.startswith("#")), 0)
    if not _FORMATS.fullmatch("".join(page.lines[first + 1 : first + 2])):
        return page
    lines = list(page.lines)
    starts = [n - 1 for n, line in enumerate(lines) if _FORMATS.fullmatch(line)]
    for start in starts:
        lines[start + 1] = ""
    if len(starts) == 1:
        return page._replace(lines=lines)
    headers = [_shared_headings(lines[start].split("\t")) for start in starts]
    joined = list(dict.fromkeys(heading for header in headers for heading in header))
    notes = [line for line in lines[first:] if line.startswith("#")]
    notes += [_SERIES.sub(r"\1TS", note) for note in (*lines[:first], *notes)]
    for start, end, header in zip(starts, [*starts[1:], len(lines)], headers, strict=True):
        lines[start] = ""
        for n in range(start + 1, end):
            cells = [] if lines[n].startswith("#") else lines[n].split("\t")
            row = dict(zip(header, cells, strict=False))
            lines[n] = "\t".join(row.get(heading, "") for heading in joined) if any(cells) else ""
    lines[first] = "\t".join(joined)
    return page._replace(lines=lines, notes=tuple(notes))


def _shared_headings(header: list[str]) -> list[str]:
    """The headings with TS for the number of each series, unless a site has two of a kind."""
    shared = [_SERIES.sub("TS", heading) for heading in header]
    return [new if shared.count(new) == 1 else old for old, new in zip(header, shared, strict=True)]
