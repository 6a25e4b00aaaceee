"""What each model calls the variables of its grid. Supporting another model is one more entry."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto


class Point(IntEnum):
    """A place on a staggered grid. Bit 0 is set if it is staggered along x, and bit 1 along y."""

    T, U, V, F = range(4)

    def is_staggered(self, axis: int) -> bool:
        """Whether it lies between the cell centres along y (axis 0) or x."""
        return bool(self & (2 - axis))

    def moved(self, axis: int) -> "Point":
        """The point half a cell away along an axis."""
        return Point(self ^ (2 - axis))


class Spacing(Enum):
    """What a model's dx and dy hold. Map factors are for the global attributes DX and DY."""

    LENGTH = auto()
    INVERSE = auto()
    MAP_FACTOR = auto()


@dataclass(frozen=True)
class Names:
    """The variables at one kind of point. Each entry lists alternatives, in any case.

    Attributes
    ----------
    lon, lat, x, y : Coordinates, in degrees or in metres.
    dx, dy : The size of a cell centred on the point, in the form that `Convention.spacing` says.
    mask : Above zero on wet cells.
    first_level, last_level : The wet levels of each column, counted from 1 at the top.
    depth, thickness : Of each level or each cell.
    fraction, bottom_thickness : The wet share of each cell, or the thickness of the deepest one.
    floor : The depth of the bottom of each level, for a file without a thickness.
    height : Above the sea, of each cell or of the surfaces between the levels.
    geopotential : Variables that add up to the geopotential between the levels.
    """

    lon: str = ""
    lat: str = ""
    x: str = ""
    y: str = ""
    dx: str = ""
    dy: str = ""
    area: str = ""
    mask: str = ""
    first_level: str = ""
    last_level: str = ""
    depth: str = ""
    thickness: str = ""
    fraction: str = ""
    bottom_thickness: str = ""
    floor: str = ""
    height: str = ""
    geopotential: str = ""


@dataclass(frozen=True)
class Convention:
    """One model's names.

    Attributes
    ----------
    signature : Any one of these variables identifies the model.
    t, u, v, f : Cell centres, the faces along x and along y, and the corners.
    ahead : Whether face i lies between cells i and i + 1, rather than between i - 1 and i.
    units : Of lengths that have none.
    spacing : What dx and dy hold.
    counts_interfaces : Whether `last_level` counts the surfaces that bound the wet levels.
    fills_land : Whether output may hold plausible values on land.
    location : An attribute whose second and third digits are 2 on points staggered in x and y.
    others : More variables that describe the grid, and so are not to be filtered.
    """

    name: str
    signature: str
    t: Names
    u: Names = Names()
    v: Names = Names()
    f: Names = Names()
    ahead: bool = True
    units: str = "m"
    spacing: Spacing = Spacing.LENGTH
    counts_interfaces: bool = False
    fills_land: bool = False
    location: str = ""
    others: str = ""

    @property
    def points(self) -> tuple[Names, Names, Names, Names]:
        """The names at each `Point`."""
        return self.t, self.u, self.v, self.f


def _nemo(p: str, **more: str) -> Names:
    mask = "" if p == "f" else f"{p}mask {p}maskutil"  # fmask encodes the slip condition
    sizes = {"dx": f"e1{p}", "dy": f"e2{p}", "area": f"e1e2{p}"}
    thickness = f"e3{p}_0 e3{p} e3{p}_1d"
    return Names(f"glam{p}", f"gphi{p}", mask=mask, thickness=thickness, **sizes, **more)


def _roms(p: str, **more: str) -> Names:
    return Names(lon=f"lon_{p}", lat=f"lat_{p}", x=f"x_{p}", y=f"y_{p}", mask=f"mask_{p}", **more)


def _wrf(p: str, **more: str) -> Names:
    suffixes = ("", "_M") if p == "M" else (f"_{p}",)
    lon, lat = (" ".join(name + suffix for suffix in suffixes) for name in ("XLONG", "XLAT"))
    return Names(lon, lat, dx=f"MAPFAC_{p}X MAPFAC_{p}", dy=f"MAPFAC_{p}Y MAPFAC_{p}", **more)


