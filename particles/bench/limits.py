"""What one core of this machine can do at most, and how near each kernel comes."""

import numpy as np

from particles.bench import cases
from particles.bench.step import Stepping
from particles.bench.timing import Bench, Row


def measure(bench: Bench) -> list[Row]:
    host = bench.backend.host
    kernels = host.module("bench/kernels/limits.cpp")
    rounds, done = bench.size(10**7, 10**5), np.zeros(2)
    arrays = np.ones((3, bench.size(20_000_000, 100_000)))
    kernels.multiply_adds(1, rounds, 0.5, done)
    multiply_adds = done[1]
    peak = bench.timed(lambda: kernels.multiply_adds(1, rounds, 0.5, done))
    triad = bench.timed(lambda: kernels.triad(arrays.shape[1], *arrays))

    rows: list[Row] = []
    for order, curved in ((7, False), (3, True), (5, True), (7, True), (9, True)):
        stepping = Stepping(bench, cases.cube_case(order, curved, bench.size(cases.GRID_POINTS, 16)))
        spin, stream, _ = bench.alternate(peak, triad, stepping.seconds)
        flops, bandwidth = 2 * multiply_adds / spin, 32 * arrays.shape[1] / stream
        if not rows:
            rows.append({"kernel": "peak of one core", "GFLOP/s": flops / 1e9, "GB/s": bandwidth / 1e9})
        for phase, (operations, traffic) in work(order, curved).items():
            seconds = stepping.phase(phase)
            rows.append(
                {
                    "kernel": f"{phase}, {'curved' if curved else 'affine'} order {order}",
                    "ns a particle": 1e9 * seconds,
                    "GFLOP/s": operations / seconds / 1e9,
                    "GB/s": traffic / seconds / 1e9,
                    "limit": "arithmetic" if operations / flops > traffic / bandwidth else "memory",
                    "share of limit": max(operations / flops, traffic / bandwidth) / seconds,
                }
            )
    return rows


def work(order: int, curved: bool) -> dict[str, tuple[float, float]]:
    """Useful operations, and bytes to and from memory, for one particle-step of ab2 in 3D."""
    n = order + 1
    nodes_a_particle = 1 / cases.PER_GRID_POINT
    interpolate = (6 * (n**3 + n**2) + n**2 + 12 * n, 52 + 24 * nodes_a_particle)
    if not curved:
        return {
            "Interpolate": interpolate,
            "FindKernel": (21, 80),
            "ParticleRHS": (12, 92),
            "Integrate": (45, 256),
        }
    value, slopes = 6 * n**3, 12 * n**3 + 6 * n**2
    opening = (
        (12 + 6) * 4**3 if n > 5 else 12 * n**3
    )  # slopes and a value of the cheap model, if there is one
    find = (opening + slopes + value, 128 + 32 * nodes_a_particle)
    return {"Interpolate": interpolate, "FindKernel": find}
