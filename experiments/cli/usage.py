"""The commands, and their help texts."""

from typing import NamedTuple


class Subcommand(NamedTuple):
    summary: str
    details: str
    function: str = ":search"
    """What runs it, from this package on."""
    composes: bool = False
    takes_folder: bool = False


COMMANDS = {
    "run": Subcommand(
        "Solve a problem, verify each run's answer, and log it all to MLflow.",
        """\
        keys (`hbmo run --cfg job` prints them all):
          problem, algorithm    see `hbmo list`; an algorithm may also be a YAML file's path
          problem.path          your own file, with a problem such as opf/custom
          experiment            a YAML file that lists a sweep
          config                a result folder or its config.yaml, to start a new job from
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
          hbmo run -m 'problem=glob(dispatch/*)'
        """,
        composes=True,
    ),
    "tune": Subcommand(
        "Tune an algorithm's parameters with Optuna, and judge the winner on fresh seeds.",
        """\
        keys, besides those of `hbmo run` (`hbmo tune --cfg job` prints them all):
          tune.trials, .batch, .runs
                                trials (40), trials a wave (4), and seeds a trial (6)
          runs                  fresh seeds for the verdict (20)
          tune.problems, .holdout
                                further problems to tune on, and problems kept for the verdict,
                                each NAME or NAME:PATH
          tune.sampler          tpe (the default), cmaes or random
          tune.storage          a database URL, in place of study.db in the result folder
          search_space          names or YAML files; by default the algorithm's own
          search_space.KEY      {low:1,high:9} or {choices:[a,b]} tunes KEY; null leaves it be

        examples:
          hbmo tune problem=opf/ieee30_valve_zones algorithm=eskandari tune.trials=40
          hbmo tune algorithm=de 'tune.problems=[opf/case30]' 'tune.holdout=[opf/custom:my.m]'
          hbmo tune algorithm=eskandari 'search_space=[eskandari,islands]'
          hbmo tune algorithm=de search_space.algorithm.size.high=500
        """,
        composes=True,
    ),
    "init": Subcommand(
        "Write a built-in case out as tables, to change into your own.",
        """\
        Writes a folder of CSV files, or a workbook if DIR ends in .xlsx, and overwrites nothing.
        problem.* keys change the case's switches. <problem>/custom reads the tables back.

        examples:
          hbmo init hydrothermal/cascade4 rivers
          hbmo run problem=hydrothermal/custom problem.path=rivers
          hbmo init expansion/park6 problem.stages=5 fleet.xlsx
        """,
        function=".cases:init",
        composes=True,
    ),
    "evaluate": Subcommand(
        "Check anyone's solution with the independent solver.",
        """\
        Prints one JSON object, and exits with 0 if the solution is feasible and 3 if it is not.

        examples:
          hbmo evaluate problem=opf/ieee30_smooth solution=answer.json
          hbmo evaluate problem=opf/custom problem.path=network.m solution=answer.json
        """,
        function=".evaluate:main",
        composes=True,
    ),
    "resume": Subcommand(
        "Finish a stopped job, sweep or study, or extend a finished one.",
        """\
        keys: budget.*, runs, ray.*, tracking.*, and problem.path if the input has moved;
        for a study, tune.trials and tune.storage in place of budget.*

        examples:
          hbmo resume outputs/study
          hbmo resume outputs/study runs=20 budget.evaluations=50000
        """,
        takes_folder=True,
    ),
    "report": Subcommand(
        "Compare results, with statistics, on one page that works offline.",
        """\
        A folder may be a job, a sweep, a study or a reproduction, or any folder above such.
        A CSV file brings in other programs' results, marked as unverified. Its columns are
        problem, algorithm, run, evaluations, objective, and optionally feasible and seconds.
        Writes report.html, comparison.json, tables/ (CSV, LaTeX) and figures/ (PDF, SVG).

        keys:
          output                the report's folder; by default a new one under outputs/
          labels.NAME           your own label for an algorithm, a problem or a swept key

        examples:
          hbmo report outputs
          hbmo report outputs labels.hbmo=HBMO 'labels.de (size=20)=Small DE'
          hbmo report outputs/default outputs/tuned output=comparison
        """,
        function=".report:main",
    ),
    "reproduce": Subcommand(
        "Run a paper's experiments again, and set them beside its claims.",
        """\
        keys:
          paper                 opf, expansion, hydrothermal, estimation or reconfiguration
          runs                  fewer than the paper's, to shorten it
          budget.evaluations    one budget for every job, in place of the paper's
          seed, ray.*, tracking.*, output
                                as for `hbmo run`

        Writes reproduction.csv, and a result folder for each job.

        examples:
          hbmo reproduce paper=expansion
          hbmo reproduce paper=opf runs=5 output=outputs/opf_paper
        """,
    ),
    "sync": Subcommand(
        "Send results to an MLflow store that missed them. Safe to repeat.",
        """\
        examples:
          hbmo sync outputs/study
          hbmo sync outputs/study tracking.uri=http://127.0.0.1:5000 tracking.experiment=winter
        """,
        function=".sync:main",
        takes_folder=True,
    ),
    "ui": Subcommand(
        "Serve the MLflow dashboard, to this machine only.",
        """\
        examples:
          hbmo ui
          hbmo ui tracking.uri=sqlite:///other.db port=5050
        """,
        function=".ui:main",
    ),
    "list": Subcommand(
        "Show the problems and algorithms that there are.", "", ".cases:list_configs", composes=True
    ),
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
