"""From zarr to zarr on a local cluster, with an operator that is normalized once and saved."""

import iris_sample_data
import xarray as xr
from distributed import Client

import xdiffcov as xdc


def main():
    ds = xr.open_dataset(f"{iris_sample_data.path}/NEMO/nemo_1m_20150101-20150201_grid-T.nc")
    ds.diffcov.operator("tos", horizontal="200 km").save("operator.nc")
    C = xdc.open_operator("operator.nc")
    (ds.tos[0] + C.sample(16, seed=0)).rename("tos").chunk(member=4).to_zarr("in.zarr", mode="w")

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        C.apply(xr.open_zarr("in.zarr").tos).to_zarr("out.zarr", mode="w")
    print(xr.open_zarr("out.zarr").tos)


if __name__ == "__main__":
    main()
