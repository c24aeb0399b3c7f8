"""`minimize`, which takes the arguments of SciPy's `differential_evolution`."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from inspect import signature
from multiprocessing import Pool
from pickle import PicklingError, dumps
from reprlib import repr as short
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from hbmo.arrays import FloatArray
from hbmo.colony import Hbmo
from hbmo.library import arguments
from hbmo.library.calls import Mapper, UserFunction
from hbmo.library.limits import constraints_of
from hbmo.library.polish import FinalPolish, Polisher
from hbmo.library.problem import FunctionProblem
from hbmo.library.search import FunctionSearch, StoppingRule, default_for, without_descents
from hbmo.library.strategies import breeding_of
from hbmo.space import Space
from hbmo.user_code.calling import positional_range

_Constraint: TypeAlias = NonlinearConstraint | LinearConstraint | Bounds
_MOST_ITERATIONS = 10_000
_SCIPY_POPSIZE, _FEWEST_BEES = 15, 5
_HORIZON_PER_VARIABLE = 10_000
# One in so many of maxfev is kept for the user's polish.
_POLISH_PARTS = 10
_DESIGNS = {"latinhypercube": "LatinHypercube", "sobol": "Sobol", "halton": "Halton"}


def minimize(
    func: Callable[..., Any],
    bounds: ArrayLike | Bounds | Space,
    args: Sequence[Any] = (),
    strategy: object = None,
    maxiter: int | None = None,
    popsize: int | None = None,
    tol: float = 1e-7,
    mutation: object = None,
    recombination: object = None,
    rng: arguments.Seed = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Polisher = True,
    init: str | ArrayLike = "random",
    atol: float = 0.0,
    updating: object = None,
    workers: int | Mapper = 1,
    constraints: _Constraint | Sequence[_Constraint] = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: arguments.Seed = None,
    maxfev: int | None = None,
    equality_tol: float = 1e-8,
    algorithm: Hbmo | None = None,
) -> OptimizeResult:
    """Find the global minimum of `func(x, *args)`, as `scipy.optimize.differential_evolution` does.

    Args:
        func: Returns one number. NaN and infinities count as worse than any other.
        bounds: A (low, high) pair for each variable, a `Bounds`, or a `Space`.
        maxiter: The most iterations, 10,000 by default. One is at least `popsize` (or 15)
            candidates for each variable, and ends with a generation.
        popsize: Bees in the first colony, for each variable. By default there are 32 in all.
        tol, atol: The search ends once it has long gained less than `atol + tol * abs(fun)`.
        rng, seed: A whole number or a generator. The same one gives the same digits.
        callback: Is called after each iteration, as `callback(intermediate_result)` or
            `callback(x, convergence)`. It stops the search by returning True or by StopIteration.
        disp: Print the best value after each iteration.
        polish: False leaves out the gradient workers. Then `func` sees only feasible points.
            A function like `scipy.optimize.minimize` is called once, on the best point.
        init: "random", "latinhypercube", "sobol", "halton", or the first colony as rows.
        workers: A number of processes, -1 for all CPUs, or a function like `map`.
        constraints: A `NonlinearConstraint`, `LinearConstraint` or `Bounds`, or several.
        x0: A point of the first colony.
        integrality: True for each variable that takes whole numbers only.
        vectorized: `func` and the constraints get S points as the columns of an (N, S) array,
            and return shapes (S,) and (M, S).
        maxfev: The most points that `func` may be given.
        equality_tol: How far a constraint with `lb == ub` may be missed, in its own units.
        algorithm: The colony's settings and operators.
        strategy, mutation, recombination, updating: Breed as SciPy does with these, in place of
            the colony's own adaptive way. `updating` is "deferred" by default.

    Returns:
        `x`, `fun`, `success`, `message`, `nfev`, `nit`, `maxcv`, `constr`, `constr_violation`,
        `population` and `population_energies`. `nfev` counts points, also when vectorized.

    Raises:
        FunctionError: If `func` or a constraint raises, or returns the wrong shape or type.
    """
    if rng is not None and seed is not None:
        raise TypeError("seed is another name for rng. Give only one of them.")
    if not (callable(polish) or polish in (True, False, None)):
        raise TypeError(
            "polish must be True, False or a function such as "
            f"partial(scipy.optimize.minimize, method='SLSQP'), not {short(polish)}."
        )
    if updating == "immediate" and (vectorized or workers != 1):
        message = "As in SciPy, workers and vectorized override updating='immediate'."
        warnings.warn(message, stacklevel=2)
        updating = "deferred"
    space = arguments.space_of(bounds, integrality)
    free = max(int(np.count_nonzero(space.span)), 1)
    maxfev = arguments.count_of("maxfev", maxfev, 1)
    maxiter = _MOST_ITERATIONS if maxiter is None else arguments.count_of("maxiter", maxiter, 0)
    popsize = arguments.count_of("popsize", popsize, 1)
    tol, atol = arguments.tolerance_of("tol", tol), arguments.tolerance_of("atol", atol)
    size = popsize and max(popsize * free, _FEWEST_BEES)
    algorithm = _algorithm(algorithm, space, size, bool(polish))
    if breeding := breeding_of(strategy, mutation, recombination, updating):
        algorithm = replace(algorithm, breeding=breeding)
    generator = arguments.generator_of(seed if rng is None else rng)
    given = arguments.starts_of(x0, space)
    starts = np.concatenate((given, _design(init, space, algorithm.size, generator)[len(given) :]))
    args = _extra_arguments(args)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    final = None
    if callable(polish) and len(space.continuous):
        final = FinalPolish(polish, func, args, constraints, maxfev)
        maxfev = maxfev and maxfev - maxfev // _POLISH_PARTS
    with _mapper(workers, vectorized, (func, args)) as mapper:
        problem = FunctionProblem(
            UserFunction("func", func, args, width=1, vectorized=vectorized, mapper=mapper),
            space,
            constraints_of(constraints, len(space), vectorized=vectorized),
            arguments.tolerance_of("equality_tol", equality_tol),
            maxfev,
            descents=bool(polish),
        )
        horizon = min(maxfev or 2**62, _HORIZON_PER_VARIABLE * free)
        progress = StoppingRule(space, algorithm.size, tol, atol)
        search = FunctionSearch(problem, progress, horizon, (popsize or _SCIPY_POPSIZE) * free)
        most = np.inf if maxiter is None else maxiter
        return search.run(algorithm, starts, generator, most, _watcher(callback, disp), final)


def _algorithm(given: Hbmo | None, space: Space, size: int | None, polish: bool) -> Hbmo:
    if given is not None and not isinstance(given, Hbmo):
        raise TypeError(f"algorithm must be an Hbmo, such as Hbmo(size=64), not {short(given)}.")
    if given is not None and size:
        raise ValueError("algorithm has a size of its own. Leave popsize out.")
    algorithm = given or default_for(space, descents=polish)
    if size:
        algorithm = replace(algorithm, size=size)
    return algorithm if polish else without_descents(algorithm)


def _design(init: str | ArrayLike, space: Space, size: int, rng: np.random.Generator) -> FloatArray:
    if not isinstance(init, str):
        return space.snap(arguments.points_of("Each row of init", init, space))
    if init == "random":
        return space.sample(size, rng)
    if init not in _DESIGNS:
        raise ValueError(f"init must be random, {', '.join(_DESIGNS)} or an array, not {init!r}.")
    from scipy.stats import qmc

    count = 1 << (size - 1).bit_length() if init == "sobol" else size
    unit = getattr(qmc, _DESIGNS[init])(len(space), seed=rng).random(count)
    return space.snap(space.lower - space.step / 2 + unit * (space.span + space.step))


def _extra_arguments(args: Any) -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(f"args must be a tuple. Write args=({short(args)},).") from None


@contextmanager
def _mapper(workers: int | Mapper, vectorized: bool, sent: object) -> Iterator[Mapper]:
    if vectorized and workers != 1:
        raise ValueError("Give either vectorized=True or workers, not both.")
    if callable(workers) or workers == 1:
        yield workers if callable(workers) else map
        return
    processes = None if workers == -1 else arguments.count_of("workers", workers, 1)
    try:
        dumps(sent)
    except (PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            "With workers, func and args must be picklable. Define func at the top of a module."
        ) from error
    with Pool(processes) as pool:
        yield pool.map


def _watcher(
    callback: Callable[..., Any] | None, disp: bool
) -> Callable[[OptimizeResult], bool] | None:
    """Shows a result so far, and tells whether to stop. A parameter's name selects the form."""
    if callback is None and not disp:
        return None
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {short(callback)}.")
    takes_result = False
    with suppress(TypeError, ValueError):
        takes_result = set(signature(callback or print).parameters) == {"intermediate_result"}
    if callback is not None and not takes_result and positional_range(callback)[1] < 2:
        raise TypeError(
            "callback must be callback(intermediate_result), with that very name, or "
            "callback(x, convergence)."
        )

    def wants_stop(result: OptimizeResult) -> bool:
        if disp:
            print(f"hbmo step {result.nit}: f(x)= {result.fun}")
        try:
            if callback is not None and takes_result:
                return bool(callback(intermediate_result=result))
            return callback is not None and bool(callback(result.x, result.convergence))
        except StopIteration:
            return True

    return wants_stop
