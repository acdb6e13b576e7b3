"""Draw the manual's diagrams. Run `python docs/images/draw.py` to replace them."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import firm_xr as fx

FOLDER = Path(__file__).parent
BLUE, RED, GREY, PALE = "#0072B2", "#D55E00", "#555555", "#E4EEF6"
YELLOW, ORANGE = "#F0E442", "#E69F00"


def scoring_matrix() -> Figure:
    labels = ["under 50 mm", "over 50 mm", "over 100 mm"]
    figure = Figure((5.2, 3.6), layout="constrained")
    ax = fx.plot.scoring_matrix(
        fx.Service([50, 100], [1, 4], 0.75, labels=labels), figure.subplots()
    )
    ax.set_title("Penalties: misses are pink, false alarms green")
    return figure


def time_line(ax: Axes, ticks: dict[int, str], rows: float) -> None:
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_yticks([])
    ax.set_ylim(rows, -0.2)
    ax.spines[["left", "top", "right"]].set_visible(False)


def bar(ax: Axes, row: float, start: float, end: float, colour: str, text: str = "") -> None:
    ax.barh(row, end - start, 0.42, start, color=colour, edgecolor=GREY, linewidth=0.8)
    ax.text((start + end) / 2, row, text, ha="center", va="center")


def windows() -> Figure:
    figure = Figure((7.5, 5.6), layout="constrained")
    stamps, window = figure.subplots(2, height_ratios=[3, 2.2])
    days = {0: "1 March\n00:00", 24: "2 March\n00:00", 48: "3 March\n00:00"}
    stamps.set_title("Which 24 hours does a daily total dated 2 March cover?", loc="left")
    meanings = [
        (0, "stamp = end (the default)"),
        (24, "stamp = start"),
        (9, "time_of_day = 09:00"),
    ]
    for row, (start, text) in enumerate(meanings):
        bar(stamps, row + 0.4, start, start + 24, PALE, text)
        stamps.plot(start + 24, row + 0.4, "o", color=BLUE)
        stamps.text(start + 24.8, row + 0.4, "valid time", color=BLUE, va="center")
    window.set_title("A window brings both sides to the hours that you warn for", loc="left")
    for start in range(0, 48, 6):
        bar(window, 0.45, start, start + 6, PALE if 12 <= start < 36 else "white", "6 h")
    for start in range(48):
        bar(window, 1.05, start, start + 1, PALE if 12 <= start < 36 else "white")
    bar(window, 1.75, 12, 36, PALE, "length = 24h, ends = 12:00")
    window.plot(36, 1.75, "o", color=BLUE)
    window.text(36.8, 1.75, "valid time", color=BLUE, va="center")
    window.text(48.8, 0.45, "model", va="center")
    window.text(48.8, 1.05, "gauge", va="center")
    for ax, rows in ((stamps, 2.9), (window, 2.2)):
        time_line(ax, days, rows)
        ax.set_xlim(-1, 56)
        ax.grid(axis="x", color="#CCCCCC")
        ax.set_axisbelow(True)
    return figure


def which_warning() -> Figure:
    figure = Figure((7.5, 3.9), layout="constrained")
    ax = figure.subplots()
    ax.set_title("Only messages sent by the valid time less the lead are known", loc="left")
    ax.axvspan(48, 72, color=PALE)
    ax.text(60, 0.1, "the window:\nWednesday", ha="center", va="center")
    messages = [(33, 52, 70, YELLOW, "yellow"), (54, 57, 70, ORANGE, "orange")]
    for row, (sent, onset, end, colour, level) in enumerate(messages, 1):
        bar(ax, row, onset, end, colour, level)
        ax.plot([sent, onset], [row, row], ":", color=GREY)
        ax.plot(sent, row, "o", color="black")
        ax.text(sent, row - 0.25, "sent", ha="center")
    for known, text in ((24, "48 h\nno warning"), (48, "24 h\nyellow"), (72, "0 h\norange")):
        ax.plot([known, known], [0.5, 2.65], "--", color=RED)
        ax.text(known, 3.05, f"lead {text}", color=RED, ha="center", va="center")
    time_line(ax, {24: "Tuesday\n00:00", 48: "Wednesday\n00:00", 72: "Thursday\n00:00"}, 3.5)
    ax.set_ylim(3.5, -0.35)
    ax.set_xlim(17, 79)
    return figure


if __name__ == "__main__":
    for draw in (scoring_matrix, windows, which_warning):
        draw().savefig(FOLDER / f"{draw.__name__.replace('_', '-')}.png", dpi=110)
