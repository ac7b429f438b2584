import sys
from dataclasses import replace

import numpy as np
import pytest

from particles import InputError
from tests.cases import box, formulas, point, until

CONFIG = {
    "flow": formulas(1, 0, scalars={"heat": "y", "vx": "7", "time": "8"}),
    "mesh": box(),
    "particles": [point(0.9, 0.25), point(0.1, 0.5)],
    "time": until(0.2, 0.05),
    "output": {"fields": ["scalars", "fluid_velocity"]},
}


def test_a_frame_and_fates_become_pandas_tables(simulate):
    result = simulate(CONFIG)
    frame = replace(result.frame(-1), variables={"heat": np.array([3.0]), "spin": np.array([[4.0, 5.0]])})
    expected = {"time": 0.2, "x": 0.3, "y": 0.5, "vx": 1, "vy": 0, "ux": 1, "uy": 0, "group": 1, "tau": 0}
    expected |= {"heat": 3, "spin_0": 4, "spin_1": 5, "scalar_heat": 0.5, "scalar_vx": 7, "scalar_time": 8}
    assert frame.to_pandas().loc[1].dropna().to_dict() == pytest.approx(expected)
    fate = result.fates.to_pandas().loc[0]
    assert (fate.fate, fate.tag) == ("escaped", "xmax") and [fate.time, fate.x] == pytest.approx([0.1, 1])


def test_a_frame_and_fates_become_xarray_datasets(simulate):
    result = simulate(CONFIG)
    frame, fates = result.frame(-1).to_xarray(), result.fates.to_xarray()
    assert [frame.time.item(), frame.x.sel(id=1, axis="x").item()] == pytest.approx([0.2, 0.3])
    assert frame.heat.dims == ("id",) and fates.fate.sel(id=0) == "escaped"
    assert fates.time.sel(id=0).item() == pytest.approx(0.1)


def test_without_the_library_the_extra_is_named(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"sem-particles\[pandas\]"):
        simulate(CONFIG).fates.to_pandas()
