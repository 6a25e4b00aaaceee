import io

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import xdiffcov as xdc

CLEAN = pd.DataFrame(
    {
        "lon": [10.5, 10.5, 12.25],
        "lat": [-3.5, -3.5, 4.0],
        "depth": [5.0, 1200.5, 10.0],
        "time": pd.to_datetime(["2020-01-02 06:00", "2020-01-02 06:00", "2020-03-04 00:00"]),
        "value": [26.506, 4.25, 28.125],
        "error": 0.5,
    }
)
ROWS = (
    "2020-01-02T06:00:00Z,-3.5,10.5,5,26.506\n2020-01-02T06:00:00Z,-3.5,10.5,1200.5,4.25\n"
    "2020-03-04T00:00:00Z,4,12.25,10,28.125\n"
)
ERDDAP = f"time,latitude,longitude,depth,temp\nUTC,degrees_north,degrees_east,m,degree_C\n{ROWS}"
HEADER = "Time (UTC), LAT [°N] ,Longitude (degrees_east),Depth [m],TEMP (degree_C)\n"
ODV = (
    "Cruise\tStation\tType\tmon/day/yr\thh:mm\tLongitude [degrees_east]\tLatitude [degrees_north]\t"
    "Bot. Depth [m]\tDepth [m]\tQF\tTemp [degree_C]\tQF\tSalinity [psu]\tQF\n"
    "A\t1\tC\t01/02/2020\t06:00\t10.5\t-3.5\t4000\t5\t0\t26.506\t0\t35\t8\n"
    "\t\t\t\t\t\t\t\t1200.5\t0\t4.25\t1\t35\t0\n"
    "A\t2\tC\t3/4/2020\t00:00\t12.25\t4\t300\t10\t0\t28.125\t0\t35\t0\n"
)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def assert_clean(table):
    assert (table["reason"] == "").all()
    assert (table["units"] == "degree_C").all()
    pd.testing.assert_frame_equal(table[CLEAN.columns], CLEAN, check_dtype=False)


@pytest.mark.parametrize(
    "frame",
    [
        read(ERDDAP),
        read(ERDDAP, header=[0, 1]),
        read(ERDDAP, index_col="time"),
        read(HEADER + ROWS),
        read("\ufeff" + HEADER + ",,,,\n" + ROWS + " , ,,,\n"),
        read("A cruise,,,,\n,,,,\n" + ERDDAP),
        read(ERDDAP.replace(",", ";").replace(".", ",").replace("1200", "1.200"), sep=";"),
        read(ERDDAP.replace("1200.5", '"1,200.5"').replace("-3.5", "3.5° S")),
        read(ERDDAP.replace("1200.5", "1\xa0200.5").replace(",-3.5", ", −3.5")),
        read(
            ERDDAP.replace("depth", "altitude")
            .replace(",5,", ",-5,")
            .replace(",10,", ",-10,")
            .replace("1200", "-1200")
        ),
        read(ODV, sep="\t"),
        read("Date/Time,decimalLatitude,lon_dd,depth_m,temp\n,,,,degree_C\n" + ROWS),
        read(ODV.replace("QF", " QF "), sep="\t").iloc[:, [*range(8, 14), *range(8)]],
        read(
            HEADER + ROWS.replace("2020-01-02T", "02.01.2020 ").replace("2020-03-04T", "4.3.2020 ")
        ),
        read(ODV.replace("QF", "QV:ODV").replace(".", ","), sep="\t"),
        read(HEADER.replace("(", "（").replace(")", "）") + ROWS),
        read(HEADER + ROWS).assign(statistic="mean", qc="１"),
        read("time,lat,lon,depth,temp\n" + ROWS).assign(Unit="degree_C"),
        read(HEADER + ROWS).assign(**{"Launch (degrees_east)": 7}).iloc[:, ::-1],
    ],
)
def test_a_table_as_it_comes_gives_the_clean_one(frame):
    assert_clean(xdc.observations(frame, "temp", error="0.5 K"))


