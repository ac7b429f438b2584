"""Cunningham's factor, by which a gas that slips at a small particle's surface lengthens its response time.

The constants are Davies's (1945). It is here twice, since sizes are drawn on the host and change in kernels.
"""

import numpy as np

from particles.physics.core.model import cpp
from solvers.arrays import Floats

SLIP_FACTOR = cpp("""
    INLINE double slip_factor(double mean_free_path, double diameter) {
      const double knudsen = 2 * mean_free_path / diameter;
      return knudsen > 0 ? 1 + knudsen * (1.257 + 0.4 * exp(-1.1 / knudsen)) : 1;
    }
""")


def slip_factor(mean_free_path: float, diameter: Floats) -> Floats:
    knudsen = 2 * mean_free_path / diameter
    return 1 + knudsen * (1.257 + 0.4 * np.exp(-1.1 / knudsen))
