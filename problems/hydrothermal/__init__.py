"""Short-term hydrothermal scheduling."""
