"""Run the manual's ```console blocks, and compare what they print with what the page shows.

`python -m tests.console [PAGE...]` rewrites each shown output that no longer fits.
docs/development/testing.md gives the rules for writing a block.
"""

import io
import os
import re
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from firm_xr.cli import main

BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")
# A command, with any continued lines and here-document, and then the output that is shown.
STEP = re.compile(
    r"""(?mx)
    ^\$\ (?P<command> .*<<\ ?'?(?P<end>\w+)'?.*\n (?:.*\n)*? (?P=end) | (?:.*\\\n)* .* ) \n
    (?P<shown> (?:(?!\$\ ).*\n)* )
    """
)
# A TOML block that starts with a file's name, as a comment, is saved under that name.
FILE_NAME = re.compile(r"# (\S+\.toml)\n")
# What the page shows in place of the temporary folder.
HOME = "/home/me"
REWRITE = "FIRM_XR_REWRITE_OUTPUTS"


def fits(shown, printed):
    """Whether they are the same words on the same lines, where `...` stands for anything."""
    patterns = []
    for part in re.split(r"\.\.\.(?:\s*\.\.\.)*", _tidy(shown)):
        # Where a space parts a word from the dots, the word must be whole.
        before = r"(?<!\S)" if part[:1].isspace() else ""
        after = r"(?!\S)" if part[-1:].isspace() else ""
        patterns.append(before + re.escape(part.strip()) + after)
    return bool(re.fullmatch(".*".join(patterns), _tidy(printed), re.DOTALL))


def _tidy(text):
    lines = (re.sub("─+", "─", " ".join(line.split())) for line in text.splitlines())
    return "\n".join(filter(None, lines))


class _Screen(io.StringIO):
    def isatty(self):
        return True


class _Errors(io.StringIO):
    """It writes to the screen too, but is no terminal, so that there are no progress bars."""

    def __init__(self, screen):
        super().__init__()
        self.write = screen.write


class Terminal:
    """Runs commands one after another, starting in `home`. A `cd` lasts until the next one."""

    def __init__(self, home):
        self.home = self.folder = home
        # Text in a command, such as a server's address, and what to use in its place.
        self.stand_ins = {}
        # Files of real data that this machine lacks. Commands that name them are not run.
        self.absent = []

    def run(self, command):
        """The exit status, and all that was printed."""
        for written, used in self.stand_ins.items():
            command = command.replace(written, used)
        status, printed = 0, ""
        for part in [command] if "<<" in command else command.split(" && "):
            if status == 0:
                status, more = self._run_one(part.strip())
                printed += more
        for written, used in {HOME: str(self.home), **self.stand_ins}.items():
            printed = printed.replace(used, written)
        lines = re.sub(r"\x1b\[[\d;]*m", "", printed).splitlines()
        return status, "".join(f"{line.rstrip()}\n" for line in lines)

    def _run_one(self, command):
        unquoted = re.sub(r"""'[^']*'|"[^"]*"| #.*""", "", command)
        if not command.startswith(("cd ", "firm-xr ")) or re.search("[|<>;&]", unquoted):
            return self._shell(command)
        # The shell expands the words. Starting Python anew for each command would be slow.
        program, *words = self._shell(rf"printf '%s\0' {command}")[1].split("\0")[:-1]
        if program == "cd":
            # So that every block of a page may start with the same `cd`.
            start = self.folder if (self.folder / words[0]).is_dir() else self.home
            self.folder = (start / words[0]).resolve(strict=True)
            return 0, ""
        screen = _Screen()
        with chdir(self.folder), redirect_stdout(screen), redirect_stderr(_Errors(screen)):
            try:
                status = main(words)
            except SystemExit as stop:
                status = stop.code
        return status, screen.getvalue()

    def _shell(self, command):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["sh", "-ec", command],
            cwd=self.folder,
            env=os.environ | {"PATH": path, "HOME": str(self.home)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        return done.returncode, done.stdout


def replay(page, terminal):
    """The page's text with the true outputs, wherever those that it shows do not fit."""

    def step(match):
        command, shown = match["command"], match["shown"]
        if any(name in command.split() for name in terminal.absent):
            return match[0]
        status, printed = terminal.run(command)
        # A page must show a failure itself, so that rewriting cannot hide one.
        is_refusal = status == 2 and "error:" in shown
        is_finding = status == 1 and command.startswith("firm-xr check")
        assert status == 0 or is_refusal or is_finding, f"$ {command}\n{printed}exit {status}"
        return match[0] if fits(shown, printed) else f"$ {command}\n{printed}"

    def block(match):
        language, body = match.groups()
        if language == "toml" and (name := FILE_NAME.match(body)):
            (terminal.folder / name[1]).write_text(body, encoding="utf-8")
        if language != "console":
            return match[0]
        assert body.startswith("$ "), f"A console block must start with a command:\n{body}"
        return f"```console\n{STEP.sub(step, body)}```"

    return BLOCK.sub(block, page)


if __name__ == "__main__":
    os.environ[REWRITE] = "1"
    test = f"{Path(__file__).with_name('test_docs.py')}::test_commands"
    chosen = [f"{test}[{Path(page).name}]" for page in sys.argv[1:]]
    sys.exit(pytest.main(["-q", "--tb=short", *(chosen or [test])]))
