"""An operator's normalization factors, as users see them."""

from typing import Any

from xdiffcov.chunks.factors import lazy_factors, normalize_on_cluster
from xdiffcov.chunks.handle import Handle
from xdiffcov.chunks.tiled import TiledHandle
from xdiffcov.domain.labels import Labels
from xdiffcov.normalization.methods import Method
from xdiffcov.operator.nearby import sampled_accuracy
from xdiffcov.operator.pipeline import Pipeline
from xdiffcov.runtime.arrays import AnyArray
from xdiffcov.units import factor


def described_factors(
    handle: Handle[Pipeline], method: Method | None
) -> tuple[AnyArray, dict[str, Any]]:
    """The factors as (levels, *horizontal), and attributes with their sampling and their units."""
    attrs: dict[str, Any] = {}
    samples, error = 0, None
    if isinstance(handle, TiledHandle):
        values, levels = lazy_factors(handle), handle.grid.pilot.levels
        samples, error = sampled_accuracy(handle.grid, method) if method else (0, None)
    elif handle.deferred:  # lazily, and so without the estimated error
        values, levels = lazy_factors(handle), None
    else:
        factors, levels = handle.pipeline.factors, handle.pipeline.domain.levels
        normalize_on_cluster(handle)
        values = factors.values().reshape(handle.labels.layout)
        samples, error = factors.samples, factors.error
    if method is not None and error is not None:
        attrs |= {"samples": samples, "seed": method.seed, "estimated_error": error}
    unit = levels.unit if levels else _vertical_unit(handle.labels)
    if unit or handle.definition.ndim == 2:
        attrs["units"] = handle.definition.factor_units(unit or "m")
    return values, attrs


def _vertical_unit(labels: Labels) -> str | None:
    """That of the levels, "m" or "Pa", if their coordinate tells."""
    given = labels.coords[labels.levels].attrs if labels.levels in labels.coords else {}
    return next((unit for unit in ("m", "Pa") if factor(given.get("units", ""), unit)), None)
