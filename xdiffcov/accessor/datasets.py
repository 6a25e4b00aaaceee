"""``.diffcov`` on Datasets: the same for a variable, a vector or every field."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from xdiffcov.accessor.arrays import DataArrayAccessor, Wavelengths
from xdiffcov.accessor.correlations import DatasetCorrelations
from xdiffcov.accessor.operators import keywords
from xdiffcov.operator.keywords import (
    DEFAULTS,
    EstimateKeywords,
    GridKeywords,
    SliceKeywords,
)
from xdiffcov.vectors.vector import Vector

if TYPE_CHECKING:
    from xdiffcov.domain.grid import Grid
    from xdiffcov.models.base import Length, Model
    from xdiffcov.units import Quantity


@xr.register_dataset_accessor("diffcov")
class DatasetAccessor(DatasetCorrelations):
    """Correlation operators on the grid of a Dataset's variables.

    Each method takes a variable's name or a `Vector`, and then the arguments of
    `DataArrayAccessor`.

    See Also
    --------
    DataArrayAccessor : Describes the keywords.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> ds = xr.Dataset({"sst": field, "sss": 35 * field})
    >>> ds.diffcov.smooth("sst", horizontal="200 km").name
    'sst'
    >>> list(ds.diffcov.smooth(horizontal="200 km"))
    ['sst', 'sss']
    """

    def _on(self, name: Hashable) -> DataArrayAccessor:
        return DataArrayAccessor(self._field(name), self._dataset)

    @keywords
    def grid(self, name: Hashable, **overrides: Unpack[GridKeywords]) -> "Grid":
        """The grid of a variable, as read from the metadata.

        Parameters
        ----------
        name : str or Vector
            A vector gives the grid of its cells.
        **overrides
            As for `DataArrayAccessor.grid`.

        Returns
        -------
        Grid
            To look at, or to pass as ``grid=``.
        """
        if isinstance(name, Vector):
            from xdiffcov.vectors.reading import read_layout

            given: dict[str, Any] = {k: v for k, v in overrides.items() if v is not DEFAULTS.get(k)}
            return read_layout(self._dataset, name, **given).grid
        return self._on(name).grid(**overrides)

    @keywords
    def estimate(
        self, name: Hashable, dim: str = "member", **options: Unpack[EstimateKeywords]
    ) -> xr.Dataset:
        """The standard deviation and the correlation lengths of an ensemble.

        Parameters
        ----------
        name : str
            The variable that holds the members.
        dim, **options
            As for `DataArrayAccessor.estimate`.

        Returns
        -------
        Dataset
            With the variables that are listed there.
        """
        return self._on(name).estimate(dim, **options)

    @keywords
    def fill(
        self,
        name: Hashable,
        *,
        horizontal: "Length | Model | None" = None,
        max_distance: "Quantity | None" = None,
        **options: Unpack[SliceKeywords],
    ) -> xr.DataArray:
        """A variable with its gaps on wet cells filled.

        Parameters
        ----------
        name : str
            The variable. Fill the components of a vector one by one.
        horizontal, max_distance, **options
            As for `DataArrayAccessor.fill`.

        Returns
        -------
        DataArray
            Like the variable, and lazy if it is.
        """
        if isinstance(name, Vector):
            raise TypeError(f"fill takes one variable, not {name}. Fill each component.")
        return self._on(name).fill(horizontal=horizontal, max_distance=max_distance, **options)

    @keywords
    def spectrum(
        self,
        name: Hashable,
        wavelengths: Wavelengths = None,
        *,
        width: float = 0.5,
        **options: Unpack[SliceKeywords],
    ) -> xr.Dataset:
        """The variance of a variable by scale, or the kinetic energy of a `Vector`.

        Parameters
        ----------
        name : str or Vector
            The variable, or the two components.
        wavelengths, width, **options
            As for `DataArrayAccessor.spectrum`.

        Returns
        -------
        Dataset
            Along "wavelength", and lazy if the input is.
        """
        if isinstance(name, Vector):
            from xdiffcov.diagnostics.energy import energy_spectrum

            return energy_spectrum(self._dataset, name, wavelengths, width, **options)
        return self._on(name).spectrum(wavelengths, width=width, **options)

    @keywords
    def helmholtz(self, vector: Vector, **options: Unpack[SliceKeywords]) -> xr.Dataset:
        """A flow as ``k × ∇ψ + ∇χ``, level by level.

        Parameters
        ----------
        vector : Vector
            The two components.
        grid, mask, regions
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        Dataset
            "vorticity", "divergence", "streamfunction" ψ, "velocity_potential" χ, and the parts
            "u_rotational", "v_rotational", "u_divergent" and "v_divergent", which add up to the
            flow. On a C grid the vorticity and ψ lie on the corners. It is lazy if the flow is.

        Notes
        -----
        The divergent part does not cross coasts, and χ is zero on open edges. The harmonic
        remainder, such as the flow around an island or through a region, is in the rotational part
        and in ψ, which has a constant of its own on each coast.

        Examples
        --------
        >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
        >>> ds = xr.Dataset({"u": field, "v": 0 * field})
        >>> parts = ds.diffcov.helmholtz(xdc.Vector("u", "v"))
        >>> bool(np.allclose(parts.u_rotational + parts.u_divergent, ds.u))
        True
        """
        from xdiffcov.vectors.datasets import following_the_grid
        from xdiffcov.vectors.helmholtz import helmholtz

        if not isinstance(vector, Vector):
            raise TypeError(f"helmholtz takes two components, not {vector!r}. Give Vector(u, v).")
        return following_the_grid(helmholtz, self._dataset, vector, options)
