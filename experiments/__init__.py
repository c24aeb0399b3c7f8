"""The command line, and the running of jobs on Ray."""
