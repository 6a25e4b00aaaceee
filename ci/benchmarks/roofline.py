"""The recurrence kernel beside this machine's measured arithmetic peak and bandwidth."""

import numba
import numpy as np
from common import best_times, eorca1, machine, report

import xdiffcov as xdc
from xdiffcov.filters.base import Product
from xdiffcov.kernels.vectors import add, load, multiply, store

FLOPS = 12  # for each cell and real factor: 3 differences, 4 fluxes and their sum, and the update
BYTES = 21  # one value in, one out, and a share of the weights and offsets


@numba.njit
def arithmetic(x, count):
    k = load(x, 64)
    a, b, c, d = load(x, 0), load(x, 8), load(x, 16), load(x, 24)
    e, f, g, h = load(x, 32), load(x, 40), load(x, 48), load(x, 56)
    for _ in range(count):
        a, b = add(multiply(a, k), k), add(multiply(b, k), k)
        c, d = add(multiply(c, k), k), add(multiply(d, k), k)
        e, f = add(multiply(e, k), k), add(multiply(f, k), k)
        g, h = add(multiply(g, k), k), add(multiply(h, k), k)
    store(x, 0, add(add(add(a, b), add(c, d)), add(add(e, f), add(g, h))))


@numba.njit
def stream(a, b, c, count):
    for _ in range(count):
        for i in range(len(a)):
            a[i] = b[i] + c[i] - a[i]


def main():
    xdc.set_options(threads=1)
    built = eorca1().diffcov.operator("tos", horizontal="300 km")._pipeline.horizontal.part(0)
    batch = np.random.default_rng(0).normal(size=(built.size, 8))
    near, far, values = np.ones((3, 25_000)), np.ones((3, 30_000_000)), np.linspace(0.1, 0.9, 72)
    times = best_times(
        {
            "kernel": lambda: built.filter.multiply(Product.SMOOTH, batch),
            "arithmetic": lambda: arithmetic(values, 10**7),
            "cache": lambda: stream(*near, 1200),
            "memory": lambda: stream(*far, 1),
        }
    )
    updates = batch.size * (built.filter._whole.steps + 1) / times["kernel"] / 1e9
    peak = 128 * 10**7 / times["arithmetic"] / 1e9
    print(f"eORCA1, 300 km, 8 members in float64, one core of {machine()}")
    report("cell updates", f"{updates:.2f} G/s")
    report(
        "arithmetic",
        f"{FLOPS * updates:.0f} Gflop/s",
        f"{FLOPS * updates / peak:.0%} of {peak:.0f}",
    )
    for name in ("cache", "memory"):
        rate = 32 * 30_000_000 / times[name] / 1e9
        report(
            f"traffic against the {name}",
            f"{BYTES * updates:.0f} GB/s",
            f"{BYTES * updates / rate:.0%} of {rate:.0f}",
        )


if __name__ == "__main__":
    main()
