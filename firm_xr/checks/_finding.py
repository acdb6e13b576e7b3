"""What a check reports."""

from __future__ import annotations

from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Finding:
    """A likely fault in the input: its `kind`, the `evidence` for it, and `advice` on what to try.

    The kinds are "codes", "stuck", "totals", "timing", "places", "units" and "thresholds".
    """

    kind: str
    evidence: str
    advice: str

    def __str__(self) -> str:
        return f"{self.evidence} {self.advice}"

    def to_dict(self) -> dict[str, str]:
        """As plain data, which `Finding(**data)` reads back."""
        return asdict(self)
