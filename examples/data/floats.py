"""An Argo profile file for the example, so that it also runs without a real one."""

import sys

import numpy as np
import xarray as xr


def argo_file():
    """The path on the command line, or else that of a made-up float, which is written here."""
    if len(sys.argv) > 1:
        return sys.argv[1]
    made_up_float().to_netcdf(path := "made_up_prof.nc")
    return path


def made_up_float(profiles=40):
    """A float that spirals through a front, with the variables of a real-time Argo file."""
    cycle, dims = np.arange(profiles), ("N_PROF", "N_LEVELS")
    track = 111 - 12j + 0.07 * cycle * np.exp(0.4j * cycle)
    pressure = np.tile(np.arange(10.0, 300, 10), (profiles, 1))
    temperature = 28 - pressure / 20 + 2 * np.tanh(track.imag[:, None] + 12)
    return xr.Dataset(
        {
            "DATA_MODE": ("N_PROF", np.full(profiles, "R")),
            "JULD": ("N_PROF", 20_000 + 10.0 * cycle, {"units": "days since 1950-01-01"}),
            "LONGITUDE": ("N_PROF", track.real, {"units": "degree_east"}),
            "LATITUDE": ("N_PROF", track.imag, {"units": "degree_north"}),
            "PRES": (dims, pressure, {"units": "decibar"}),
            "TEMP": (dims, temperature, {"units": "degree_Celsius"}),
            "TEMP_QC": (dims, np.full(pressure.shape, "1")),
        }
    )
