"""`Source`: the user's options for one system's forecasts, or for the observations.

Every reader is given one. It says where the files are and what their metadata leaves unsaid, and it
words a message's advice as the flag or job key that the user would set.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from firm_xr.conventions import InputOptions
from firm_xr.options import Advice


class InMemory:
    """An array or DataFrame in place of files. It is never compared, copied or printed by value."""

    def __init__(self, data: Any, source_name: str) -> None:
        self.data = data
        # What messages and results have in place of a path.
        self.label = f"<{type(data).__name__} for {source_name}>"
        # Nothing cheap can tell whether the values have changed, so they always count as new.
        self.stamp = uuid4().hex
        # Its readers so far, by the options that each was made for.
        self.readers: dict[Source, Any] = {}

    def __repr__(self) -> str:
        return self.label

    def __deepcopy__(self, memo: object) -> InMemory:
        return self

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "readers": {}}


@dataclass(frozen=True)
class Source(InputOptions):
    """The options for the files of one forecast system, or for those of the observations."""

    # Whether `levels` was a list, whose labels take their categories from their order.
    are_levels_listed: bool = False
    # Whether files without leads may repeat a field, so long as they agree.
    may_overlap: bool = False
    # The array or DataFrame that was given in place of `paths`.
    data: InMemory | None = None

    def advise(self, key: str, value: Any = None) -> Advice:
        return Advice(self.role, key, value, self.name if self.role == "forecast" else None)

    def offers(self, key: str) -> bool:
        """Whether the caller can state `key`, so that a message may advise it."""
        return True

    @property
    def has_urls(self) -> bool:
        return self.storage_options is not None

    @property
    def title(self) -> str:
        return "the observations" if self.role == "obs" else f"the forecast {self.name!r}"

    @property
    def missing_numbers(self) -> list[float]:
        """The codes of `missing` that are numbers, such as -999. Others are text or patterns."""
        codes = (code.replace(",", ".") for code in self.missing)
        return [float(code) for code in codes if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", code)]
