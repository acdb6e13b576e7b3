"""The public `Service` class: the thresholds, weights and α that define a FIRM score.

It validates its arguments with `_parameters`, and leaves its scoring matrix to `_matrix`, its text
to `_wording` and its JSON form to `_serial`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import xarray as xr

from firm_xr._errors import InputError, suggestion
from firm_xr.service import _matrix, _parameters, _serial, _wording
from firm_xr.service._parameters import COMPARISONS, Parameter, PerThreshold, ServiceParameters


class Service(ServiceParameters):
    """A warning service: FIRM(thresholds, threshold_weights, alpha, discount_distance).

    At each threshold a miss costs weight × α and a false alarm weight × (1 − α). For a user who
    pays C to protect against a loss L, α = 1 − C/L and the weight is L; the mean score is then
    their mean regret against a perfect forecast.

    Parameters
    ----------
    thresholds
        Mildest first: `[50, 100]` for rain, `[0, -5]` for frost. Each is a number or a
        DataArray; or give one DataArray with a `threshold` dim. Arrays may touch but not cross.
    threshold_weights
        One positive weight for each threshold, in the same forms.
    alpha
        The risk parameter, strictly between 0 and 1: a number or a DataArray. A list gives one
        for each threshold, which the paper advises against for public warnings.
    discount_distance
        0 charges every error in full. Above 0, and up to `math.inf`, each penalty is multiplied
        by the observation's distance from the threshold, capped at this distance.
    comparison
        `">"`, `">="`, `"<"` or `"<="`. The event is `value <comparison> threshold`.
    units
        The units of the thresholds and discounting distance; by default, the observations'.
    labels
        A name for each category, starting with no warning.

    A case is left out wherever an array parameter is NaN.

    Examples
    --------
    >>> rain = Service([50, 100], [1, 4], 0.75, units="mm")
    >>> rain
    FIRM((50, 100), (1, 4), 0.75, 0, units='mm')
    >>> rain.matrix.values
    array([[0.  , 0.75, 3.75],
           [0.25, 0.  , 3.  ],
           [1.25, 1.  , 0.  ]])
    """

    def __init__(
        self,
        thresholds: PerThreshold,
        threshold_weights: PerThreshold,
        alpha: PerThreshold,
        discount_distance: float = 0.0,
        *,
        comparison: str = ">",
        units: str | None = None,
        labels: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(comparison, str) or comparison not in COMPARISONS:
            raise InputError(f"comparison must be '>', '>=', '<' or '<=', but got {comparison!r}.")
        if units is not None and not (isinstance(units, str) and units.strip()):
            raise InputError(f"units must be a string such as 'mm', or None, but got {units!r}.")
        distance = _parameters.read_number(discount_distance, "discount_distance")
        if distance < 0:
            raise InputError(f"discount_distance must be 0 or more, but got {distance}.")

        edges = _parameters.read_per_threshold(thresholds, "thresholds")
        _parameters.check_thresholds(edges, comparison)
        # Weights and alphas that have a `threshold` coordinate are put in this order.
        order = None
        if isinstance(thresholds, xr.DataArray):
            order = thresholds.indexes.get("threshold")
        if order is None and all(isinstance(edge, float) for edge in edges):
            order = edges

        def one_each(value: PerThreshold, name: str) -> tuple[Parameter, ...]:
            items = _parameters.read_per_threshold(value, name, order)
            if len(items) != len(edges):
                raise InputError(
                    f"{name} has {len(items)} values for {len(edges)} thresholds. "
                    "Give one for each threshold."
                )
            return items

        weights = one_each(threshold_weights, "threshold_weights")
        alphas: Parameter | tuple[Parameter, ...]
        if _parameters.is_per_threshold(alpha):
            alphas = one_each(alpha, "alpha")
        else:
            alphas = _parameters.read_parameter(alpha, "alpha")
        # Ordinary assignment is refused, since a service is immutable.
        self.__dict__.update(
            thresholds=edges,
            threshold_weights=weights,
            alpha=alphas,
            discount_distance=distance,
            comparison=comparison,
            units=units,
            labels=_parameters.read_labels(labels, len(edges)),
            _likelihood=False,
        )
        _parameters.check_threshold_weights(_parameters.known_values(self.threshold_weights))
        _parameters.check_alpha(_parameters.known_values(self._alphas))

    @classmethod
    def for_likelihood(
        cls,
        thresholds: PerThreshold,
        threshold_weights: PerThreshold,
        *,
        comparison: str = ">",
        labels: Iterable[str] | None = None,
    ) -> Service:
        """A service whose categories say how likely one event is (the paper's section 5.4).

        Forecasts are probabilities or likelihood categories, and observations are 0/1 or
        boolean. At likelihood θ a false alarm costs weight × θ and a miss weight × (1 − θ).

        >>> Service.for_likelihood([0.25, 0.75], [1, 1]).matrix.values
        array([[0.  , 1.  ],
               [0.25, 0.25],
               [1.  , 0.  ]])
        """
        if comparison not in (">", ">="):
            raise InputError(f"comparison must be '>' or '>=' for likelihoods, not {comparison!r}.")
        service = cls(
            thresholds, threshold_weights, 0.5, math.inf, comparison=comparison, labels=labels
        )
        _parameters.check_likelihoods(_parameters.known_values(service.thresholds))
        service.__dict__["_likelihood"] = True
        return service

    @property
    def matrix(self) -> xr.DataArray:
        """The penalty for each `forecast_category` and `observed_category`.

        A service with discounting has none, because its penalties need the observed value.
        """
        return _matrix.scoring_matrix(self)

    @property
    def directive(self) -> str:
        """The rule for issuing forecasts that gives the best expected score.

        >>> Service([50], [1], 0.75, units="mm").directive
        'Warn when the probability of a value above 50 mm exceeds 25%.'
        """
        return _wording.directive(self)

    def score_table(self, table: Any) -> xr.DataArray:
        """The mean score of a contingency table, or NaN for a table with no cases.

        `table` is a result of `contingency`, whose other dims are kept, or a nested list or
        NumPy array with forecast categories as rows.

        >>> ocf = [[77984, 259, 37], [199, 136, 50], [6, 15, 27]]
        >>> round(float(Service([50, 100], [1, 4], 0.75).score_table(ocf)), 8)
        0.00705411
        """
        return _matrix.score_table(self, table)

    def replace(self, **changes: Any) -> Service:
        """A new, validated service with some arguments changed.

        >>> Service([50], [1], 0.75).replace(alpha=0.9)
        FIRM((50,), (1,), 0.9, 0)
        """
        arguments = self._arguments()
        for name in changes.keys() - arguments.keys():
            raise InputError(
                f"This service has no argument {name!r}; it has {', '.join(arguments)}."
                + suggestion(name, arguments)
            )
        return _rebuild(self._likelihood, arguments | changes)

    def to_dict(self) -> dict[str, Any]:
        """The definition as plain JSON-safe data. Lazy parameters are computed."""
        return _serial.to_dict(self)

    @classmethod
    def from_dict(cls, definition: Mapping[str, Any]) -> Service:
        """The service that `to_dict` described.

        >>> Service.from_dict({"thresholds": [50], "threshold_weights": [1], "alpha": 0.75})
        FIRM((50,), (1,), 0.75, 0)
        """
        return _rebuild(*_serial.from_dict(definition))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"A Service cannot be changed. Use service.replace({name}=...).")

    __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Service):
            return NotImplemented
        return self._likelihood == other._likelihood and all(
            map(_same, self._arguments().values(), other._arguments().values())
        )

    def __hash__(self) -> int:
        return hash((len(self.thresholds), self.discount_distance, self.comparison, self.units))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._likelihood, self._arguments())

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token(("firm_xr.Service", self._likelihood, self._arguments()))

    def __repr__(self) -> str:
        return _wording.notation(self)

    def _repr_html_(self) -> str:
        has_one_matrix = not self._discounts and not self._varies
        return _wording.html(self, self.matrix.values if has_one_matrix else None)


def _rebuild(likelihood: bool, arguments: dict[str, Any]) -> Service:
    """Make a service from its arguments. Pickles name this function, so it must stay here."""
    return Service.for_likelihood(**arguments) if likelihood else Service(**arguments)


def _same(a: Any, b: Any) -> bool:
    """Return whether two arguments of a service are equal, the units of arrays included."""
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, xr.DataArray) and isinstance(b, xr.DataArray):
        return a.attrs.get("units") == b.attrs.get("units") and a.equals(b)
    return type(a) is type(b) and bool(a == b)