def test_flags_are_read_by_their_own_convention():
    def reasons(column, codes, **options):
        frame = CLEAN.drop(columns="error").assign(**{column: codes})
        return xdc.observations(frame, "value", 0.5, **options)["reason"].str[:14].tolist()

    assert reasons("QV:ODV", [0, 8, 1]) == ["", "quality flag 8", ""]
    assert reasons("QV:SEADATANET", [4, 8, 1]) == ["quality flag 4", "", ""]
    assert reasons("VALUE_FLAG_W", [2.0, 1.0, np.nan]) == ["", "quality flag 1", ""]
    assert reasons("QC", ["Good", "4", "1"]) == ["", "quality flag 4", ""]
    assert reasons("qc_value", [1, 4, 2]) == ["", "quality flag 4", ""]
    assert reasons("quality_level", [5, 1, 4]) == ["", "quality flag 1", ""]
    assert reasons("value_qc", ["1", "2", "3"], flags=[1, 3]) == ["", "quality flag 2", ""]


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (read("sep=,\n" + ERDDAP), {}, "skiprows="),
        (read(ERDDAP.replace(",", ";")), {}, "sep=';'"),
        (read("lon;lat;temp\n1,5;2,5;3,5"), {}, "sep=';'"),
        (read(ERDDAP.replace("4.25", "warm")), {}, "'warm', in row 2 of the column 'temp'"),
        (read(HEADER + ROWS.replace("1200.5", '"1,200"')), {}, "decimal=','"),
        (read(ERDDAP.replace("latitude", "b").replace("degrees_north", "")), {}, "no latitude"),
        (read(ERDDAP.replace("temp", "sst")), {}, "no 'temp'. Choose from"),
        (read(ERDDAP).rename(columns={"temp": "Temp [K]"}).assign(TEMP=1), {}, "could each be"),
        (read(ERDDAP), {"error": "2 cm"}, "cannot be converted"),
        (read(ERDDAP), {"error": "-1 K"}, "above 0"),
        (read(ERDDAP), {"error": "sigma"}, "no 'sigma'"),
    ],
)
def test_what_cannot_be_read_is_named(frame, options, words):
    with pytest.raises(ValueError, match=words):
        xdc.observations(frame, "temp", **{"error": 0.5, **options})


def test_a_total_is_no_observation_and_a_doubtful_date_stays_as_typed():
    with pytest.warns(xdc.AccuracyWarning, match="order of day and month"):
        table = xdc.observations(read(HEADER + "1/2/2020,1,2,3,4\nTotal,1,2,3,4\n"), "temp", 0.5)
    assert table["reason"].tolist() == ["", "a row of totals"]
    assert table["time"][0] == "1/2/2020"


def test_serial_dates_are_read_with_an_origin_and_named_without():
    rows = ROWS.replace("2020-01-02T06:00:00Z", "43832.25").replace("2020-03-04T00:00:00Z", "43894")
    with pytest.warns(xdc.AccuracyWarning, match="serial dates"):
        xdc.observations(read(HEADER + rows), "temp", 0.5)
    for header in (HEADER, ERDDAP.removesuffix(ROWS)):
        frame = read(header.replace("UTC", "days since 1899-12-30") + rows)
        assert_clean(xdc.observations(frame, "temp", 0.5))


def test_flags_that_were_moved_from_their_variable_are_named():
    frame = read(ODV, sep="\t")
    with pytest.raises(ValueError, match="moved"):
        xdc.observations(frame[sorted(frame)], "temp", 0.5)
    with pytest.raises(ValueError, match="moved"):
        xdc.observations(frame.iloc[:, [*range(11), 13, 12, 11]], "temp", 0.5)
    with pytest.warns(xdc.AccuracyWarning, match="'Temp' has no quality flags"):
        xdc.observations(frame.iloc[:, [*range(11), 12, 11]], "temp", 0.5)


