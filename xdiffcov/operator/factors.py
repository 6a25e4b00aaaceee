"""An operator's normalization factors, as users see them."""

from typing import Any

from xdiffcov.chunks.factors import lazy_factors, normalize_on_cluster
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.labels import Labels
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.runtime.arrays import AnyArray
from xdiffcov.units import factor


def described_factors(
    handle: Handle[Pipeline], method: Method | None
) -> tuple[AnyArray, dict[str, Any]]:
    """The factors as (levels, *horizontal), and attributes with their sampling and their units."""
    attrs: dict[str, Any] = {}
    if handle.deferred:  # lazily, and so without the estimated error
        values, unit = lazy_factors(handle), _vertical_unit(handle.labels)
        if isinstance(handle, TiledHandle) and (levels := handle.grid.pilot.levels):
            unit = levels.unit
    else:
        factors, levels = handle.pipeline.factors, handle.pipeline.domain.levels
        normalize_on_cluster(handle)
        values, unit = (
            factors.values().reshape(handle.labels.layout),
            levels.unit if levels else None,
        )
        if method is not None and factors.error is not None:
            attrs |= {"samples": factors.samples, "seed": method.seed}
            attrs["estimated_error"] = factors.error
    if unit or handle.definition.ndim == 2:
        attrs["units"] = handle.definition.factor_units(unit or "m")
    return values, attrs


def _vertical_unit(labels: Labels) -> str | None:
    """That of the levels, "m" or "Pa", if their coordinate tells."""
    given = labels.coords[labels.levels].attrs if labels.levels in labels.coords else {}
    return next((unit for unit in ("m", "Pa") if factor(given.get("units", ""), unit)), None)
