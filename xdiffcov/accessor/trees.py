"""``.diffcov`` on DataTrees, whose nodes may find their grid in their parents."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, ParamSpec, TypeVar, Unpack

import xarray as xr

from xdiffcov.accessor import DatasetAccessor
from xdiffcov.accessor.operators import keywords
from xdiffcov.errors import NoGridError, UnknownVariableError
from xdiffcov.operator.keywords import OperatorKeywords
from xdiffcov.vectors.vector import Vector

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")


def _at_node(
    method: Callable[Concatenate[DatasetAccessor, Arguments], Found],
) -> Callable[Concatenate["DataTreeAccessor", Arguments], Found]:
    """A Dataset's method, for the node that holds its variable."""
    first = list(signature(method).parameters)[1]

    @wraps(method)
    def call(self: "DataTreeAccessor", *arguments: Any, **options: Any) -> Found:
        if not arguments and first in options:
            arguments = (options.pop(first),)
        found = _find(self._tree, arguments[0] if arguments else None)
        return _call(method, *found, *arguments[1:], **options)

    return call


@xr.register_datatree_accessor("diffcov")
class DataTreeAccessor:
    """Correlation operators on the variables of a DataTree.

    The methods are those of `DatasetAccessor`, and a name may be a path such as "ocean/sst". What
    the parents of a node hold serves as its ``grid=``, and as its masks and regions.

    See Also
    --------
    DatasetAccessor : Describes the methods.

    Examples
    --------
    >>> field = xr.DataArray(np.ones((9, 9)), {"lat": range(9), "lon": range(9)})
    >>> tree = xr.DataTree.from_dict({"ocean": xr.Dataset({"sst": field})})
    >>> tree.diffcov.smooth("ocean/sst", horizontal="200 km").dims
    ('lat', 'lon')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    operator = _at_node(DatasetAccessor.operator)
    grid = _at_node(DatasetAccessor.grid)
    correlation = _at_node(DatasetAccessor.correlation)
    sample = _at_node(DatasetAccessor.sample)
    normalization = _at_node(DatasetAccessor.normalization)
    estimate = _at_node(DatasetAccessor.estimate)
    helmholtz = _at_node(DatasetAccessor.helmholtz)
    fill = _at_node(DatasetAccessor.fill)
    spectrum = _at_node(DatasetAccessor.spectrum)

    @keywords
    def apply(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Any:
        """The correlation operator times a variable, a vector or every field of every node.

        Parameters
        ----------
        name : str or Vector, optional
            A name or a path. By default every field that is on a grid.
        **options
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        DataArray, Dataset or DataTree
            For a variable, a vector or no name.
        """
        return self._filtered(DatasetAccessor.apply, name, options)

    @keywords
    def smooth(self, name: Hashable | None = None, **options: Unpack[OperatorKeywords]) -> Any:
        """The local mean of a variable, a vector or every field of every node.

        Parameters
        ----------
        name : str or Vector, optional
            A name or a path. By default every field that is on a grid.
        **options
            As for `DataArrayAccessor.operator`.

        Returns
        -------
        DataArray, Dataset or DataTree
            For a variable, a vector or no name.
        """
        return self._filtered(DatasetAccessor.smooth, name, options)

    def _filtered(self, method: Callable[..., Any], name: Hashable | None, options: Any) -> Any:
        if name is not None:
            return _call(method, *_find(self._tree, name), **options)
        result, found = self._tree.copy(), False
        for node, target in zip(self._tree.subtree, result.subtree, strict=True):
            try:
                filtered = _call(method, [node], None, **options)
            except NoGridError:
                continue  # it holds a grid, or nothing on one
            target.update({key: filtered[key].variable for key in node.data_vars})
            found = True
        if not found:
            raise NoGridError(
                f"None of the nodes {list(self._tree.groups)} has a field on a recognisable grid. "
                "Name a variable by its path to see what it lacks."
            )
        return result


def _find(tree: xr.DataTree, name: Hashable) -> tuple[list[xr.DataTree], Hashable]:
    """The node that holds a variable, or the two that hold a vector, and its name there."""
    if isinstance(name, Vector):
        ([node], u), ([other], v) = (_find(tree, part) for part in name.names)
        if node.parent is not other.parent:
            raise ValueError(
                f"The components of {name} are in nodes of different parents. Merge them."
            )
        return [node] if node is other else [node, other], replace(name, u=u, v=v)
    if name in tree.variables:
        return [tree], name
    paths = {
        f"{node.path.rstrip('/')}/{key}": ([node], key)
        for node in tree.root.subtree
        for key in node.data_vars
    }
    path = str(name) if str(name).startswith("/") else f"{tree.path.rstrip('/')}/{name}"
    if path not in paths:
        raise UnknownVariableError(f"There is no variable {name!r}. Choose from {list(paths)}.")
    return paths[path]


def _call(
    method: Callable[..., Found], nodes: list[xr.DataTree], *arguments: Any, **options: Any
) -> Found:
    """A Dataset's method on one node or on two siblings, with what their parents hold."""
    dataset, above = nodes[0].to_dataset(), xr.Dataset()
    for other in nodes[1:]:
        dataset = dataset.merge(other.to_dataset(), compat="override", join="exact")
    for parent in reversed(nodes[0].parents):
        own = parent.to_dataset()
        coords = [*above.coords, *own.coords]
        above = above.assign(own.variables).set_coords(coords).assign_attrs(own.attrs)
    for keyword in ("mask", "regions"):
        key = options.get(keyword)
        lent = isinstance(key, str) and key in above and key not in dataset
        if lent and set(above[key].dims) <= set(dataset.dims):
            options[keyword] = above[key]
    if options.get("grid") is None and _may_describe(above, dataset):
        options["grid"] = above
    dataset = dataset.assign_attrs(above.attrs | dataset.attrs)
    return method(DatasetAccessor(dataset), *arguments, **options)


def _may_describe(above: xr.Dataset, dataset: xr.Dataset) -> bool:
    """Whether parents have more than a node inherits, unless it is on a grid of other sizes."""
    from xdiffcov.readers.overrides import Overrides
    from xdiffcov.readers.read import grid_dims

    if set(above.variables) <= set(above.indexes):
        return False
    fields = [
        field for field in dataset.data_vars.values() if field.dtype.kind in "fiu" and field.size
    ]
    if not fields:
        return False
    largest = max(fields, key=lambda field: field.size)
    across = grid_dims(largest, dataset, None, Overrides())[1]
    return {largest.sizes[dim] for dim in across} <= set(above.sizes.values())
