"""State estimation of unbalanced radial feeders."""
