"""Particles: their state, seeding, forces, integration, boundaries and migration."""
