"""Synthetic data, and the paper's experiments on it."""

from firm_xr.synthetic._rainfall import rainfall

__all__ = ["rainfall"]
