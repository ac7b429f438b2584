"""A synthetic stand-in for a turbulent channel. It is no solution of the Navier-Stokes equations.

With h from -1 to 1 between the walls, the velocity is the mean profile 7/6 (1 - h^6) along x plus, for each
of a few waves, the real part of

    curl(psi(h, z) exp(i (k x - omega t))),    psi = (1 - h^2)^2 (random cubics in h) (Fourier modes in z).

A curl has no divergence, and the square makes it vanish at the walls. On an element of a box this is the
product of a fixed matrix [component, t, s][mode], shared by its column of elements along x, and a small
one [mode][r] that changes with time and is shared by its slab. A step is one small product an element.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from solvers.arrays import Array, ArrayModule, Floats, Ints, aligned_empty
from solvers.flows.base import Terms, TrackedFlow
from solvers.mesh import Mesh
from solvers.mesh.generators import Box

FLUCTUATION = 0.1
_ALONG = np.array([0, 1, 1, 2, 2, 3])  # wavelengths along the box, of each wave
_ACROSS = np.arange(-2, 3)  # and across it, of the Fourier modes in every wave


def default_box() -> Box:
    """A small channel, 2 pi by 2 by pi, refined towards its walls at y = -1 and 1."""
    return Box((0, -1, 0), (2 * np.pi, 1, np.pi), (8, 8, 6), 7, grading={"y": "tanh(1.5*(2*s - 1))"})


class ChannelFlow(TrackedFlow):
    """Bulk velocity 1 along x through `mesh`, which is any share of the unwarped 3D `box`.

    `fluctuation` is the root mean square of the waves, over the volume, time and the three components.
    """

    periodic = ("x", "z")

    def __init__(
        self,
        box: Box,
        mesh: Mesh,
        xp: ArrayModule = np,
        *,
        fluctuation: float = FLUCTUATION,
        random_seed: int = 0,
        single: bool = False,
    ) -> None:
        assert mesh.ids is not None
        self.mesh, self.steady, self.xp, self.single = mesh, fluctuation == 0, xp, single
        n = box.order + 1
        waves = _Waves(np.subtract(box.upper, box.lower), fluctuation, random_seed)
        x, y, z = box.fractions
        slab = mesh.ids % box.elements[0]
        columns, column = np.unique(mesh.ids // box.elements[0], return_inverse=True)

        # The modes are the mean, then each wave's cosine, then each wave's sine.
        phase = 2 * np.pi * (_ALONG[:, None] * x[:, None] % 1)  # the remainder makes both ends the same
        self._phase = xp.asarray(np.concatenate([0 * x[:, None], phase, phase - np.pi / 2], axis=1))
        self._frequency = xp.asarray(np.concatenate([[0], waves.frequency, waves.frequency])[:, None])
        fixed = aligned_empty(
            (len(columns), 3, n, n, 1 + 2 * len(_ALONG)), np.float32 if single else np.float64
        )
        profiles = [waves.profiles(2 * layer - 1) for layer in y]
        for matrix, number in zip(fixed, columns, strict=True):
            k, j = divmod(number, len(y))
            amplitude = np.einsum(
                "cswk,tk->ctsw", profiles[j], np.exp(2j * np.pi * (z[k, :, None] * _ACROSS % 1))
            )
            matrix[..., 1:] = np.concatenate([amplitude.real, -amplitude.imag], axis=-1)
            matrix[..., 0] = 0
            matrix[0, :, :, 0] = 7 / 6 * (1 - (2 * y[j] - 1) ** 6)
        self._fixed = xp.asarray(fixed.reshape(len(columns), 1, 3 * n * n, fixed.shape[-1]))
        self._batches = [
            (start, slice(column[start], column[start] + rows), slice(slab[start], slab[start] + length))
            for start, rows, length in _batches(column, slab)
        ]
        self._velocity = _Product(self)
        self._rate: _Product | None = None

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]. The next call may overwrite it."""
        if self._velocity.time is None or not (self.steady or time == self._velocity.time):
            self._velocity.update(time, self.xp.cos(self._phase - self._frequency * time))
        return self._velocity.field

    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        self._rate = self._rate or _Product(self)
        if time != self._rate.time:
            self._rate.update(time, self._frequency * self.xp.sin(self._phase - self._frequency * time))
        return [(1.0, self._rate.field)]


