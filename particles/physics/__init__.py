"""What acts on a particle, one model a file. `core` finds the models here, and assembles those that a run uses."""
