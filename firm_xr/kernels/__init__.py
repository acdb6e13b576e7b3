"""The paper's elementary scores, for scalars and NumPy, dask and xarray arrays."""

from firm_xr.kernels._elementary import binary_score, huber_score, quantile_score

__all__ = ["binary_score", "huber_score", "quantile_score"]
