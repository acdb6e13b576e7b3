"""The validated, immutable definition of a warning service."""

from firm_xr.service._definition import Service

__all__ = ["Service"]
