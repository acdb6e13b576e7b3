"""Pair labels, stations and times with the cases of a forecast. Internal."""

from firm_xr.matching._frame import Frame, outline
from firm_xr.matching._labels import find_labels
from firm_xr.matching._operand import Operand, Region, as_slice
from firm_xr.matching._pairing import Pairing
from firm_xr.matching._terms import Terms, TermsReader, service_units
