"""The Python names that every release must keep. Adding to them is a promise too."""

import inspect
import re
from importlib import import_module
from pkgutil import resolve_name

import pytest

from support.manual import PAGES

# Each public name with its parameters. Classes that users only receive or catch have None.
PUBLIC = {
    "hbmo": {
        "AskTell": "(bounds, *, integrality=None, x0=None, rng=None, maxfev=None)",
        "Bees": "(genes, objective, violation)",
        "CodeError": None,
        "Evaluation": "(objective, violation=..., constraints=None, residuals=None, criteria=None)",
        "FunctionError": None,
        "Hbmo": "(size=32, queens=1, drones=None, broods=None, use_guess=True, penalty=None, "
        "feeding=None, flight=..., breeding=..., nursing=..., replacement=...)",
        "Hive": None,
        "Space": "(variables, shape=None)",
        "Variable": "(name, lower, upper, step=0.0, ordered=True)",
        "minimize": "(func, bounds, args=(), strategy=None, maxiter=None, popsize=None, tol=1e-07, "
        "mutation=None, recombination=None, rng=None, callback=None, disp=False, polish=True, "
        "init='random', atol=0.0, updating=None, workers=1, constraints=(), x0=None, *, "
        "integrality=None, vectorized=False, seed=None, maxfev=None, equality_tol=1e-08, "
        "algorithm=None)",
    },
    "hbmo_problems": {"BatchPowerFlow": "(network)", "InputError": None, "SolvedBatch": None},
    "hbmo_experiments": {
        "Answer": None,
        "InputError": None,
        "JobError": None,
        "Results": None,
        "run": "(*arguments, net=None, sweep=None, config_dir=None, verbose=False, **settings)",
    },
}
METHODS = {
    "hbmo.AskTell.ask": "(self)",
    "hbmo.AskTell.tell": "(self, values, *, constraints=None)",
    "hbmo.AskTell.save": "(self, path)",
    "hbmo.AskTell.load": "(path)",
    "hbmo.Hive.sort": "(self, bees)",
    "hbmo.Space.sample": "(self, count, rng)",
    "hbmo.Space.snap": "(self, genes)",
    "hbmo.Variable.integer": "(name, lower, upper)",
    "hbmo.Variable.categorical": "(name, choices)",
    "hbmo_problems.BatchPowerFlow.solve": "(self, *, added_p_mw=None, added_q_mvar=None, "
    "gen_p_mw=None, gen_vm_pu=None, ratio=None, shunt_mvar=None, closed=None)",
    "hbmo_problems.SolvedBatch.sparse_admittance_pu": "(self, row)",
    "hbmo_problems.SolvedBatch.bus": "(self, number)",
    "hbmo_problems.SolvedBatch.branch": "(self, name)",
    "hbmo_problems.SolvedBatch.generator": "(self, name)",
}
NAMES = [(package, name) for package, names in PUBLIC.items() for name in names]


def parameters_of(function):
    """Without types, and with dots for a default that is an object."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if not (
            default in (None, parameter.empty) or isinstance(default, int | float | str | tuple)
        ):
            default = ...
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


@pytest.mark.parametrize("package", PUBLIC)
def test_a_package_offers_these_names_and_no_others(package):
    module = import_module(package)
    assert module.__all__ == list(PUBLIC[package])
    assert set(module.__all__) <= set(dir(module))
    with pytest.raises(AttributeError, match=f"module '{package}' has no attribute 'maximize'"):
        _ = module.maximize


def test_public_functions_keep_their_parameters():
    pinned = {f"{package}.{name}": PUBLIC[package][name] for package, name in NAMES} | METHODS
    pinned = {path: parameters for path, parameters in pinned.items() if parameters}
    assert {path: parameters_of(resolve_name(path)) for path in pinned} == pinned


@pytest.mark.parametrize(("package", "name"), NAMES)
def test_a_public_name_is_explained(package, name):
    # A dataclass with no docstring is given its signature as one.
    assert not (getattr(import_module(package), name).__doc__ or f"{name}(").startswith(f"{name}(")
    pages = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
    assert re.search(rf"^\| `{package}` \|.*`{name}`", pages.pop("architecture"), re.MULTILINE)
    assert any(re.search(rf"`(\w+\.)?{name}[`(]", text) for text in pages.values())
