"""A `variable` such as A+B or hypot(U,V), whose operands may lie in one file or in several.

Each operand is indexed as a source of its own, and the fields are combined as they are read.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from firm_xr._errors import InputError, capture_warnings, reissue_warnings
from firm_xr.conventions import FieldIndex, conversion, units_of
from firm_xr.kernels import Array
from firm_xr.readers import FileVersion, Source, UnreadableFileError, open_reader
from firm_xr.sources._catalogue import Catalogue
from firm_xr.sources._discover import discover, stamp_of
from firm_xr.sources._indexer import Indexer
from firm_xr.sources._loader import FieldLoader
from firm_xr.sources._requests import TransformStep
from firm_xr.storage import as_path
from firm_xr.transforms import Combination, FieldSchema

_HYPOT = re.compile(r"(?i)hypot\(([^,+]+),([^,+]+)\)")


def catalogue_of(source: Source, indexer: Indexer) -> Catalogue:
    """Index a source, whose variable may be an expression.

    A variable or column that is itself called A+B is read as it is.
    """
    text = (source.variable or "").strip()
    hypot = _HYPOT.fullmatch(text)
    names = [name.strip() for name in (hypot.groups() if hypot else text.split("+"))]
    if len(names) < 2 or not all(names) or _first_file_has_variable(source):
        return indexer.catalogue(source)
    if any("hypot(" in name.lower() for name in names):
        raise InputError(
            f"{source.option('variable')} takes a name, A+B or hypot(U,V), and not {text!r}."
        )
    # A file need hold only one of the operands, so it is at fault only if it holds none.
    lenient = replace(indexer, skip_bad=True, skipped={}, warns_of_unread_files=False)
    with capture_warnings() as captured:
        operands = [lenient.catalogue(replace(source, variable=name)) for name in names]
    combined = ExpressionCatalogue(source, operands, is_hypot=bool(hypot))
    reissue_warnings(captured)
    used = {path for file in combined.files for path, _ in file.members}
    unused = {path: problem for path, problem in lenient.skipped.items() if path not in used}
    if unused and not indexer.skip_bad:
        raise UnreadableFileError(unused[min(unused)])
    indexer.skip(unused)
    return combined


def _first_file_has_variable(source: Source) -> bool:
    path = next(iter(discover(source)))
    try:
        with (
            capture_warnings(),
            open_reader(FileVersion(as_path(path), stamp_of(path, source)), source) as reader,
        ):
            return bool(reader.groups())
    except UnreadableFileError:
        return False


class ExpressionCatalogue(Catalogue):
    """The list of fields of A+B, with the metadata of its files, made from those of A and of B.

    It stands in for the `Catalogue` of a plain variable. Its times and grids are those of A.
    """

    def __init__(self, source: Source, operands: Sequence[Catalogue], is_hypot: bool) -> None:
        first, name = operands[0], str(source.variable)
        self.source = source
        self.operands = operands
        self.files = list({file.path: file for part in operands for file in part.files}.values())
        self.groups = first.groups
        self.index = first.index
        self.metadata = replace(first.metadata, variable=name)
        self.metadata_by_digest = {
            digest: replace(metadata, variable=name)
            for operand in reversed(operands)
            for digest, metadata in operand.metadata_by_digest.items()
        }
        self.domains = first.domains
        self.template = _renamed(first.template, name)
        for operand in operands:
            if difference := _difference(operand, first):
                raise InputError(
                    f"{name} cannot be made for {source.title}: {operand.metadata.variable!r} has "
                    f"{difference}."
                )
        conversions = (
            conversion(
                units_of(operand.template),
                units_of(first.template),
                first.metadata.variable,
                operand.metadata.variable,
            )
            for operand in operands
        )
        self.combination = Combination(is_hypot, tuple(conversions))


def _renamed(template: xr.DataArray, name: str) -> xr.DataArray:
    attrs = {
        key: value
        for key, value in template.attrs.items()
        if key not in ("standard_name", "long_name")
    }
    return template.astype(float).rename(name).drop_attrs(deep=False).assign_attrs(attrs)


def _difference(operand: Catalogue, first: Catalogue) -> str:
    """What keeps an operand from being combined with the first, or "" if nothing does."""
    kind, _ = operand.kind(service=None)
    if kind not in ("value", "ensemble"):
        return "neither values nor members"
    if not operand.template.coords.equals(first.template.coords):
        return "other members"
    if _grid_digests(operand) != _grid_digests(first):
        return "other places, as on a staggered grid"
    return ""


def _grid_digests(catalogue: Catalogue) -> list[str]:
    return [domain.places.digest for domain in catalogue.domains]


class ExpressionLoader:
    """Plans the reading of A+B on one grid: a step that reads each operand, and one that adds."""

    def __init__(self, expression: ExpressionCatalogue, domain_number: int) -> None:
        self._expression = expression
        self._loaders = [
            FieldLoader(operand, operand.domains[domain_number]) for operand in expression.operands
        ]
        self.example = self._loaders[0].example

    @property
    def schema(self) -> FieldSchema:
        source = self._expression.source
        schemas = [loader.schema for loader in self._loaders]
        indexes = [schema.index for schema in schemas]
        every = FieldIndex.joined(indexes).distinct()
        is_whole = np.logical_and.reduce([every.among(index) for index in indexes])
        if not is_whole.any():
            raise InputError(
                f"The parts of {source.variable} have no time in common, in {source.title}."
            )
        common = every[is_whole]
        periods = np.array([index.period[index.find(common)] for index in indexes])
        if ((periods > 0) & (periods != common.period)).any():
            raise InputError(
                f"The parts of {source.variable} cover different periods, in {source.title}."
            )
        lost = {} if is_whole.all() else {"part of the variable missing": every[~is_whole]}
        return FieldSchema(source, common, schemas[0].places, self._expression.template, lost)

    def load(self, wanted: FieldIndex, points: Array | None = None) -> TransformStep:
        operands = tuple(loader.load(wanted, points) for loader in self._loaders)
        return TransformStep(self._expression.combination, wanted, operands)


def loaders_of(catalogue: Catalogue) -> list[FieldLoader | ExpressionLoader]:
    """A loader for each of its grids, or one for all of its stations."""
    if isinstance(catalogue, ExpressionCatalogue):
        return [ExpressionLoader(catalogue, number) for number in range(len(catalogue.domains))]
    return [FieldLoader(catalogue, domain) for domain in catalogue.domains]
