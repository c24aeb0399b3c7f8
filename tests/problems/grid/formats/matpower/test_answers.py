from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.grid.network import Changes
from support.made_nets import read_saved
from support.matpower_files import ANSWER, CLEAN_TEXT, FIXTURES, assert_holds_answer

ONE_OUTPUT = Changes(p_mw=np.array([np.nan, 81.25, np.nan]))
STATEMENTS = [
    "mpc.gen(:, PG) = mpc.gen(:, PG) / 1e3;",
    "mpc.gen(:, [PG QG]) = 2 * mpc.gen(:, [PG QG]) + 3;",
    "mpc.gen(:, PG) = mpc.gen(:, PG) .^ 2;",
    "mpc.gen(:, VG) = 1;",
    "mpc.gen(:, PMAX) = 2 * mpc.gen(:, PG);",
    "mpc.gen = mpc.gen([1 3 2], :);",
    "mpc.branch(mpc.branch(:, BR_STATUS) == 0, :) = [];",
    "mpc.branch(end + 1, :) = mpc.branch(1, :);",
    "mpc.bus(:, BS) = mpc.bus(:, BS) * 100;",
    "other = mpc; mpc = other;",
]


def solved_text(folder, content, changes):
    return read_saved(folder, content, "case.m").solved_files(changes)["solved.m"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("utf-8", ""), ("utf-8", "\ufeff"), ("latin-1", ""), ("utf-16-le", "\ufeff")],
)
def test_only_the_changed_number_is_replaced(tmp_path, encoding, mark, line_end):
    text = (FIXTURES / "typed_by_hand.m").read_text("latin-1").replace("Nord", "N\x81rd")
    text = mark + text.replace("\n", line_end)
    expected = text.replace("2, 70, 0,", "2, 81.25, 0,").encode(encoding)
    assert solved_text(tmp_path, text.encode(encoding), ONE_OUTPUT) == expected


def test_set_points_that_stay_keep_their_spelling(tmp_path):
    text = CLEAN_TEXT.replace("\t120\t0\t90", "\t1.20e2\t0\t90").replace("2\t70\t0", "2\t7 * 10\t0")
    changes = Changes(p_mw=np.array([120, 81.25, 35]))
    assert solved_text(tmp_path, text, changes).decode() == text.replace("7 * 10", "81.25")


def test_a_rescaled_column_gets_its_number_in_the_written_unit(tmp_path):
    text = CLEAN_TEXT.replace("2\t70\t0", "2\t70000\t0") + "mpc.gen(:, 2) = mpc.gen(:, 2) / 1e3;"
    assert solved_text(tmp_path, text, ONE_OUTPUT).decode() == text.replace("70000", "81250")


def test_a_column_that_is_set_later_gets_a_statement(tmp_path):
    text = f"{CLEAN_TEXT}mpc.gen(:, 2) = 0;\n"
    added = "\n%% Solved by hbmo\nmpc.gen(2, 2) = 81.25;\n"
    assert solved_text(tmp_path, f"{text}end\n", ONE_OUTPUT).decode() == f"{text}{added}end\n"


@given(
    st.lists(st.sampled_from(STATEMENTS), max_size=3, unique=True),
    st.sampled_from(["", " % no line end", "\nreturn\nmpc.bus = [];", " end"]),
)
def test_the_answer_reads_back_whatever_follows_the_tables(tmp_path, statements, ending):
    text = "\n".join([f"{CLEAN_TEXT}define_constants;", *statements]) + ending
    source = read_saved(tmp_path, text, "case.m")
    closed = np.arange(len(source.network.branches.ids)) != 2
    changes = replace(ANSWER, closed=closed)
    answer = read_saved(tmp_path, source.solved_files(changes)["solved.m"], "solved.m")
    assert_holds_answer(answer.network, source.network, changes)


def test_a_load_bus_with_a_set_voltage_comes_to_hold_it(tmp_path):
    text = CLEAN_TEXT.replace("\t2\t2\t25", "\t2\t1\t25")
    assert solved_text(tmp_path, text, Changes(vm_pu=np.full(3, 1.02))).decode() == CLEAN_TEXT


def test_costs_are_no_obstacle_where_they_play_no_part(tmp_path):
    text = f"{CLEAN_TEXT}mpc.gencost = [mpc.gencost; mpc.gencost];"
    assert read_saved(tmp_path, text, "case.m", costs=False).network.generators.costs is None
