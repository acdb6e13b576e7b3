"""What a command's --help shows: its common flags and an example. --help-all shows every flag."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from firm_xr.options import SECTIONS

# The job's flags say in their table where they are common. A command's other flags are, but these.
_RARE = ("--alternative", "--block-length", "--folds", "--horizon", "--seed")


class Formatter(argparse.HelpFormatter):
    """Wraps paragraphs, but leaves indented lines, which are examples, as they are."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        lines = text.split("\n")
        return "\n".join(line if line[:1] == " " else fill(line, width, indent) for line in lines)


class CommonFlags:
    """Stands in for a command's parser as flags are added, and passes on only the common ones."""

    def __init__(self, name: str, parser: argparse.ArgumentParser) -> None:
        self._parser = parser
        self._is_common = {
            f"{section}_{key}": name in option.common_in
            for section, options in SECTIONS.items()
            for key, option in options.items()
        }

    def add_argument_group(self, *title_and_note: str) -> CommonFlags:
        return self

    def add_argument(self, *flags: str, **settings: Any) -> None:
        if self._is_common.get(settings.get("dest", ""), flags[0] not in _RARE):
            # One long spelling is enough.
            self._parser.add_argument(*flags[: 1 if flags[0][:2] == "--" else 2], **settings)


def add_help_flags(parser: Any, short: Callable[[], str], full: Callable[[], str]) -> None:
    """Each text is made only when it is asked for."""
    help_text = "show this help, with the common flags"
    parser.add_argument("-h", "--help", action=_Show, const=short, help=help_text)
    parser.add_argument("--help-all", action=_Show, const=full, help="show every flag")


class _Show(argparse.Action):
    """A flag that prints the text that its `const` makes, and ends the program."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(nargs=0, default=argparse.SUPPRESS, **settings)

    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **more: Any) -> None:
        with suppress(BrokenPipeError):  # as after `| head`
            print(self.const(), end="")
        parser.exit()
