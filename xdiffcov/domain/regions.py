"""Dividing a domain into regions between which nothing passes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xdiffcov.domain.domain import Domain
from xdiffcov.runtime.arrays import IntArray
from xdiffcov.runtime.cache import digest


def divided(domain: Domain, labels: xr.DataArray) -> Domain:
    """The domain with every face between two different labels closed."""
    name = "the given array" if labels.name is None else repr(labels.name)
    region = _numbered(domain, labels, f"The variable of regions, {name},")
    mesh, levels, faces = domain.mesh, domain.levels, domain.mesh.faces
    closed = (faces.second >= 0) & (region[:, faces.first] != region[:, faces.second])
    if levels is None or (region == region[0]).all():
        mesh = replace(mesh, faces=replace(faces, width=np.where(closed[0], 0, faces.width)))
    else:
        heights = levels.openings
        if heights is None:
            thickness = np.broadcast_to(levels.thickness, region.shape)
            heights = levels.between(thickness[:, faces.first], thickness[:, faces.second])
        if levels.regions is not None:  # it was divided before
            region = region + (region.max() + 1) * levels.regions
        depth = np.broadcast_to(levels.depth, region.shape)  # columns are no longer all alike
        levels = replace(levels, depth=depth, openings=np.where(closed, 0, heights), regions=region)
    notes = {**domain.notes, "regions": f"from {name}"}
    return replace(domain, mesh=mesh, levels=levels, notes=notes, key=digest(domain.key, region))


def _numbered(domain: Domain, labels: xr.DataArray, role: str) -> IntArray:
    """A number for each label, as (levels or 1, positions). Missing labels are one more region."""
    codes, distinct = pd.factorize(labels.values.ravel(), use_na_sentinel=False)
    numbers = labels.copy(data=codes.reshape(labels.shape))
    if steady := [d for d in labels.dims if d not in domain.dims]:
        first = numbers.isel(dict.fromkeys(steady, 0), drop=True)
        numbers = first if (numbers == first).all() else numbers
    region = domain.field(numbers, role).astype(np.int64)
    region = np.broadcast_to(region, (len(region), len(domain.mesh)))
    if distinct.dtype.kind == "f":
        # Packing leaves whole numbers a little off, but always in the same way.
        used = distinct[np.unique(np.broadcast_to(region, domain.wet.shape)[domain.wet])]
        if len(fractions := used[np.abs(used - np.round(used)) > 1e-3]):
            raise ValueError(
                f"{role} has fractions, such as {fractions[0]:g}, each of which would be a region "
                "of its own. Give whole numbers or booleans, for example regions=fraction > 0.5."
            )
    return region
