"""The engine's other uses: probes, remap, r-adaptivity and overlapping grids."""
