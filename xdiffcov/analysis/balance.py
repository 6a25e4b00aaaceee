"""Built-in balance operators (Weaver and Courtier 2000, Eq. 13)."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from scipy import sparse

from xdiffcov.analysis.packing import Field, variables
from xdiffcov.domain.grid import Grid
from xdiffcov.grid import frame
from xdiffcov.runtime.signatures import suggests_keywords
from xdiffcov.units import dequantify


@suggests_keywords
class Regression:
    """Adds to each variable its balanced part: coefficients times other variables.

    Parameters
    ----------
    coefficients : mapping
        ``{target: {source: coefficient}}``, taken in order, so that a source includes its own
        balanced part. A coefficient is a number or a DataArray. Dimensions that the target lacks
        are summed over, as for a sea level from a temperature.

    See Also
    --------
    MultivariateCovariance : Takes it as its balance.

    References
    ----------
    Weaver and Courtier (2000), ECMWF Technical Memorandum 306, Eq. 13.

    Examples
    --------
    >>> state = xr.Dataset({"t": 2.0, "s": 1.0})
    >>> float(xdc.Regression({"s": {"t": 0.5}}).forward(state).s)
    2.0
    """

    def __init__(
        self, coefficients: Mapping[Hashable, Mapping[Hashable, float | xr.DataArray]]
    ) -> None:
        self._terms = [
            (target, source, dequantify(xr.DataArray(value)).reset_coords(drop=True).copy())
            for target, row in coefficients.items()
            for source, value in row.items()
        ]
        if any(target == source for target, source, _ in self._terms):
            raise ValueError("A variable cannot be balanced with itself. Change its std instead.")

    def forward(self, state: xr.Dataset) -> xr.Dataset:
        """The variables with their balanced parts.

        Parameters
        ----------
        state : Dataset
            With the unbalanced part of every target and source.

        Returns
        -------
        Dataset
            The same variables.
        """
        return _add(state, self._terms)

    def adjoint(self, state: xr.Dataset) -> xr.Dataset:
        """The transpose of `forward`.

        Parameters
        ----------
        state : Dataset
            With every target and source.

        Returns
        -------
        Dataset
            The same variables.
        """
        return _add(state, [(source, target, value) for target, source, value in self._terms[::-1]])


def _add(state: xr.Dataset, terms: list[tuple[Hashable, Hashable, xr.DataArray]]) -> xr.Dataset:
    for target, source, value in terms:
        own, other = variables(state, (target, source)).values()
        with xr.set_options(arithmetic_join="exact"):
            part = (value * other).fillna(0)
            state = state.assign({target: own + part.sum(set(part.dims) - set(own.dims))})
    return state


@suggests_keywords
class Winds:
    """Turns a streamfunction ψ and a velocity potential χ into ``k × ∇ψ + ∇χ`` at the same cells.

    Parameters
    ----------
    grid : Grid
        That of all four variables.
    streamfunction, potential : str
        The variables that it takes, in m² s⁻¹.
    eastward, northward : str
        Those that it gives in their place.

    See Also
    --------
    Vector : With ``divergent=``, a covariance of the same kind that also serves C grids.

    Examples
    --------
    >>> axes = {name: (name, np.arange(4.0), {"units": "m"}) for name in "yx"}
    >>> zero = xr.DataArray(np.zeros((4, 4)), axes)
    >>> state = xr.Dataset({"psi": zero + zero.y.values[:, None], "chi": zero})
    >>> round(float(xdc.Winds(zero.diffcov.grid()).forward(state).u.mean()), 9)
    -1.0
    """

    def __init__(
        self,
        grid: Grid,
        streamfunction: Hashable = "psi",
        potential: Hashable = "chi",
        eastward: Hashable = "u",
        northward: Hashable = "v",
    ) -> None:
        domain = grid._domain
        frame.require_north(domain.mesh, "Winds")
        self._field = Field(domain)
        self._potentials, self._winds = (streamfunction, potential), (eastward, northward)
        levels = [frame.gradient(domain.mesh, wet) for wet in domain.wet]
        east, north = (
            sparse.block_diag(matrices, "csr")[domain.unknowns][:, domain.unknowns]
            for matrices in zip(*levels, strict=True)
        )
        self._matrix = sparse.block_array([[-north, east], [east, north]], format="csr")

    def forward(self, state: xr.Dataset) -> xr.Dataset:
        """The state with winds in place of ψ and χ.

        Parameters
        ----------
        state : Dataset
            With ψ and χ.

        Returns
        -------
        Dataset
            With the two winds, and any other variables as they were.
        """
        return self._multiply(self._matrix, state, 1)

    def adjoint(self, state: xr.Dataset) -> xr.Dataset:
        """The transpose of `forward`.

        Parameters
        ----------
        state : Dataset
            With the two winds.

        Returns
        -------
        Dataset
            With ψ and χ in their place.
        """
        return self._multiply(self._matrix.T, state, -1)

    def _multiply(self, matrix: sparse.sparray, state: xr.Dataset, way: int) -> xr.Dataset:
        taken, given = (self._potentials, self._winds)[::way]
        dims = self._field.domain.dims
        fields = [f.transpose(..., *dims) for f in xr.broadcast(*variables(state, taken).values())]
        halves = np.split(matrix @ np.concatenate([self._field.pack(f) for f in fields]), 2)
        like = fields[0].drop_attrs(deep=False)
        results = (like.copy(data=self._field.unpack(h).values.reshape(like.shape)) for h in halves)
        return state.drop_vars(taken).assign(dict(zip(given, results, strict=True)))
