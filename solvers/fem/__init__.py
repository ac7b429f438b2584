"""Finite elements for the transfer tools: function spaces, Poisson's equation, mesh quality and its optimiser."""
