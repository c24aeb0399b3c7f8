"""Jobs: their plans, folders, scheduling, verification and summaries."""
