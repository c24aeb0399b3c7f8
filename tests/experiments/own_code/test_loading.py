import random
import shutil
import subprocess
import sys
from contextlib import chdir

import numpy as np
import pytest

from hbmo.user_code import CodeError, UserCode
from hbmo.user_code.shipping import pack, unpack
from hbmo_experiments.cluster.worker import pack_job
from hbmo_experiments.config.typed import describe
from hbmo_problems.errors import InputError
from support.own_code import BOWL, STUDY, plan_of, write


def test_users_file_may_have_the_name_of_an_installed_module_and_never_replaces_it():
    write({"random.py": "import colorsys\nanswer = colorsys.ONE_THIRD", "colorsys.py": "1 / 0"})
    assert UserCode("random:answer").load() == 1 / 3
    assert sys.modules["random"] is random


def test_file_in_another_folder_finds_its_neighbours():
    write({"my models (1)/a-b.py": "from near import value", "my models (1)/near.py": "value = 4"})
    assert UserCode("my models (1)/a-b.py:value").load() == 4


@pytest.mark.parametrize("name", ["study.py", "shapes.py", "extras/late.py", "centre.txt"])
def test_change_to_anything_that_the_code_needs_is_refused(name, tmp_path):
    write(STUDY)
    stored = str(UserCode("study:Bowl"))
    UserCode(stored).load()
    (tmp_path / name).write_text((tmp_path / name).read_text() + "\n# changed")
    with pytest.raises(CodeError, match="has changed"):
        UserCode(stored).load()


def test_hash_ignores_the_folder_and_other_files(tmp_path):
    texts = set()
    for folder in ("a", "b"):
        write(STUDY | {"other.py": folder}, folder)
        with chdir(folder):
            texts.add(str(UserCode("study:Bowl")))
    assert len(texts) == 1


def test_live_objects_differ_by_the_values_that_they_reach():
    def scaled(weights):
        return lambda x: weights @ x

    digests = [UserCode(scaled(np.array([1.0, w]))).digest for w in (2, 2, 3)]
    assert digests[0] == digests[1] != digests[2]


def test_live_object_has_the_same_hash_in_every_process():
    script = BOWL + "Bowl.tags = {'a', 'b', 'c'}; Bowl.rng = np.random.default_rng()\n"
    script += "from hbmo.user_code import UserCode; print(UserCode(Bowl()))"
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second
    with pytest.raises(CodeError, match="run that again"):
        UserCode(first.decode()).load()


