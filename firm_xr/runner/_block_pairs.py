"""Read one block of a job as pairs: the observations and each system's values, case by case.

A block is a few times and leads at all places. Its pairs are plain numbers that score as the block
does. Files may differ in units and packing and an array may not, so values are put in the service's
units, and any that ties with a threshold becomes exactly that threshold.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from firm_xr._errors import warn
from firm_xr.conventions import (
    StoragePrecision,
    ThresholdEdges,
    ValueScale,
    conversion,
    snap_widened,
)
from firm_xr.kernels import Array, as_float64, is_present, without_default_fill
from firm_xr.runner._block import Block, LoadedBlock
from firm_xr.runner._setup import DensityWeighting, SourceKind
from firm_xr.service import Service
from firm_xr.transforms import Fields


def is_in_service_units(kind: SourceKind, service: Service) -> bool:
    """Whether a source holds the thresholds' quantity, and not probabilities or categories."""
    return kind.kind in ("value", "ensemble", "quantile") and not service._likelihood


def pairs_in(block: Block, skip_bad: bool) -> list[Array]:
    """The observations and then each system, as (times, leads, entries, places) in float64.

    A case that any of them lacks is NaN in all. Any density weights come last.
    """
    setup, service = block.setup, block.setup.service
    obs, forecasts = _fetch(block, skip_bad)
    network = block.fetch_network(obs, {} if skip_bad else None)
    loaded = LoadedBlock(block, obs, forecasts, keeps_probabilities=False, network=network)
    scorables = [loaded.observed, *loaded.forecasts]
    is_scored = _is_scored(loaded)
    thresholds = loaded.thresholds()
    arrays = []
    kinds = setup.observed, *setup.systems
    for kind, fields, scorable in zip(
        kinds, [obs[block.obs_rows], *forecasts], scorables, strict=True
    ):
        if kind.kind == "category":  # labels and flags have become the numbers 0 to N
            values = scorable.numbers
        elif is_in_service_units(kind, service):
            precisions = (
                [(slice(None), scorable.precision)] if scorable.precision else fields.by_storage()
            )
            values = _in_service_units(fields, precisions, thresholds, service, kind.source.title)
        else:
            values = as_float64(without_default_fill(fields.values))
        values = values.reshape(*block.index.rows.shape, -1, setup.target.size)
        arrays.append(
            np.where(is_scored[:, :, None], values, np.nan).astype(np.float64, copy=False)
        )
    if isinstance(setup.weights, DensityWeighting):
        arrays.append(np.where(is_scored, np.asarray(loaded.weights()), np.nan)[:, :, None])
    return arrays


def categories_in(block: Block, skip_bad: bool) -> Array:
    """The categories of the observations and then each system, as (sources, times, leads, places).

    A case that any of them lacks is NaN in all.
    """
    loaded = LoadedBlock(block, *_fetch(block, skip_bad), keeps_probabilities=False)
    observed = loaded.observed_categories()
    if block.setup.service._likelihood:
        observed = loaded.observed.numbers
    return np.where(_is_scored(loaded), np.stack([observed, *loaded.forecast_categories()]), np.nan)


def _fetch(block: Block, skip_bad: bool) -> tuple[Fields, list[Fields]]:
    skipped: dict[str, str] | None = {} if skip_bad else None
    obs = block.obs.fetch(skipped)
    forecasts = [request.fetch(skipped) for request in block.forecasts]
    for problem in (skipped or {}).values():
        warn(f"Skipped: {problem}")
    return obs, forecasts


def _is_scored(loaded: LoadedBlock) -> Array:
    is_scored = loaded.setup.covered & loaded.has_parameters()
    for scorable in (loaded.observed, *loaded.forecasts):
        is_scored = is_scored & is_present(scorable.numbers)
    return np.asarray(is_scored)


def _in_service_units(
    fields: Fields,
    precisions: Iterable[tuple[Any, StoragePrecision]],
    thresholds: Array,
    service: Service,
    title: str,
) -> Array:
    """The fields' values, converted. Those that tie with a threshold are set to it."""
    from_service = conversion(service.units, fields.units, title, "the service")
    result = np.empty(fields.values.shape)
    for rows, precision in precisions:
        exact = thresholds[:, rows, None] if thresholds.shape[1] > 1 else thresholds[:, :, None]
        edges = ValueScale(from_service, precision).edges(
            ThresholdEdges(exact, np.zeros_like(exact))
        )
        stored = as_float64(
            snap_widened(without_default_fill(np.asarray(fields.values[rows])), edges)
        )
        values = (stored - from_service.offset) / from_service.factor
        for threshold, edge, tie in zip(exact, edges.values, edges.ties, strict=True):
            with np.errstate(invalid="ignore"):
                np.copyto(values, threshold, where=np.abs(stored - edge) <= tie)
        result[rows] = values
    return result
