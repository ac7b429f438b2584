"""What a run leaves behind: frames, fates, checkpoints, the cost table and plots."""
