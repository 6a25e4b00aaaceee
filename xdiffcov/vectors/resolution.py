"""The variance of a potential's slope on cells of a finite size, over that in the continuum."""

from collections.abc import Callable

import numpy as np

from xdiffcov.grid.mesh import Mesh
from xdiffcov.models.base import SpectralModel
from xdiffcov.runtime.arrays import BoolArray, FloatArray
from xdiffcov.runtime.cache import Cache, digest

_SIDES = np.geomspace(1e-3, 2.5, 28)  # of cells, in lengths. Others count as the nearest of these
_NODES = 48
_TABLES: Cache[Callable[..., FloatArray]] = Cache(8)


def cell_sides(mesh: Mesh, wet: BoolArray) -> FloatArray:
    """(2, positions): those of a rectangle of each cell's area, as long as its longest step."""
    faces, area = mesh.faces, np.abs(mesh.area)
    joined, longest = (faces.second >= 0) & wet[faces.first] & wet[faces.second], np.sqrt(area)
    for cells in (faces.first, faces.second):
        np.fmax.at(longest, cells[joined], faces.distance[joined])
    return np.stack([longest, area / longest.clip(1e-30)])


def slope_variance(model: SpectralModel, sides: FloatArray, centred: bool) -> FloatArray:
    """For rectangles with these `sides` in lengths, the mean of the ratio along the two axes.

    The slope is the difference between neighbours, or if `centred` that across a cell.
    """
    key = digest(model.spectrum(np.geomspace(1e-3, 1e6, 200), 2), centred)  # whatever its length
    table = _TABLES.get(key, lambda: _table(model, centred))
    return np.exp(table(*np.log(np.nan_to_num(sides).clip(_SIDES[0], _SIDES[-1]))))


def _table(model: SpectralModel, centred: bool) -> Callable[..., FloatArray]:
    """The logarithm of ``∫ f(λ) |slope|² d²k / (2π)²`` over the wavenumbers of each lattice."""
    from scipy.interpolate import RectBivariateSpline  # which is slow to import

    side = _SIDES[:, None]
    step = np.arcsinh(np.pi / side) / _NODES
    k = np.sinh((np.arange(_NODES) + 0.5) * step)  # dense where the spectrum is
    weight, eigenvalue = np.hypot(1, k) * step / np.pi, (2 * np.sin(k * side / 2) / side) ** 2
    square = (np.sin(k * side) / side) ** 2 if centred else eigenvalue
    spectra = (model.spectrum(own[:, None, None] + eigenvalue, 2) for own in eigenvalue)
    pairs = zip(weight * square, spectra, strict=True)
    along = np.array([np.einsum("k,kbl,bl->b", own, f, weight) for own, f in pairs])
    ratio = (along + along.T) / model._moment(2, 1)
    # A pass may lie wholly beyond the wavenumbers of coarse cells.
    return RectBivariateSpline(np.log(_SIDES), np.log(_SIDES), np.log(ratio.clip(0.05))).ev
