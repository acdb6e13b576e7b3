"""What a check reports: a likely fault, with advice both as text and as options to set."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import ClassVar

from firm_xr.options import Advice

# Options that mend a fault when they are all set together.
Remedy = Sequence[Advice]


@dataclass(frozen=True)
class Finding:
    """A likely fault in the input: its `kind`, the `evidence` for it, and `advice` on what to try.

    The kinds are "codes", "stuck", "totals", "timing", "places", "units" and "thresholds".
    """

    kind: str
    evidence: str
    advice: str

    # The alternatives that `advice` offers, in its order. `finding_with_remedies` sets them on an
    # instance. They are not a field, so they are not compared, shown or stored with the results.
    _remedies: ClassVar[tuple[Remedy, ...]] = ()

    def __str__(self) -> str:
        return f"{self.evidence} {self.advice}"

    def to_dict(self) -> dict[str, str]:
        """As plain data, which `Finding(**data)` reads back."""
        return asdict(self)

    @property
    def _advice(self) -> tuple[Advice, ...]:
        """Every option that any of the remedies names, for `advice_of`."""
        return _without_repeats(advice for remedy in self._remedies for advice in remedy)


def finding_with_remedies(kind: str, evidence: str, advice: str, *remedies: Remedy) -> Finding:
    """A finding that also carries its advice as data. Each remedy is one alternative."""
    finding = Finding(kind, evidence, advice)
    object.__setattr__(finding, "_remedies", tuple(tuple(remedy) for remedy in remedies))
    return finding


def distinct_findings(findings: Iterable[Finding]) -> list[Finding]:
    """Each finding once, in order. One that several systems share keeps the advice for them all."""
    distinct: dict[Finding, Finding] = {}
    for finding in findings:
        earlier = distinct.get(finding, finding)
        pairs = zip(earlier._remedies, finding._remedies, strict=True)
        remedies = [_without_repeats([*first, *second]) for first, second in pairs]
        distinct[finding] = finding_with_remedies(
            finding.kind, finding.evidence, finding.advice, *remedies
        )
    return list(distinct.values())


def _without_repeats(options: Iterable[Advice]) -> tuple[Advice, ...]:
    distinct: list[Advice] = []  # a value may be a list, which no set can hold
    for advice in options:
        if advice not in distinct:
            distinct.append(advice)
    return tuple(distinct)


def as_flags(*options: Advice) -> str:
    """Spell options for a shell. Only values are quoted, so a system reads `name='0.1 mm'`."""
    words = []
    for advice in options:
        words.append(advice.flag)
        argument = [advice.system] if advice.system else []
        if isinstance(advice.value, str):
            argument.append(shlex.quote(advice.value))
        if argument:
            words.append("=".join(argument))
    return " ".join(words)