def _mom5(p: str, at: str, mask: str) -> Names:
    sizes = {"dx": f"dx{p}", "dy": f"dy{p}", "area": f"area_{p}", "thickness": f"dz{p} dh{p}"}
    return Names(f"geolon_{at}", f"geolat_{at}", mask=mask, last_level=f"km{p}", **sizes)


def _pop(p: str, **more: str) -> Names:
    sizes = {"dx": f"DX{p}", "dy": f"DY{p}", "area": f"{p}AREA", "thickness": "dz"}
    return Names(f"{p}LONG", f"{p}LAT", last_level=f"KM{p}", **sizes, **more)


def _mitgcm(p: str, lon: str, lat: str, dx: str, dy: str, area: str) -> Names:
    mask = f"mask{p} hFac{p}" + " Depth" * (p == "C")
    cells = {"mask": mask, "fraction": f"hFac{p}", "depth": "Z RC"}
    return Names(lon, lat, dx=dx, dy=dy, area=area, thickness="drF", **cells)


CONVENTIONS = (
    Convention(
        "NEMO",
        "e1t glamt e3t_0 tmaskutil bottom_level",
        _nemo(
            "t",
            first_level="top_level",
            last_level="bottom_level mbathy",
            depth="gdept_0 gdept gdept_1d",
            bottom_thickness="e3t_ps",
        ),
        _nemo("u"),
        _nemo("v"),
        _nemo("f"),
        others="fmask ff ff_f ff_t misf isfdraft bathy_metry bathy_meter hdept hdepw e3w e3w_0 "
        "e3w_1d e3w_ps e3uw_0 e3vw_0 gdepw gdepw_0 gdepw_1d gdepu gdepv stiffness mask_opensea",
    ),
    Convention(
        "ROMS",
        "mask_rho lon_rho x_rho pm",
        _roms("rho", dx="pm", dy="pn"),
        _roms("u"),
        _roms("v"),
        _roms("psi"),
        spacing=Spacing.INVERSE,
        fills_land=True,
        others="h hraw f angle dndx dmde",
    ),
    Convention(
        "MOM5",
        "geolon_t area_t",
        _mom5("t", "t", "tmask wet"),
        Names(dx="dxte", dy="dyte"),
        Names(dx="dxtn", dy="dytn"),
        _mom5("u", "c", "umask"),
        others="ht hu",
    ),
    Convention(
        "POP",
        "TLONG ULONG",
        _pop("T", bottom_thickness="DZBC"),
        Names(dx="HUS", dy="HTE"),
        Names(dx="HTN", dy="HUW"),
        _pop("U"),
        units="cm",
        location="grid_loc",
        others="ANGLE ANGLET REGION_MASK dzw",
    ),
    Convention(
        "MOM6",
        "dxCu wet_u geolon_u geolon",
        Names("geolon", "geolat", dx="dxt", dy="dyt", area="areacello Ah", mask="wet sftof"),
        Names("geolon_u", "geolat_u", dx="dxCu", dy="dyCuo dyCu", mask="wet_u"),
        Names("geolon_v", "geolat_v", dx="dxCvo dxCv", dy="dyCv", mask="wet_v"),
        Names("geolon_c", "geolat_c", dx="dxBu", dy="dyBu", area="areacello_bu Aq", mask="wet_c"),
        others="Coriolis sin_rot cos_rot basin",
    ),
    Convention(
        "MITgcm",
        "hFacC hFacW hFacS rAw rAs dxG maskC",
        _mitgcm("C", "XC", "YC", "dxF", "dyF", "rA"),
        _mitgcm("W", "XG", "YC", "dxC", "dyG", "rAw"),
        _mitgcm("S", "XC", "YG", "dxG", "dyC", "rAs"),
        _mitgcm("Z", "XG", "YG", "dxV", "dyU", "rAz"),
        ahead=False,
        others="Depth CS SN AngleCS AngleSN fCori fCoriG R_low Ro_surf",
    ),
    Convention(
        "WRF",
        "XLONG XLONG_M XLONG_U XLONG_V MAPFAC_M",
        _wrf("M", geopotential="PH PHB"),
        _wrf("U"),
        _wrf("V"),
        ahead=False,
        spacing=Spacing.MAP_FACTOR,
        others="F E HGT SINALPHA COSALPHA LANDMASK LAKEMASK XLAND LU_INDEX MF_VX_INV",
    ),
    Convention(
        "FESOM",
        "nod_area nlevels_nod2D",
        Names(area="nod_area", last_level="nlevels_nod2D", depth="nz1"),
        f=Names(area="elem_area", last_level="nlevels", depth="nz1"),
        counts_interfaces=True,
        others="zbar_n_bottom zbar_e_bottom nod_part elem_part nod_in_elem2D nod_in_elem2D_num "
        "gradient_sca_x gradient_sca_y",
    ),
    Convention(
        "MPAS",
        "nEdgesOnCell maxLevelCell",
        Names(
            first_level="minLevelCell",
            last_level="maxLevelCell",
            depth="refZMid",
            thickness="restingThickness refLayerThickness layerThickness "
            "timeMonthly_avg_layerThickness",
            floor="refBottomDepth",
            height="zgrid",
        ),
        others="areaCell areaTriangle lonCell latCell xCell yCell zCell lonVertex latVertex "
        "xVertex yVertex zVertex indexToCellID indexToVertexID nEdgesOnCell cellsOnCell "
        "edgesOnCell verticesOnCell cellsOnVertex edgesOnVertex kiteAreasOnVertex meshDensity "
        "fCell fVertex bottomDepth cellQuality gridSpacing triangleQuality triangleAngleQuality "
        "ter",
    ),
    Convention(
        "ICON",
        "z_mc z_ifc wet_c",
        Names(mask="wet_c", height="z_mc z_ifc"),
    ),
    Convention(
        "SCRIP",
        "grid_imask",
        Names(mask="grid_imask"),
        others="grid_area grid_center_lat grid_center_lon grid_corner_lat grid_corner_lon",
    ),
    Convention(
        "ESMF",
        "elementConn",
        Names(mask="elementMask"),
        others="elementArea elementConn numElementConn centerCoords nodeCoords",
    ),
    Convention(
        "CMIP",
        "areacello areacella sftof thkcello",
        Names(area="areacello areacella", mask="sftof", thickness="thkcello"),
        others="sftlf volcello masscello basin",
    ),
)  # fmt: skip

