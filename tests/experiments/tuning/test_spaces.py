import pytest

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.tuning.composition import compose_study
from hbmo_experiments.tuning.plan import plan_study
from hbmo_experiments.tuning.sampling import Wave
from hbmo_experiments.tuning.space import Categories, Interval
from support.commands import TESTS, TOY, refusal
from support.contract import ALGORITHMS

CATALOGUE = Catalogue([TESTS / "fixtures/conf"])


def study(*arguments):
    return plan_study(compose_study(CATALOGUE, ["problem=toy", *arguments]))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_has_a_space_that_holds_its_own_values(name):
    plan = study(f"algorithm={name}")
    assert name in CATALOGUE.options("search_space")
    for key, value in plan.hand_picked.items():
        assert value is None or plan.space[key].holds(value), key
    drawn = Wave(plan.space, 0, []).ask(1, plan.plans_with)
    assert all(plan.space[key].holds(value) for key, value in drawn.items())


def test_islands_bring_the_settings_of_their_trade():
    space = study("islands.count=3").space
    assert "islands.interval" in space
    assert "islands.count" not in space
    assert {"islands.count", "algorithm.size"} <= set(study("search_space=[hbmo,islands]").space)


def test_ranges_are_changed_added_and_dropped_on_the_command_line():
    space = study(
        "algorithm=de",
        "search_space.algorithm.size.high=500",
        "search_space.algorithm.recombination={low:0,high:1}",
        "search_space.algorithm.mutation_min.choices=[0.3,0.4]",
        "search_space.algorithm.strategy=null",
        "~search_space.algorithm.mutation_max",
    ).space
    assert space == {
        "algorithm.size": Interval(15, 500, log=True),
        "algorithm.mutation_min": Categories((0.3, 0.4)),
        "algorithm.recombination": Interval(0.0, 1.0, log=False),
    }
    assert isinstance(space["algorithm.recombination"].low, float)


def test_an_algorithm_file_gets_the_space_of_its_kin(tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [hejrati]\nsize: 77\n")
    plan = study(f"algorithm={tmp_path / 'mine.yaml'}")
    assert plan.space == study("algorithm=hejrati").space
    assert plan.hand_picked["algorithm.size"] == 77


def test_a_space_in_a_file_builds_on_named_ones(tmp_path):
    file = tmp_path / "my space, v2.yaml"
    file.write_text("defaults: [de]\nalgorithm:\n  size: {choices: [20, 40]}\n  strategy: null\n")
    space = study("algorithm=de", f"search_space={file}").space
    assert space["algorithm.size"] == Categories((20, 40))
    assert "algorithm.strategy" not in space
    assert "algorithm.recombination" in space


@pytest.mark.parametrize("form", ["[toy:{0},toy:{1}]", "toy:{0},toy:{1}", "['toy:{0}', 'toy:{1}']"])
def test_further_problems_take_paths_literally(form, tmp_path):
    paths = [tmp_path / "Übersicht (1), neu.m", tmp_path / "b.m"]
    for path in paths:
        path.write_text(path.name)
    plan = study(f"tune.holdout={form.format(*paths)}", "budget.evaluations=77")
    assert [job.config.problem.path for job in plan.plans[1:]] == paths
    assert [(p.held_out, p.evaluations) for p in plan.problems] == [(False, 77), *[(True, 77)] * 2]
    assert plan_study(plan.tree()).tree() == plan.tree()


def test_draws_that_do_not_go_together_are_drawn_again():
    plan = study("algorithm=de", "search_space=[de,islands]", "search_space.islands.count.high=3")
    wave = Wave(plan.space, 0, [])
    for number in range(1, 5):
        drawn = wave.ask(number, plan.plans_with)
        assert drawn["islands.count"] == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["search_space.algorithm=null"], "nothing to tune"),
        (["tune.trails=3"], "Did you mean tune.trials?"),
        (["search_space=nope"], "There is no search_space named nope"),
        (["search_space.algorithm.sise={low:8,high:9}"], "Did you mean algorithm.size?"),
        (["search_space.algorithm.size={low:9,high:8}"], "Make high larger"),
        (["search_space.algorithm.size.low=-4"], "search_space.algorithm.size.low is -4"),
        (["search_space.algorithm.size=30"], "Write a range as"),
        (["search_space.seed={low:1,high:9}"], "only keys under algorithm and islands"),
        (
            ["algorithm=de", "search_space=[de,islands]", "search_space.islands.count.low=2"],
            "queens",
        ),
        (["algorithm.size=10,20"], "no sweep"),
        (["budget.seconds=3"], "same evaluations"),
        (["tune.holdout=[toy]"], "one that is not tuned on"),
        (["tune.problems=[opf/custom]"], "opf/custom:PATH"),
        (["tune.problems=[opf/case3]"], "tune.problems: There is no problem named opf/case3"),
        (["tune.storage=nonsense"], "tune.storage: nonsense cannot be used"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(arguments, words, tmp_path, capsys):
    assert words in refusal(capsys, "tune", *TOY, *arguments, f"output={tmp_path / 'out'}")
    assert not (tmp_path / "out").exists()
