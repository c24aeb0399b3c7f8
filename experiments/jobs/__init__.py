"""Jobs: their folders, checkpoints, scheduling and verification."""
