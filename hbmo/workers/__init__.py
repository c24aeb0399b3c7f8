"""Local searchers, which improve one bee under an allowance of evaluations."""
