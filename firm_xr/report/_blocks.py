"""The pieces that the page is made of: paragraphs, tables and figures."""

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
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
}


@dataclass(frozen=True)
class Text:
    words: str
    is_caution: bool = False
    form: str = "text"


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are words, and the rest numbers. A pair is set on two lines."""

    caption: str
    headings: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    labels: int = 1
    form: str = "table"


@dataclass(frozen=True)
class Figures:
    """Each is its caption and its data URI."""

    items: Sequence[tuple[str, str]]
    form: str = "figures"


class Tile(NamedTuple):
    """`finding` is "better", "worse" or "unclear"."""

    label: str
    value: str
    finding: str


@dataclass(frozen=True)
class Tiles:
    """Rows of a scorecard, each under its heading. They wrap on a narrow page."""

    rows: Sequence[tuple[str, Sequence[Tile]]]
    form: str = "tiles"


@dataclass(frozen=True)
class Steps:
    items: Sequence[str]
    form: str = "steps"


Block = Text | Table | Figures | Tiles | Steps
Blocks = Iterator[Block]


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


def figure(
    caption: str, draw: Callable[[Axes], Any], height: float = 3.3, width: float = 4.7
) -> tuple[str, str]:
    """Narrow, so that its text can still be read on a phone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas, stream = Figure((width, height), layout="compressed"), io.BytesIO()
        draw(canvas.subplots())
        canvas.savefig(
            stream,
            format="svg",
            dpi=200,
            bbox_inches="tight",
            metadata={"Date": None, "Creator": None},
        )
    return caption, "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
