"""A `variable` such as A+B or hypot(U,V), whose operands may lie in one file or in several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from firm_xr._errors import InputError, capture_warnings, reissue_warnings
from firm_xr.conventions import FieldIndex, conversion, units_of
from firm_xr.kernels import Array
from firm_xr.readers import FileVersion, Source, UnreadableFileError, opened
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._discover import discover, stamp_of
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._requests import Derive
from firm_xr.sources._stock import FieldLoader
from firm_xr.transforms import Combination, FieldSchema

_HYPOT = re.compile(r"(?i)hypot\(([^,+]+),([^,+]+)\)")


def catalogue_of(source: Source, indexer: Indexer) -> Catalogue:
    """A variable or column that is itself called A+B is read as it is."""
    text = (source.variable or "").strip()
    hypot = _HYPOT.fullmatch(text)
    names = [name.strip() for name in (hypot.groups() if hypot else text.split("+"))]
    if len(names) < 2 or not all(names) or _has_variable(source):
        return indexer.catalogue(source)
    if any("hypot(" in name.lower() for name in names):
        raise InputError(
            f"{source.option('variable')} takes a name, A+B or hypot(U,V), and not {text!r}."
        )
    operands, all_notes, problems = [], [], dict[str, str]()
    for name in names:
        # A file need hold only one of the operands.
        lenient = replace(indexer, skip_bad=True, skipped={})
        with capture_warnings() as notes:
            operands.append(lenient.catalogue(replace(source, variable=name)))
        all_notes += notes
        problems |= lenient.skipped
    combined = Expression(source, operands, bool(hypot))
    reissue_warnings(
        note for note in all_notes if not note.text.startswith(("Skipped", "Passed over"))
    )
    unused = {path: problems[path] for path in problems.keys() - {f.path for f in combined.files}}
    if unused and not indexer.skip_bad:
        raise UnreadableFileError(unused[min(unused)])
    indexer.skip(unused)
    return combined


def _has_variable(source: Source) -> bool:
    path = next(iter(discover(source)))
    try:
        with capture_warnings(), opened(FileVersion(Path(path), stamp_of(path)), source) as reader:
            return bool(reader.groups())
    except UnreadableFileError:
        return False


class Expression(Catalogue):
    """It is described as its first operand is, which the others must match."""

    def __init__(self, source: Source, operands: Sequence[Catalogue], is_hypot: bool) -> None:
        first, name = operands[0], str(source.variable)
        vars(self).update(vars(first))
        self.source, self.operands = source, operands
        self.files = list({file.path: file for own in operands for file in own.files}.values())
        self.forms = {
            k: replace(form, variable=name)
            for own in operands[::-1]
            for k, form in own.forms.items()
        }
        self.form = replace(first.form, variable=name)
        attrs = {
            k: v for k, v in first.template.attrs.items() if k not in ("standard_name", "long_name")
        }
        self.template = (
            first.template.astype(float).rename(name).drop_attrs(deep=False).assign_attrs(attrs)
        )
        for own in operands:
            differences = {
                "neither values nor members": own.kind(None)[0] not in ("value", "ensemble"),
                "other members": not own.template.coords.equals(first.template.coords),
                "other places, as on a staggered grid": [d[0].digest for d in own.domains]
                != [d[0].digest for d in first.domains],
            }
            for words in filter(differences.__getitem__, differences):
                raise InputError(
                    f"{name} cannot be made for {source.title}: {own.form.variable!r} has {words}."
                )
        units = units_of(first.template)
        conversions = (
            conversion(units_of(own.template), units, first.form.variable, own.form.variable)
            for own in operands
        )
        self.combination = Combination(is_hypot, tuple(conversions))

    @property
    def domains(self) -> Any:
        return self.operands[0].domains


class ExpressionLoader:
    def __init__(self, expression: Expression, domain: int) -> None:
        self._expression = expression
        self._stocks = [FieldLoader(own, *own.domains[domain]) for own in expression.operands]
        self.example = self._stocks[0].example

    @property
    def schema(self) -> FieldSchema:
        source, (schema, *others) = self._expression.source, [own.schema for own in self._stocks]
        every = FieldIndex.joined([own.index for own in (schema, *others)]).distinct()
        is_whole = np.logical_and.reduce([every.among(own.index) for own in (schema, *others)])
        if not is_whole.any():
            raise InputError(
                f"The parts of {source.variable} have no time in common, in {source.title}."
            )
        index = every[is_whole]
        periods = np.array([own.index.period[own.index.find(index)] for own in (schema, *others)])
        if ((periods > 0) & (periods != index.period)).any():
            raise InputError(
                f"The parts of {source.variable} cover different periods, in {source.title}."
            )
        lost = {"part of the variable missing": every[~is_whole]} if not is_whole.all() else {}
        return FieldSchema(source, index, schema.places, self._expression.template, lost)

    def load(self, wanted: FieldIndex, points: Array | None = None) -> Derive:
        return Derive(
            self._expression.combination,
            wanted,
            tuple(own.load(wanted, points) for own in self._stocks),
        )


def stocks_of(catalogue: Catalogue) -> list[FieldLoader | ExpressionLoader]:
    if isinstance(catalogue, Expression):
        return [ExpressionLoader(catalogue, n) for n in range(len(catalogue.domains))]
    return [FieldLoader(catalogue, *domain) for domain in catalogue.domains]
