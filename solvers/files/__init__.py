"""Solver files: Nek5000, nekRS and Neko output, MFEM meshes and fields, and our own HDF5 layout."""
