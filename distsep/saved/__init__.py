"""What outlives a run: checkpoints and results. No format here holds a pickle."""
