"""Benchmarks of the engine and of a whole step. Each checks its answer as well as timing it."""