class _Product:
    """A field that is a channel's fixed matrices times small ones that move."""

    def __init__(self, flow: ChannelFlow) -> None:
        self._xp, dtype = flow.xp, flow._fixed.dtype
        self.time: float | None = None
        self.field = aligned_empty(flow.mesh.nodes.shape, dtype, flow.xp)
        self._moving = aligned_empty(flow._phase.shape, dtype, flow.xp)
        self._factors = []
        for start, columns, slabs in flow._batches:
            fixed, moving = flow._fixed[columns], self._moving[slabs]
            out = self.field[start : start + len(fixed) * len(moving)]
            self._factors.append((fixed, moving, out.reshape(len(fixed), len(moving), fixed.shape[2], -1)))

    def update(self, time: float, moving: Array) -> None:
        self._moving[...] = moving
        for fixed, factor, out in self._factors:
            if self._xp is np:
                np.matmul(fixed, factor, out=out)
                continue
            out[...] = 0  # a device's matmul would need a library that nothing else does
            for mode in range(factor.shape[1]):
                out += fixed[..., mode : mode + 1] * factor[:, mode : mode + 1]
        self.time = time


class _Waves:
    """The random part, which depends on the size of the box and never on its elements."""

    def __init__(self, size: Floats, fluctuation: float, random_seed: int) -> None:
        random = np.random.default_rng(random_seed)
        self._half_height = size[1] / 2
        self._kx, self._kz = 2 * np.pi * _ALONG / size[0], 2 * np.pi * _ACROSS / size[2]
        # Each travels at about the speed of some layer of the fluid, which it therefore stirs.
        speed, drift = random.uniform(0.6, 1.0, len(_ALONG)), random.uniform(0.1, 0.2, len(_ALONG))
        self.frequency = speed * self._kx + drift / self._half_height
        self._series = random.normal(size=(4, 3, len(_ALONG), len(_ACROSS), 2)) @ np.array([1, 1j])
        self._series /= 1 + np.arange(4).reshape(4, 1, 1, 1)
        self._series /= 1 + np.hypot(self._kx[:, None], self._kz) * self._half_height / 4
        h, weights = legendre.leggauss(8)  # exact for the square of a polynomial of degree 7
        mean_square = np.einsum("s,cswk->", weights / 2, abs(self.profiles(h)) ** 2) / 2 / 3
        self._series *= fluctuation / np.sqrt(mean_square)

    def profiles(self, h: Floats) -> NDArray[np.complex128]:
        """The curl's amplitude at heights h: [component][height][wave][Fourier mode in z]."""
        cubic, slope = (
            np.moveaxis(legendre.legval(h, series), -1, 1)
            for series in (self._series, legendre.legder(self._series))
        )
        h = h[:, None, None]
        psi = (1 - h**2) ** 2 * cubic
        ddx, ddz = 1j * self._kx[:, None] * psi, 1j * self._kz * psi
        ddy = (1 - h**2) * ((1 - h**2) * slope - 4 * h * cubic) / self._half_height
        return np.stack([ddy[2] - ddz[1], ddz[0] - ddx[2], ddx[1] - ddy[0]])


def _batches(column: Ints, slab: Ints) -> list[list[int]]:
    """[first element, columns, slabs] of each stretch of columns that span the same slabs."""
    starts = np.flatnonzero((np.diff(column, prepend=-1) != 0) | (np.diff(slab, prepend=0) != 1))
    batches: list[list[int]] = []
    for start, length in zip(starts.tolist(), np.diff(starts, append=len(slab)).tolist(), strict=True):
        if batches and (slab[start], length) == (slab[batches[-1][0]], batches[-1][2]):
            batches[-1][1] += 1
        else:
            batches.append([start, 1, length])
    return batches
