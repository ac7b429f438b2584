"""Two-way coupling: from what the particles carry to fields at the mesh's nodes."""
