"""Every released name, argument and flag is still there, and means what it did.

After adding one, pin it too: python -m tests.test_released_interface
"""

import argparse
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest
import xarray as xr

import firm_xr as fx
from firm_xr.cli._parser import parser

PINS = Path(__file__).with_name("released_interface.json")
POSITIONAL = "POSITIONAL_OR_KEYWORD"


def public_names():
    for name in fx.__all__:
        item = getattr(fx, name)
        if inspect.ismodule(item):
            yield from (f"{name}.{own}" for own in item.__all__)
            continue
        yield name
        if inspect.isclass(item) and not issubclass(item, Exception):
            yield from (f"{name}.{own}" for own in dir(item) if own[0] != "_")
    yield from (f"firm.{own}" for own in dir(xr.DataArray.firm) if own[0] != "_")


def arguments(name):
    item = reduce(getattr, name.split("."), xr.DataArray if name.startswith("firm.") else fx)
    if inspect.isclass(item) and issubclass(item, Exception):
        return [f"is a {base.__name__}" for base in item.__mro__[1:-3]]
    if not callable(item):
        return []
    return [
        f"{n if p.kind.name == POSITIONAL else p.kind.name} {p.name}"
        + ("" if p.default is p.empty else f"={p.default!r}")
        for n, p in enumerate(inspect.signature(item).parameters.values())
    ]


def flags():
    """For each command, a line for each flag, and one for each of its choices."""
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"firm-xr {name}": [
            f"{flag} takes {action.nargs}{detail}"
            for action in command._actions
            for flag in action.option_strings or [action.dest]
            for detail in (f" ={action.default}", *(f" ={c}?" for c in action.choices or ()))
        ]
        for name, command in commands.choices.items()
    }


def interface():
    return {name: arguments(name) for name in public_names()} | flags()


RELEASED, TODAY = json.loads(PINS.read_text()), interface()


@pytest.mark.parametrize("name", RELEASED)
def test_it_is_as_released(name):
    assert set(RELEASED[name]) <= set(TODAY[name])


def test_everything_public_is_pinned():
    assert TODAY == RELEASED


if __name__ == "__main__":
    for name, released in RELEASED.items():
        added = [] if name.startswith("firm-xr") else set(TODAY[name]) - set(released)
        if set(released) - set(TODAY[name]) or any("=" not in argument for argument in added):
            raise SystemExit(f"This would break {name}.")
    rows = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in TODAY.items())
    PINS.write_text("{\n" + ",\n".join(rows) + "\n}\n")
