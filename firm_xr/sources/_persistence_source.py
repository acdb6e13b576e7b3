"""Persistence as a baseline for a job: each forecast is the last observation made by its run time.

It is scored beside the job's real forecast systems, at their valid times and leads.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from firm_xr._errors import InputError
from firm_xr.conventions import NO_TIME, FieldIndex, Places
from firm_xr.kernels import Array
from firm_xr.options import Advice
from firm_xr.service import Service
from firm_xr.sources._field_source import ChunkLayout, FieldRequest, FieldSource
from firm_xr.sources._requests import FileRequest, TransformStep
from firm_xr.transforms import PERSISTENCE, FirstPresent, last_observed


class PersistenceSource(FieldSource):
    """The observations, read at earlier times so that they serve as a forecast.

    `fields` lists the valid times and leads that the real systems have. It can forecast each one
    unless the observations have a gap at that run time.
    """

    def __init__(self, obs: FieldSource, fields: FieldIndex) -> None:
        if fields.lead_axis is None or fields.lead_axis.measured_in == "labels":
            advice = Advice("forecast", "lead_units")
            raise InputError(
                f"Persistence needs a forecast whose leads have units. See {advice.flag}.",
                advice=[advice],
            )
        self.source = replace(obs.source, name=PERSISTENCE, role="forecast")
        self.template = obs.template
        self._obs = obs
        self._observed = obs.offered.by_valid_time()
        self.offered = fields[last_observed(self._observed.valid, fields.run)[0] >= 0]

    def set_target(self, target: Places, interpolation: str = "nearest") -> Array:
        """Report every place as reached. Any that the observations lack are already left out."""
        return np.ones(target.size, bool)

    def chunk_layout(self) -> ChunkLayout | None:
        return self._obs.chunk_layout()

    def request(self, wanted: FieldIndex) -> FieldRequest:
        """Request the observations at the wanted fields' run times."""
        # Fields that cannot be forecast use the dummy time 0 for the lookup, and are then requested
        # at NO_TIME, which yields NaN.
        is_offered = wanted.among(self.offered)
        runs = replace(wanted, valid=np.where(is_offered, wanted.valid, 0)).run
        requests: list[Any] = []
        for rows in last_observed(self._observed.valid, runs):
            last = self._observed[rows]
            valid = np.where(is_offered & (rows >= 0), last.valid, NO_TIME)
            requests.append(self._obs.request(replace(last, valid=valid)))
        request: FileRequest = requests[0]
        if len(requests) > 1:
            step = TransformStep(FirstPresent(), request.wanted, tuple(requests))
            return replace(request, pieces=((np.arange(len(wanted)), step),))
        return request

    def kind(self, service: Service) -> str:
        return self._obs.kind(service)
