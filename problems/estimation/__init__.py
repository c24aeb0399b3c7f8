"""State estimation of unbalanced feeders."""