def test_the_depth_of_a_woce_bottle_is_not_that_of_the_sea_floor():
    text = "DATE,LATITUDE,LONGITUDE,DEPTH,CTDPRS,TEMP\n,,,METERS,DBAR,K\n20200131,1,2,4500,10,280"
    table = xdc.observations(read(text), "temp", 0.5)
    assert table["depth"].item() == pytest.approx(10, abs=0.1)
    assert table["time"].item() == pd.Timestamp("2020-01-31")


def test_coordinates_on_dimensions_of_their_own_are_found():
    attrs = {"units": "degree_C", "coordinates": "time lat lon z"}
    casts = {name: ("casts", CLEAN[name].values) for name in ("lon", "lat", "time")}
    wod = xr.Dataset({"temp": ("temp_obs", CLEAN["value"].values, attrs), **casts})
    wod["z"] = "z_obs", [5, 1200.5, 77, 10], {"standard_name": "altitude", "positive": "down"}
    wod["z_row_size"] = "casts", [2, 1, 1], {"sample_dimension": "z_obs"}
    wod["temp_row_size"] = "casts", [2, np.nan, 1], {"sample_dimension": "temp_obs"}
    assert_clean(xdc.observations(wod, "temp", 0.5))

    columns = {"TIME": "time", "LONGITUDE": "lon", "LATITUDE": "lat"}
    sites = xr.Dataset(coords={dim: CLEAN[name].values for dim, name in columns.items()})
    sites["DEPH"] = ("TIME", "DEPTH"), CLEAN[["depth"]].values
    sites["TEMP"] = ("TIME", "DEPTH"), CLEAN[["value"]].values, {"units": "degree_C"}
    assert_clean(xdc.observations(sites, "temp", 0.5))


def test_errors_take_the_units_of_the_values():
    frame = read(HEADER + ROWS).assign(**{"Sigma [mK]": 500})
    for error in ("sigma", "0.9 degF", "0.5 °C", pint.Quantity(500, "mK"), 0.5):
        assert_clean(xdc.observations(frame, "Temp", error))


def casts(**links):
    """The clean table as two casts. `links` tie their dimension to that of the elements."""
    variables = {
        "x0": ("cast", [10.5, 12.25], {"units": "degrees_east"}),
        "y0": ("cast", [-3.5, 4], {"standard_name": "latitude"}),
        "t": ("cast", [1.25, 63], {"units": "days since 2020-01-01", "standard_name": "time"}),
        "z": ("obs", -CLEAN["depth"].values / 1e3, {"units": "km", "positive": "up"}),
        "temp": ("obs", CLEAN["value"].values, {"units": "degree_C"}),
    }
    return xr.Dataset(variables | links)


def geometries():
    yield casts(count=("cast", [2, 1], {"sample_dimension": "obs"}))
    yield xr.decode_cf(casts(index=("obs", [0, 0, 1], {"instance_dimension": "cast"})))
    yield casts().isel(cast=xr.DataArray([0, 0, 1], dims="obs"))
    padded = casts().isel(obs=xr.DataArray([[0, 1], [2, 0]], dims=("cast", "level")))
    padded["z"][1, 1] = padded["temp"][1, 1] = np.nan
    yield padded
    stations = casts(
        count=("cast", [2, 1], {"sample_dimension": "obs"}),
        index=("cast", [1, 0], {"instance_dimension": "station"}),
    )
    yield stations.assign(
        {k: ("station", stations[k].values[::-1], stations[k].attrs) for k in ("x0", "y0")}
    )


@pytest.mark.parametrize(
    "dataset", [*geometries()], ids=["counted", "indexed", "points", "padded", "stations"]
)
def test_every_sampling_geometry_gives_the_clean_table(dataset):
    assert_clean(xdc.observations(dataset.chunk(), "temp", error="0.5 K"))


