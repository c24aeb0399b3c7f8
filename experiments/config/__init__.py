"""From arguments to one validated, typed config for each job."""
