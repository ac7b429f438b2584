"""Reading YAML into settings, and the sections that need no physics. `particles.schema` puts a run's together."""
