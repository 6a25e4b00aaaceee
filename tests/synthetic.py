"""Small grids, and dense references that share no code with the package."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st

RADIUS = 6371e3


def great_circle(lon, lat, lon0, lat0):
    lon, lat, lon0, lat0 = (np.radians(angle * 1.0) for angle in (lon, lat, lon0, lat0))
    h = np.sin((lat - lat0) / 2) ** 2 + np.cos(lat) * np.cos(lat0) * np.sin((lon - lon0) / 2) ** 2
    return 2 * RADIUS * np.arcsin(np.sqrt(np.minimum(h, 1)))


def local_offsets(lon, lat, lon0, lat0):
    """Metres east and north of a point, in the azimuthal equidistant projection."""
    distance = great_circle(lon, lat, lon0, lat0)
    turn, lat, lat0 = (np.radians(angle * 1.0) for angle in (lon - lon0, lat, lat0))
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(turn)
    bearing = np.arctan2(np.sin(turn) * np.cos(lat), north)
    return distance * np.sin(bearing), distance * np.cos(bearing)


def ellipse(x, y, major, minor, angle):
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return np.exp(-(((x * cos + y * sin) / major) ** 2 + ((y * cos - x * sin) / minor) ** 2) / 2)


def ugrid(count=61, step=0.35):
    """White noise on the nodes of a jittered triangle mesh about longitude and latitude zero."""
    rng = np.random.default_rng(0)
    lon, lat = step * (np.indices((count, count)).reshape(2, -1) - count // 2)
    lon, lat = np.array([lon, lat]) + rng.uniform(-0.2, 0.2, (2, count**2)) * step
    corner = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack(
        [corner + np.array(shift) for shift in ([0, count, 1], [1, count, count + 1])]
    )
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": 2,
        "node_coordinates": "lon lat",
        "face_node_connectivity": "faces",
    }
    return xr.Dataset(
        {
            "mesh": ((), 0, topology),
            "lon": ("node", lon, {"standard_name": "longitude", "units": "degrees_east"}),
            "lat": ("node", lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "faces": (("face", "three"), faces, {"start_index": 0}),
            "field": ("node", rng.normal(size=count**2), {"mesh": "mesh", "location": "node"}),
        }
    )


def _noise(coords, wet, seed):
    shape = [len(axis[1]) for axis in coords.values()]
    values = np.random.default_rng(seed).normal(size=shape)
    field = xr.DataArray(values, coords, list(coords), name="field")
    return field if wet is None else field.where(wet)


def plane(ny, nx, spacing=1000.0, depth=None, wet=None, seed=0):
    """White noise on a plane, NaN where not `wet`."""
    coords = {} if depth is None else {"depth": ("depth", depth, {"units": "m"})}
    coords["y"] = ("y", spacing * np.arange(ny), {"units": "m"})
    coords["x"] = ("x", spacing * np.arange(nx), {"units": "m"})
    return _noise(coords, wet, seed)


def lat_lon(step, south=-90, north=90, wet=None, seed=0):
    """White noise on a regular grid all the way round the globe."""
    coords = {
        "lat": ("lat", np.arange(south + step / 2, north, step), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(step / 2, 360, step), {"units": "degrees_east"}),
    }
    return _noise(coords, wet, seed)


def fft_ensemble(members, count, major, minor, angle=0, seed=0, spacing=1000.0):
    """Periodic random fields on a plane, with an elliptic Gaussian correlation."""
    field = plane(count, count, spacing)
    x = spacing * np.fft.fftfreq(count, 1 / count)
    power = np.fft.rfft2(ellipse(x, x[:, None], major, minor, angle)).real.clip(0)
    noise = np.random.default_rng(seed).normal(size=(members, count, count))
    values = np.fft.irfft2(np.fft.rfft2(noise) * np.sqrt(power), (count, count))
    return xr.DataArray(values, field.coords, ("member", "y", "x"), name="field")


def tripolar(ny, nx, pivot="F", halo=False, seed=0):
    """White noise on a polar cap in elliptic coordinates, whose last row folds along a line.

    The two foci are the grid's poles, and are land. Copies of a cell hold one value.
    """
    row = np.arange(ny + halo)[:, None]
    column = np.arange(-halo, nx + halo)
    half = 0.5 if pivot == "F" else 0
    step = 2 * np.pi / nx
    z = 0.1 * np.cosh(step * (ny - 1 + half - row) + 1j * step * (column + half))
    lon, lat = np.degrees(np.angle(z)), 90 - 2 * np.degrees(np.arctan(np.abs(z)))
    values = np.sin(9e3 * z.real.round(9) + seed) * np.cos(7e3 * z.imag.round(9) + 1)
    values[np.abs(z**2 - 0.01) < 0.0012] = np.nan
    coords = {
        "lon": (("j", "i"), lon, {"units": "degrees_east"}),
        "lat": (("j", "i"), lat, {"units": "degrees_north"}),
    }
    return xr.DataArray(values, coords, ("j", "i"), name="field")


class Box:
    """A planar grid with uneven cells, random land and, if `nz`, topography with partial cells."""

    def __init__(self, ny, nx, nz=0, seed=0, land=0.25, periodic=False):
        rng = np.random.default_rng(seed)
        self.periodic = periodic
        self.dy, self.dx = rng.uniform(600, 1400, ny), rng.uniform(600, 1400, nx)
        self.dz = np.geomspace(2, 30, max(nz, 1))
        self.area = np.outer(self.dy, self.dx) * rng.uniform(0.8, 1.25, (ny, nx))
        bottom = rng.integers(1, max(nz, 1) + 1, (ny, nx)) * (rng.random((ny, nx)) > land)
        bottom[0, 0] = max(nz, 1)
        level = np.arange(max(nz, 1))[:, None, None]
        self.wet = level < bottom
        cut = np.where(level == bottom - 1, rng.uniform(0.3, 1, (ny, nx)) if nz else 1, 1)
        self.thickness = self.dz[:, None, None] * cut
        self.ds = xr.Dataset({"area": (("y", "x"), self.area, {"units": "m2"})})
        for name, sizes in (("y", self.dy), ("x", self.dx), ("depth", self.dz))[: 3 if nz else 2]:
            edges = np.cumsum(sizes)
            attrs = {"units": "m", "bounds": f"{name}_bounds"}
            self.ds.coords[name] = (name, edges - sizes / 2, attrs)
            self.ds[f"{name}_bounds"] = ((name, "two"), np.stack([edges - sizes, edges], axis=1))
        self.dims = ("depth", "y", "x")[0 if nz else 1 :]
        measures = "area: area thickness: dz" if nz else "area: area"
        self.ds["field"] = self.label(rng.normal(size=self.wet.sum()))
        self.ds.field.attrs["cell_measures"] = measures
        if nz:
            self.ds["dz"] = (self.dims, self.thickness, {"units": "m"})
        self.grid = self.ds.diffcov.grid("field", periodic=periodic)
        self.volume = (self.area * self.thickness)[self.wet]

    def label(self, vector):
        values = np.full(self.wet.shape, np.nan)
        values[self.wet] = vector
        coords = {dim: self.ds[dim] for dim in self.dims}
        return xr.DataArray(values if len(self.dims) == 3 else values[0], coords, self.dims)

    def vector(self, field):
        return field.transpose(*self.dims).values.reshape(self.wet.shape)[self.wet]

    def operator(self, **options):
        return self.ds.diffcov.operator("field", grid=self.grid, **options)

    def matrix(self, length, vertical=False, absorbing=False):
        """The symmetric matrix A of -∇·(L²∇), written out cell by cell."""
        square = np.broadcast_to(length, self.wet.shape) ** 2
        index = np.full(self.wet.shape, -1)
        index[self.wet] = np.arange(self.wet.sum())
        stiffness = np.zeros((self.wet.sum(),) * 2)
        sizes = self.dz, self.dy, self.dx
        for cell in zip(*np.nonzero(self.wet), strict=True):
            for axis in [0] if vertical else [1, 2]:
                for step in (-1, 1):
                    other = list(cell)
                    other[axis] += step
                    if axis == 2 and self.periodic:
                        other[axis] %= len(self.dx)
                    other = tuple(other)
                    width = (self.area[cell[1:]], self.dx[cell[2]], self.dy[cell[1]])[axis]
                    if 0 <= other[axis] < self.wet.shape[axis] and self.wet[other]:
                        height = min(self.thickness[cell], self.thickness[other]) if axis else 1
                        distance = (sizes[axis][cell[axis]] + sizes[axis][other[axis]]) / 2
                        flux = (square[cell] + square[other]) / 2 * width * height / distance
                        stiffness[index[cell], index[other]] -= flux
                    else:
                        height = self.thickness[cell] if axis else 1
                        size = sizes[axis][cell[axis]] if axis else self.thickness[cell]
                        if (
                            axis
                            and 0 <= other[axis] < self.wet.shape[axis]
                            and self.wet[0][other[1:]]
                        ):
                            size = (size + sizes[axis][other[axis]]) / 2  # a step in the bottom
                        flux = absorbing * square[cell] * width * height / (size / 2)
                    stiffness[index[cell], index[cell]] += flux
        return stiffness / np.sqrt(np.outer(self.volume, self.volume))


def matrix_function(function, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(np.maximum(values, 0))) @ vectors.T


def unit_diagonal(covariance):
    scale = np.diag(covariance) ** -0.5
    return scale[:, None] * covariance * scale


def dense(operator):
    linear = operator.as_linear_operator()
    return linear @ np.eye(linear.shape[0])


@st.composite
def boxes(draw, levels=None, largest=12):
    nz = draw(st.sampled_from([0, 4])) if levels is None else levels
    ny, nx = draw(st.integers(2, largest)), draw(st.integers(3, largest))
    land = draw(st.sampled_from([0, 0.2, 0.5]))
    return Box(ny, nx, nz, draw(st.integers(0, 999)), land, draw(st.booleans()))


@st.composite
def chunkings(draw, field):
    """Uneven chunks along every dimension, down to single cells and none."""
    chunks = {}
    for dim, size in field.sizes.items():
        cuts = draw(st.sets(st.integers(1, max(size - 1, 1)), max_size=3)) - {size}
        edges = [0, *sorted(cuts), size]
        repeated = draw(st.lists(st.sampled_from(edges), max_size=1))
        chunks[dim] = tuple(np.diff(sorted(edges + repeated)).tolist())
    return chunks


def assert_close(actual, expected, tolerance):
    """Equal land, and a largest difference within `tolerance` of the largest value."""
    actual = actual.transpose(*expected.dims).values
    np.testing.assert_allclose(
        actual, expected.values, rtol=0, atol=tolerance * float(abs(expected).max())
    )


def listed(lon, lat, dim="ncol"):
    """White noise on cells of which only the centres are given."""
    coords = {
        "lon": (dim, lon, {"units": "degrees_east"}),
        "lat": (dim, lat, {"units": "degrees_north"}),
    }
    return xr.DataArray(np.random.default_rng(0).normal(size=len(lon)), coords, dim, "field")


def octahedral(rings):
    """The reduced Gaussian grid with that many rings between a pole and the equator."""
    lats = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(2 * rings)[0]))[::-1]
    counts = 20 + 4 * np.minimum(np.arange(2 * rings), np.arange(2 * rings)[::-1])
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    return listed(lon, np.repeat(lats, counts), "values")


def on_cube(a, b):
    """Longitudes and latitudes on six equiangular faces, each from -1 to 1 in `a` and `b`."""
    a, b = np.broadcast_arrays(np.tan(a * np.pi / 4), np.tan(b * np.pi / 4))
    faces = [np.roll([way + 0 * a, a, b], turn, axis=0) for turn in range(3) for way in (1, -1)]
    x, y, z = np.stack(faces, axis=1)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def scrip_cube(count):
    """A SCRIP file of a cubed sphere."""
    a, b = (np.indices((count, count)).reshape(2, -1, 1) + 0.5) * 2 / count - 1
    centres = on_cube(a, b)
    corners = on_cube(a + np.array([-1, 1, 1, -1]) / count, b + np.array([-1, -1, 1, 1]) / count)
    ds, degrees = xr.Dataset(), {"units": "degrees"}
    for name, centre, corner in zip(("lon", "lat"), centres, corners, strict=True):
        ds[f"grid_center_{name}"] = "grid_size", centre.ravel(), degrees
        ds[f"grid_corner_{name}"] = ("grid_size", "grid_corners"), corner.reshape(-1, 4), degrees
    return ds


def healpix_noise(level, scheme="nested"):
    """White noise on HEALPix, described as CF does."""
    attrs = {"grid_mapping_name": "healpix", "indexing_scheme": scheme, "refinement_level": level}
    cells = np.arange(12 * 4**level)
    coords = {"crs": ((), 0, attrs), "cell": ("cell", cells, {"standard_name": "healpix_index"})}
    values = np.random.default_rng(0).normal(size=len(cells))
    return xr.DataArray(values, coords, "cell", "field", {"grid_mapping": "crs"})


def gaussian_error(field, grid, lon, lat, spacing=None):
    """The worst error of a Gaussian of four cells on a globe: at poles, cube edges and corners."""
    spots = (0, 90), (0, -90), (45, 35.26), (0, 45), (45, 0), (0, 0), (20, 60), (10, 84)
    cells = [great_circle(lon, lat, *spot).argmin() for spot in spots]
    length = 4 * RADIUS * (spacing or np.sqrt(4 * np.pi / len(lon)))
    at = {"lon": lon[cells], "lat": lat[cells]}
    found = field.diffcov.correlation(at=at, horizontal=f"{length} m", grid=grid)
    distance = great_circle(lon, lat, lon[cells, None], lat[cells, None])
    return np.abs(found.values - np.exp(-((distance / length) ** 2) / 2)).max()
