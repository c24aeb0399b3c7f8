"""Studies: Optuna proposes parameters, the scheduler tries them, and fresh seeds judge."""
