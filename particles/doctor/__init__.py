"""Self-tests of an installation, and GPU compilation without a GPU."""
