"""The errors and Python warnings that every layer raises.

Give warnings through `warn`. A job can then collect them with `capture_warnings`, on any worker,
and give each once at the end.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from firm_xr.options import Advice

_PACKAGE = str(Path(__file__).parent)
_MOST_WARNINGS = 30


class InputError(ValueError):
    """Input that cannot be scored. The message names the cause and the remedy."""

    def __init__(self, *args: object, advice: Iterable[Advice] = ()) -> None:
        super().__init__(*args)
        # The options that the message advises, as data.
        self._advice = tuple(advice)


class InputWarning(UserWarning):
    """Input was scored, but on an assumption or with cases left out."""

    _advice: tuple[Advice, ...] = ()


class MissingLabelsWarning(InputWarning):
    """Some forecast labels have no partner, so their cases are missing."""


class UnitsWarning(InputWarning):
    """A unit string could not be read, so the numbers were taken as they are."""


class InterpolationWarning(InputWarning):
    """Probabilities were interpolated between the thresholds that a forecast stores."""


class IntervalWarning(InputWarning):
    """A series is degenerate, so its interval is undefined or should not be trusted."""


class BadValuesError(InputError):
    """Values that break a rule, counted in whatever piece of the array was checked."""


class MissingExtraError(InputError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, subject: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"{subject} needs {module}. Install it with `pip install {module}`, or install "
            f"firm-xr with its [{extra}] extra."
        ) from None


def advice_of(problem: object) -> tuple[Advice, ...]:
    """The options that an error, warning or finding advises. Pass them on when rewording it."""
    return getattr(problem, "_advice", ())


class CapturedWarning(NamedTuple):
    """A Python warning as plain data, which can leave a worker or wait in a checkpoint."""

    # The name of its class.
    category: str
    text: str
    # How many things the text is about, to be added up across blocks. 0 is for no count.
    number: int = 0
    advice: tuple[Advice, ...] = ()

    def to_json(self) -> list[Any]:
        return [self.category, self.text, self.number, [asdict(item) for item in self.advice]]

    @classmethod
    def from_json(cls, data: list[Any]) -> CapturedWarning:
        category, text, number, advice = data
        return cls(category, text, number, tuple(Advice(**item) for item in advice))


_captured: ContextVar[list[CapturedWarning] | None] = ContextVar("captured", default=None)


@contextmanager
def capture_warnings() -> Iterator[list[CapturedWarning]]:
    """Collect what `warn` is given. Unlike `catch_warnings`, this is safe among threads."""
    notes: list[CapturedWarning] = []
    token = _captured.set(notes)
    try:
        yield notes
    finally:
        _captured.reset(token)


@contextmanager
def capture_or_attach_warnings() -> Iterator[list[CapturedWarning]]:
    """As `capture_warnings`, but they become the notes of any error, which they may explain."""
    with capture_warnings() as captured:
        try:
            yield captured
        except InputError as error:
            with capture_warnings():
                for text in reissue_warnings(captured)[:_MOST_WARNINGS]:
                    error.add_note(text)
            raise


def reissue_warnings(captured: Iterable[CapturedWarning]) -> list[str]:
    """Give each distinct warning once, with its numbers added up, and return their texts."""
    totals: dict[tuple[str, str], CapturedWarning] = {}
    for warning in captured:
        key = warning.category, warning.text
        earlier = totals[key].number if key in totals else 0
        totals[key] = warning._replace(number=earlier + warning.number)
    distinct = list(totals.values())
    if (more := len(distinct) - _MOST_WARNINGS) > 0 and _captured.get() is None:
        distinct[_MOST_WARNINGS:] = [CapturedWarning("InputWarning", "more cautions.", more)]
    return [
        warn(text, globals()[category], number, advice=advice)
        for category, text, number, advice in distinct
    ]


def warn(
    message: str,
    category: type[InputWarning] = InputWarning,
    number: int = 0,
    *,
    advice: Iterable[Advice] = (),
) -> str:
    """Warn, pointing at the caller's line and not at ours. A `number` goes ahead of the message."""
    text = f"{number:,} {message}" if number else message
    captured = _captured.get()
    if captured is None:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warning = category(text)
        warning._advice = tuple(advice)
        warnings.warn(warning, stacklevel=level)
    else:
        record = CapturedWarning(category.__name__, message, int(number), tuple(advice))
        if number or record not in captured:
            captured.append(record)
    return text


def refuse_values(
    bad: Any, values: Any, name: str, problem: str, remedy: str, *, advice: Iterable[Advice] = ()
) -> None:
    """Raise if the NumPy mask `bad` is set anywhere, with a count and an example."""
    if bad.any():
        offenders = values[bad]
        example = offenders[:1].tolist()[0]
        raise BadValuesError(
            f"{name}: {len(offenders):,} of {bad.size:,} {problem}, "
            f"for example {_brief(example)}. {remedy}",
            advice=advice,
        )


def _brief(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_brief, value)) + "]"
    return f"{value:.7g}" if isinstance(value, float) else repr(value)


def printable(text: object) -> str:
    """Users' text with its control characters spelt out, so that a terminal only shows it."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or nothing."""
    close = get_close_matches(str(word), [str(choice) for choice in choices], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
