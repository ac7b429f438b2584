"""Interpolation on the other vector widths that this processor can run."""

import pytest

from particles.backend.compiler import processor
from particles.backend.cpu import CpuBackend
from particles.findpts.interpolation import Field
from tests.engine.test_fields import noise
from tests.meshes import scatter, unit_box
from tests.support import needs


@needs("avx512f" in processor(), "the processor cannot run all three widths")
@pytest.mark.parametrize(("order", "single"), [(7, False), (5, True)])
def test_every_vector_width_gives_the_same_bits(monkeypatch, order, single):
    mesh = unit_box(3, order, across=2)
    terms = [(weight, noise(mesh, 3, seed=k).astype("f4")) for k, weight in enumerate([0.3, 0.7])]
    element, ref, _ = scatter(mesh, 200)
    element.sort()

    def values(flags):
        monkeypatch.setenv("PARTICLES_CPU_FLAGS", flags)
        return Field(CpuBackend(1), terms, single).evaluate(element.astype("i4"), ref)

    widest, avx2, unfused = map(values, ("-march=native", "-march=haswell", "-march=x86-64"))
    assert (widest == avx2).all()
    assert 0 < abs(widest - unfused).max() < (1e-5 if single else 1e-14)