def test_packed_code_needs_none_of_its_files(tmp_path):
    write(STUDY, "home")
    with chdir("home"):
        (tmp_path / "packed").write_bytes(pack(UserCode("study:Bowl").load()(), ["study"]))
    shutil.rmtree("home")
    script = (
        "import numpy; from hbmo.user_code.shipping import unpack\n"
        "print(unpack(open('packed', 'rb').read()).evaluate(numpy.array([[1.5, -2, 1.25]])))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[8.]"


def test_numba_compiles_a_function_whose_module_cannot_run_there(tmp_path):
    fast = "import numba\nA = int(open('a.txt').read())\nf = numba.njit(lambda x: A * x)"
    write({"fast.py": fast, "a.txt": "3"}, "home")
    with chdir("home"):
        (tmp_path / "packed").write_bytes(pack(UserCode("fast:f").load(), ["fast"]))
    script = (
        "from hbmo.user_code.shipping import unpack; print(unpack(open('packed','rb').read())(2))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"6"


def test_modules_that_import_each_other_arrive_with_their_globals_shared():
    write(
        {
            "kit/a.py": "import kit.b\nn = 0\ndef count():\n global n\n n += kit.b.step",
            "kit/b.py": "import kit.a\nstep = 2\ndef run():\n kit.a.count()\n return kit.a.n",
        }
    )
    run = UserCode("kit.b:run").load()
    assert (unpack(pack(run))(), sys.modules["kit.a"].n) == (2, 0)


def test_unpicklable_global_of_a_sibling_is_named_if_it_is_used():
    bowl = "import locks\n" + BOWL.replace("return", "return locks.guard and")
    write({"bowl.py": bowl, "locks.py": "import threading\nguard = threading.Lock()"})
    with pytest.raises(InputError, match="`guard`, a lock, cannot be pickled"):
        plan_of("problem=python", "problem.target=bowl:Bowl")


def test_engine_that_is_made_on_first_use_never_travels():
    lazy = "    @functools.cached_property\n    def engine(self): return threading.Lock()\n"
    verify = "    def verify(self, solution): return self.engine and 0"
    write({"bowl.py": f"import functools, threading{BOWL}{lazy}{verify}"})
    plan = plan_of("problem=python", "problem.target=bowl:Bowl")
    plan.case.verify({"x0": 1, "x1": 1, "x2": 1})
    case = unpack(pack_job(plan.config, plan.case)).case
    assert case.verify({"x0": 1, "x1": 1, "x2": 1}).objective == 0


def test_users_operator_is_stored_with_its_hash():
    write(STUDY)
    keys = ("problem=python", "problem.target=study:Bowl")
    stored = describe(plan_of(*keys, "algorithm.breeding._target_=study.Blend").config)
    target = stored["algorithm"]["breeding"]["_target_"]
    write({"study.py": STUDY["study.py"].replace("0.5", "0.25")})
    with pytest.raises(InputError, match=r"study\.Blend has changed"):
        plan_of(*keys, f"algorithm.breeding._target_={target}")


@pytest.mark.parametrize(
    ("target", "text", "words"),
    [
        ("mine", BOWL, "module:name"),
        ("mine.py", BOWL, "module:name"),
        ("mien:Bowl", BOWL, "no module mien.*Did you mean mine"),
        ("sub/mine.py:Bowl", BOWL, "no file .*sub/mine.py"),
        ("mine:bowl", BOWL, "mine.py has no bowl. Did you mean Bowl"),
        ("mine:Bowl", "x = 1\nimport not_there", "mine.py, line 2: .*No module named 'not_there'"),
        ("mine:Bowl", "x = 1\ndef f(:", "mine.py, line 2: .*SyntaxError"),
        ("mine:Bowl", "import sys\nsys.exit(0)", "mine.py, line 2: .*SystemExit"),
        ("mine:f", "def f(X): return X", "mine.py, line 1: .*return an object with evaluate"),
        ("mine:f", "def f(): pass", "mine.py, line 1: mine:f gives None"),
        ("mine:Bowl", BOWL.replace("bounds", "limits"), "mine.py, line 3: .*no `space`"),
        ("mine:Bowl", BOWL.replace("(-5, 5)", "(5, -5)"), "line 3: .*x0: bounds must be"),
        ("mine:Bowl", BOWL.replace("[(-5, 5)] * 3", "(-5, 5)"), "line 3: .*not a pair"),
        ("mine:Bowl", BOWL.replace("self, X", "X"), r"line 9: evaluate is called as evaluate\(X"),
        ("mine:Bowl", BOWL.replace("= centre", "= {}[centre]"), "line 7: .*KeyError"),
        (
            "mine:Bowl",
            BOWL.replace("= centre", "= __import__('threading').Lock()"),
            "mine.py, line 3: `centre`, a lock, cannot be pickled",
        ),
    ],
)
def test_faulty_target_is_refused_with_its_place(target, text, words):
    write({"mine.py": text})
    with pytest.raises(InputError, match=words):
        plan_of("problem=python", f"problem.target={target}")


def test_exception_of_the_users_code_stays_reachable():
    write({"mine.py": "{}['key']"})
    with pytest.raises(InputError) as caught:
        plan_of("problem=python", "problem.target=mine:Bowl")
    assert isinstance(caught.value.__cause__, KeyError)
