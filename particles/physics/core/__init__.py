"""What a model is, and how a run's models become one right-hand side."""
