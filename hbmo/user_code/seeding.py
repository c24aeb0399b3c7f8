"""Making code repeat that takes its random numbers from wherever it likes."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

GENERATOR_TYPES = (np.random.Generator, np.random.RandomState, random.Random)
GLOBAL_GENERATORS: dict[str, Any] = {
    "numpy": np.random.mtrand._rand,
    "python": random.random.__self__,  # type: ignore[attr-defined]
}


def draw_seed(rng: np.random.Generator) -> int:
    """Never 0, which some libraries take for no seed."""
    return int(rng.integers(1, 2**31))


@contextmanager
def seeded_globally(rng: np.random.Generator) -> Iterator[None]:
    """Seeds both global generators, and NumPy's generators that are made with no seed."""
    of_numpy, of_python = GLOBAL_GENERATORS.values()
    states = of_numpy.get_state(), of_python.getstate()
    of_numpy.seed(draw_seed(rng))
    of_python.seed(draw_seed(rng))
    # Where NumPy gets its entropy.
    names = vars(np.random.bit_generator)
    entropy, names["randbits"] = names.get("randbits"), random.Random(draw_seed(rng)).getrandbits
    try:
        yield
    finally:
        names["randbits"] = entropy
        of_numpy.set_state(states[0])
        of_python.setstate(states[1])


def reseed(generator: object, rng: np.random.Generator) -> None:
    """Else all copies of one generator would draw the same numbers, whatever the seed."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(draw_seed(rng)).state
    elif isinstance(generator, np.random.RandomState | random.Random):
        generator.seed(draw_seed(rng))
