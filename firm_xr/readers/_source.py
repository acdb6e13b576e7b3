"""`Source`: the user's options for one system's forecasts, or for the observations.

Every reader is given one. It says where the files are and what their metadata leaves unsaid, and it
words a message's advice as the flag or job key that the user would set.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from firm_xr.conventions import InputOptions
from firm_xr.options import Advice


@dataclass(frozen=True)
class Source(InputOptions):
    """The options for the files of one forecast system, or for those of the observations."""

    # Whether `levels` was a list, whose labels take their categories from their order.
    are_levels_listed: bool = False
    # Whether files without leads may repeat a field, so long as they agree.
    may_overlap: bool = False

    def advise(self, key: str, value: Any = None) -> Advice:
        return Advice(self.role, key, value, self.name if self.role == "forecast" else None)

    def offers(self, key: str) -> bool:
        """Whether the caller can state `key`, so that a message may advise it."""
        return True

    @property
    def title(self) -> str:
        return "the observations" if self.role == "obs" else f"the forecast {self.name!r}"

    @property
    def missing_numbers(self) -> list[float]:
        """The codes of `missing` that are numbers, such as -999. Others are text or patterns."""
        codes = (code.replace(",", ".") for code in self.missing)
        return [float(code) for code in codes if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", code)]
