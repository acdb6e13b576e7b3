"""The elements that the page is made of: paragraphs, tables, figures, tiles and lists.

The sections yield them as plain data, and page.html chooses each one's markup by its `kind`.
"""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_STYLE: Any = {
    "svg.fonttype": "none",  # the browser's fonts cover every script that a name may be in
    "svg.hashsalt": "firm-xr",
    "font.size": 10.5,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
}


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of plain text. A caution is set in a colour that stands out."""

    text: str
    is_caution: bool = False
    kind: str = "paragraph"


@dataclass(frozen=True)
class PageTable:
    """A table with a caption. A heading or an entry that is a pair is set on two lines."""

    caption: str
    headings: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    # How many of the first columns hold text. The rest hold numbers, and align to the right.
    label_columns: int = 1
    kind: str = "table"


class Chart(NamedTuple):
    """A drawn figure: its caption, and its SVG image as a data URI."""

    caption: str
    data_uri: str


@dataclass(frozen=True)
class ChartRow:
    """Charts that are set side by side, as far as the page is wide enough."""

    charts: Sequence[Chart]
    kind: str = "charts"


class Tile(NamedTuple):
    """One cell of the scorecard, such as "−12%", "better"."""

    value: str
    # "better", "worse" or "unclear". It is also the CSS class that colours the tile.
    outcome: str


@dataclass(frozen=True)
class TileGrid:
    """One system's scorecard: a table of tiles, whose rows each have a label."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Tile]]]
    kind: str = "tiles"


@dataclass(frozen=True)
class NumberedList:
    """A numbered list of sentences."""

    items: Sequence[str]
    kind: str = "list"


PageElement = Paragraph | PageTable | ChartRow | TileGrid | NumberedList
PageElements = Iterator[PageElement]


@dataclass(frozen=True)
class PageSection:
    """A heading of the page, with the elements under it."""

    heading: str
    elements: Sequence[PageElement]


def draw_chart(
    caption: str, draw: Callable[[Axes], Any], height: float = 3.5, width: float = 4.3
) -> Chart:
    """Call `draw` on new axes, and return the result as an image that the page can embed.

    Sizes are in inches. The default is narrow, so that the text can still be read on a phone.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure((width, height), layout="compressed")
        stream = io.BytesIO()
        draw(canvas.subplots())
        canvas.savefig(
            stream,
            format="svg",
            dpi=200,
            bbox_inches="tight",
            metadata={"Date": None, "Creator": None},
        )
    encoded = base64.b64encode(stream.getvalue()).decode()
    return Chart(caption, f"data:image/svg+xml;base64,{encoded}")
