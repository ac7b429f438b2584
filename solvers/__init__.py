"""The Eulerian side: bases, meshes, flows and solver files. Nothing here knows about particles."""
