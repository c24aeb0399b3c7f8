"""One module for each command, each with a `main` that returns the exit status."""