# Names of dimensions, as regular expressions in lower case.
X_DIMS = r"x.*|nx(_?[tuvp])?|n?i(_.*)?|n?lon.*|west_east.*|grid_xt?"
Y_DIMS = r"y.*|ny(_?[tuvp])?|n?j(_.*)?|n?lat.*|south_north.*|eta_.*|grid_yt?"
LEVEL_DIMS = (
    r"bottom_top.*|s_rho|s_w|nav_lev|depth[tuvw]|olevel|z|z_[twli].*|zmd\d+|k|nz1?|"
    r"nvertlevels(p1)?"
)
PANEL_DIMS = r"n?_?(tile|face|panel|facet)s?(_.*)?|nf"
TIME_DIMS = r"t|.*time.*"

NOMINAL_AXES = "grid_xt", "grid_yt", "Xdim", "Ydim"
"""The axes of FV3's and GEOS's faces, which claim to be degrees."""

OCEAN_NAMES = (
    "tos sos zos tob sob thetao so uo vo wo sst sss ssh sla toce soce uoce voce votemper vosaline "
    "vozocrtx vomecrty sossheig sosstsst sosaline salt salinity psal deptho mlotst"
)
"""Variables that are known to be of the ocean without a standard name."""


def is_time(dim: Hashable) -> bool:
    return bool(re.fullmatch(TIME_DIMS, str(dim).lower()))


def is_level(dim: Hashable) -> bool:
    return bool(re.fullmatch(LEVEL_DIMS, str(dim).lower()))


def is_panel(dim: Hashable) -> bool:
    return bool(re.fullmatch(PANEL_DIMS, str(dim).lower()))


def named_dims(dims: Iterable[Hashable]) -> tuple[str, str] | None:
    """The dimensions along y and x, if their names tell."""
    ys, xs = ([str(d) for d in dims if re.fullmatch(p, str(d).lower())] for p in (Y_DIMS, X_DIMS))
    return (ys[0], xs[0]) if len(ys) == len(xs) == 1 else None
