"""The C and Fortran interface: a library that embeds Python, and the Python that it calls."""
