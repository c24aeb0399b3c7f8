"""The help texts."""

from typing import NamedTuple


class Command(NamedTuple):
    summary: str
    details: str
    composes: bool = False
    takes_folder: bool = False


COMMANDS = {
    "run": Command(
        "Solve a problem, verify each run's answer, and log it all to MLflow.",
        """\
        keys (`hbmo run --cfg job` prints them all):
          problem, algorithm    see `hbmo list`; an algorithm may also be a YAML file's path
          problem.path          your own file, with a problem such as opf/custom
          experiment            a YAML file that lists a sweep
          seed, runs            the root seed (0), and independent runs (4)
          budget.evaluations, .seconds, .target, .stall
                                a run stops at the first that is met
          islands.count, .topology, .interval, .migrants, .arrival, .algorithms
          ray.cpus, .address    the size of the private Ray, or a cluster to join
          tracking.uri, .experiment, .enabled
          output                the result folder; the same command on it continues the job

        examples:
          hbmo run
          hbmo run problem=opf/custom problem.path=network.m runs=8
          hbmo run algorithm=eskandari budget.evaluations=24500 seed=1
          hbmo run islands.count=4 islands.topology=star
          hbmo run -m problem=opf/ieee30_smooth,opf/case30 algorithm=hbmo,eskandari
        """,
        composes=True,
    ),
    "evaluate": Command(
        "Check anyone's solution with the independent solver.",
        """\
        Prints one JSON object, and exits with 0 if the solution is feasible and 3 if it is not.

        examples:
          hbmo evaluate problem=opf/ieee30_smooth solution=answer.json
          hbmo evaluate problem=opf/custom problem.path=network.m solution=answer.json
        """,
        composes=True,
    ),
    "resume": Command(
        "Finish a stopped job or sweep, or extend a finished one.",
        """\
        keys: budget.*, runs, ray.*, tracking.*, and problem.path if the input has moved

        examples:
          hbmo resume outputs/study
          hbmo resume outputs/study runs=20 budget.evaluations=50000
        """,
        takes_folder=True,
    ),
    "sync": Command(
        "Send results to an MLflow store that missed them. Safe to repeat.",
        """\
        examples:
          hbmo sync outputs/study
          hbmo sync outputs/study tracking.uri=http://127.0.0.1:5000 tracking.experiment=winter
        """,
        takes_folder=True,
    ),
    "ui": Command(
        "Serve the MLflow dashboard, to this machine only.",
        """\
        examples:
          hbmo ui
          hbmo ui tracking.uri=sqlite:///other.db port=5050
        """,
    ),
    "list": Command("Show the problems and algorithms that there are.", "", composes=True),
}

_COMMAND_LINES = "\n".join(f"  {name:10}{command.summary}" for name, command in COMMANDS.items())

OVERVIEW = f"""\
usage: hbmo COMMAND [KEY=VALUE ...]

Honey-Bee Mating Optimisation for power-system problems.

commands (each has its own --help):
{_COMMAND_LINES}

examples:
  hbmo run
  hbmo run problem=opf/custom problem.path=network.m
  hbmo run algorithm=eskandari runs=10 budget.evaluations=24500
  hbmo evaluate problem=opf/ieee30_smooth solution=answer.json

exit status: 0 done, 2 bad input, 3 no feasible answer, 130 or 143 stopped, 1 anything else"""
