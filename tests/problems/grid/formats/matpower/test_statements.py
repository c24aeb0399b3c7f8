"""The expected values follow from MATLAB's rules of syntax and precedence."""

import math

import numpy as np
import pytest

from hbmo_problems.grid.formats.matpower.interpreter import follow_statements
from hbmo_problems.grid.formats.matpower.tokens import StatementError


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 3]", [[-1, 3]]),
        ("[1- 2 +3]", [[-1, 3]]),
        ("[pi -pi (1 -2)]", [[math.pi, -math.pi, -1]]),
        ("[2 *3, 8 / 2/2]", [[6, 2]]),
        ("[1 ... rest ]\n-2]", [[1, -2]]),
        ("[1...\n2]", [[1, 2]]),
        ("[1,2,;\n\n3,4 % ] '\n]", [[1, 2], [3, 4]]),
        ("[1\n%{\n2\n %{\n3\n %}\n4\n%}\n5]", [[1], [5]]),
        ("[1\n%{ not a block\n2]", [[1], [2]]),
        ("[1\u00a02 # Octave\n]", [[1, 2]]),
        ("[1d3 1D-1 .5 2. 1e+2 -Inf]", [[1000, 0.1, 0.5, 2, 100, -math.inf]]),
        ("135/sqrt(3)", [[135 / math.sqrt(3)]]),
        ("[-2^2, 2^-1, 2^3^2, 1+2*3]", [[-4, 0.5, 64, 7]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1 2]' .* [1 10]", [[1, 10], [2, 20]]),
        ("[1:2+1, 9:-2:6, 3:1]", [[1, 2, 3, 9, 7]]),
        ("[zeros(2, 1) ones(2, 1)]", [[0, 1], [0, 1]]),
        ("max([1 5], 3)", [[3, 5]]),
    ],
)
def test_expression_has_its_matlab_value(expression, expected):
    value = follow_statements(f"mpc.x = {expression};").fields["x"]
    np.testing.assert_allclose(value, np.array(expected, float), rtol=1e-15, strict=True)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("mpc.x(:, [2 1]) = mpc.x / 2", [[1, 0.5], [2, 1.5]]),
        ("mpc.x(end, end - 1) = 9", [[1, 2], [9, 4]]),
        ("mpc.x(end + 1, :) = [5; 6]", [[1, 2], [3, 4], [5, 6]]),
        ("mpc.x(1, 3) = 7", [[1, 2, 7], [3, 4, 0]]),
        ("mpc.x = [mpc.x; 5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("mpc.x(1, :) = []", [[3, 4]]),
        ("mpc.x(:, 1) = []", [[2], [4]]),
        ("mpc.x = []; mpc.x(2, :) = [5 6]", [[0, 0], [5, 6]]),
        ("mpc.x(mpc.x(:, 1) > 1 & true, 2) = 0", [[1, 2], [3, 0]]),
        ("k = find(~(mpc.x(:, 2) == 4)); mpc.x(k, :) = size(mpc.x, 1)", [[2, 2], [3, 4]]),
        ("v = [7 8 9]; mpc.x = [v(end) v (1)]", [[9, 7, 8, 9, 1]]),
        ("copy = mpc; copy.x(1, 1) = 0", [[1, 2], [3, 4]]),
        ("[~, ~, ~, ~, ~, ~, QD] = idx_bus; mpc.x = QD", [[3]]),
        ("[a b c d e f g h i j k l] = idx_brch(); mpc.x = l", [[14]]),
        ("define_constants, mpc.x = [ANGMIN PC1 MU_PMAX COST VMIN]", [[12, 11, 22, 5, 13]]),
        ("mpc.n = {'it''s %', \"]\" 3}; mpc.n{2} = 'b'; disp('done'); clc", [[1, 2], [3, 4]]),
        ("return\nmpc.x = 0", [[1, 2], [3, 4]]),
    ],
)
def test_statement_has_its_matlab_effect(statements, expected):
    text = f"function mpc = f()\nmpc = struct();\nmpc.x = [1 2; 3 4];\n{statements}\nend"
    assert follow_statements(text).fields["x"].tolist() == expected


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("mpc = loadcase('other')", "loadcase is not a known"),
        ("system('touch x')", "never executed"),
        ("disp(eval('mpc.x = 0'))", "eval is not a known"),
        ("clear mpc", "never executed"),
        ("if true, mpc.x = 0; end", "`if` blocks"),
        ("for k = 1:2, end", "`for` blocks"),
        ("end; mpc.x = 0", "follows the `end`"),
        ("mpc.x(1, PD) = 0", "define_constants"),
        ("[a, b] = deal(1, 2)", "only idx_bus"),
        ("mpc.x += 1", "out of place"),
        ("mpc.x = mpc.x * mpc.x", "linear algebra"),
        ("mpc.x = sqrt(-1)", "not a real number"),
        ("mpc.x = 2i", "out of place"),
        ("mpc.x = [1.2.3]", "out of place"),
        ("mpc.x = [1,,2]", "out of place"),
        ("mpc.x = [2\t0,5\t3]", "decimal comma"),
        ("mpc.x = [1 'a']", "where a number must"),
        ("mpc.x = [1 2; 3; 4 5]", "1 entries where others"),
        ("mpc.x = \u22121", "U\\+2212"),
        ("mpc.x = 'open", "not closed"),
        ("mpc.x = [1 2\nmpc.y = [3];", "not closed before the statement on line 3"),
        ("%{\nmpc.x = 0", "block comment is not closed"),
        ("mpc.x(0, 1) = 1", "whole number"),
        ("mpc.x(:, 1) = [1 2 3]", "2 by 1 and the right side is 1 by 3"),
        ("y = mpc.x(3, 1)", "no row 3"),
        ("mpc.x(1, 1) = []", "whole rows"),
        ("y = 1:1e12", "too large"),
        ("y = -1e308:1e308", "too large"),
        ("y = zeros(1e300, 0)", "too large"),
        ("y = (1:1e5)' + (1:1e5)", "too large"),
        ("mpc.x(1e18, 1) = 1", "too large"),
        ("mpc.x(1e6, 1e6) = 1", "too large"),
        pytest.param("y = " + "(" * 5000, "nested", id="deep"),
    ],
)
def test_statement_that_is_not_followed_is_refused_at_its_line(statement, reason):
    with pytest.raises(StatementError, match=reason) as refusal:
        follow_statements(f"mpc.x = [1 2; 3 4];\n{statement}\n")
    assert refusal.value.line == 2


def test_long_and_deepest_expressions_do_not_exhaust_the_stack():
    deepest = "0||1&&0|1&1<=1:1+0*-(" * 32 + "1" + ")" * 32
    fields = follow_statements(f"mpc.x = {'-' * 2000}1{'+1' * 2000}; mpc.y = {deepest}").fields
    assert (fields["x"].item(), fields["y"].item()) == (2001, True)
