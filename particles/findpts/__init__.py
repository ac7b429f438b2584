"""The engine: finds the element and reference coordinates of points, and evaluates fields there."""
