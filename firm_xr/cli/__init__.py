"""The `firm-xr` command. Its flags are public, and its modules are not."""

from __future__ import annotations

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from firm_xr._errors import InputError, InputWarning, printable
from firm_xr.cli._parser import parser
from firm_xr.cli._startup import load_commands

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 2 for bad input, and 1 for findings."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if stream.encoding == "ascii" else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    arguments = parser().parse_args(_with_signed_values(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            commands = load_commands(is_whole_process=argv is None)
            status = getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        for note in getattr(error, "__notes__", ()):
            _show_warning(note)
        print(f"firm-xr: error: {printable(error)}{_hint(error, arguments)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("firm-xr: interrupted. With --output, the same command resumes.", file=sys.stderr)
        return 130
    return status or 0


def _hint(error: Exception, arguments: Namespace) -> str:
    """A line to follow the error for a damaged file, if the command could go on without it."""
    from firm_xr.readers import UnreadableFileError  # too slow to import for --help

    # Its subclasses are sound files of another sort, and give their own remedies.
    is_skippable = type(error) is UnreadableFileError and "job_skip_bad" in arguments
    return "\nTo go on without such files, add --skip-bad." if is_skippable else ""


def _with_signed_values(words: Sequence[str]) -> list[str]:
    """argparse takes a value such as -5h for a flag, unless it is joined to its own."""
    joined: list[str] = []
    for word in words:
        if (
            joined
            and joined[-1].endswith(("utc-offset", "--missing", "--place"))
            and word[1:2].isdigit()
        ):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print(f"firm-xr: warning: {printable(message)}", file=sys.stderr)