def test_a_ragged_dataset_that_was_sliced_is_refused():
    ragged = next(geometries())
    for sliced in (ragged.isel(cast=[1]), ragged.isel(obs=[1, 2])):
        with pytest.raises(ValueError, match="sliced"):
            xdc.observations(sliced, "temp", 0.5)


def test_flags_with_meanings_are_followed():
    meanings = {"flag_values": np.int8([2, 7]), "flag_meanings": "bad_data good_data"}
    dataset = next(geometries()).assign(state=("obs", np.int8([7, 2, 7]), meanings))
    dataset["temp"].attrs["ancillary_variables"] = "state"
    assert xdc.observations(dataset, "temp", 0.5)["value"].isna().tolist() == [False, True, False]


def argo():
    """Three profiles of two levels, in real time, adjusted, and at a bad position."""
    dims = "N_PROF", "N_LEVELS"

    def flags(*rows):
        return np.array([[flag.encode() for flag in row] for row in rows], object)

    return xr.Dataset(
        {
            "DATA_MODE": ("N_PROF", flags("RDA")[0]),
            "POSITION_QC": ("N_PROF", flags("114")[0]),
            "LONGITUDE": ("N_PROF", [1.0, 2, 3], {"units": "degree_east"}),
            "LATITUDE": ("N_PROF", [30.0, 30, 30], {"units": "degree_north"}),
            "PRES": (dims, [[10, 1000], [12, 1002], [10, np.nan]], {"units": "decibar"}),
            "PRES_ADJUSTED": (dims, [[np.nan] * 2, [10, 1000], [10, np.nan]]),
            "TEMP": (dims, [[20, 99], [21, 5], [22, np.nan]], {"units": "degree_Celsius"}),
            "TEMP_ADJUSTED": (dims, [[np.nan] * 2, [21.5, 5.5], [22.5, np.nan]]),
            "TEMP_QC": (dims, flags("14", "41", "1 ")),
            "TEMP_ADJUSTED_QC": (dims, flags("  ", "12", "1 ")),
        }
    )


def test_argo_is_read_by_its_modes_and_flags():
    table = xdc.observations(argo(), "TEMP", error="0.5 K")
    np.testing.assert_array_equal(table["value"], [20, np.nan, 21.5, 5.5, np.nan])
    assert table["reason"][1] == "quality flag 4 in TEMP_QC"
    assert table["reason"][4] == "quality flag 4 in POSITION_QC"
    # UNESCO's table of 1983 has 990.81 m for 1000 dbar at 30°.
    np.testing.assert_allclose(table["depth"][:4], [9.93, 990.81] * 2, atol=0.02)


def test_a_biogeochemical_float_has_a_mode_for_each_parameter():
    dims = "N_PROF", "N_PARAM"
    dataset = (
        argo()
        .drop_vars("DATA_MODE")
        .assign(
            STATION_PARAMETERS=(dims, [[b"PRES  ", b"TEMP  "], [b"TEMP", b"PRES"], [b"PRES", b""]]),
            PARAMETER_DATA_MODE=(dims, [[b"R", b"R"], [b"D", b"R"], [b"R", b" "]]),
        )
    )
    table = xdc.observations(dataset, "TEMP", error=0.5)
    assert table["value"][2] == 21.5
    assert table["depth"][2] == pytest.approx(11.92, abs=0.02)


def test_a_real_float_is_read_whole(model_file):
    dataset = model_file("argo_5900865_prof.nc")
    table = xdc.observations(dataset, "TEMP", error="TEMP_ADJUSTED_ERROR")
    good = dataset["TEMP_ADJUSTED"].where(dataset["PRES_ADJUSTED_QC"] == b"1").values
    assert len(table) == dataset["TEMP"].count()
    np.testing.assert_array_equal(table["value"].dropna(), good[~np.isnan(good)])
    assert table["time"].iloc[0] == dataset["JULD"].values[0]
    assert table["CYCLE_NUMBER"].nunique() == len(set(dataset["CYCLE_NUMBER"].values))
