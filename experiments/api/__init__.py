"""`run`, the way in for scripts and notebooks."""

import random
from importlib import import_module

# Rich draws from Python's global generator as it is imported, and the script may have seeded that.
_state = random.getstate()
import_module("rich.style")
random.setstate(_state)
