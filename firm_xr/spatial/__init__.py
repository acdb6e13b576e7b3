"""How scores aggregate in space: weights, regions and scales."""

from firm_xr.spatial._area_weights import area_weights
from firm_xr.spatial._contributions import contributions
from firm_xr.spatial._density_weights import StationDensity, density_weights
from firm_xr.spatial._region_masks import region_masks, region_shapes
from firm_xr.spatial._scale_sweep import ScaleStudy, scale_sweep
from firm_xr.transforms import neighbourhood, upscale

__all__ = [
    "area_weights",
    "contributions",
    "density_weights",
    "neighbourhood",
    "region_masks",
    "scale_sweep",
    "upscale",
]
