import numpy as np
import pytest

from noa_opf.errors import InputError
from noa_opf.formats.matlab.m_file import read_m

A = "a = [1 2 3; 4 5 6];"
SCRIPTS = [
    ("x = [1 -2]", [[1, -2]]),
    ("x = [1 - 2]", [[-1]]),
    ("x = [1-2 +3]", [[-1, 3]]),
    ("x = [1, 2,\n 3, 4,\n]", [[1, 2], [3, 4]]),
    ("x = [1 2 ... more\n3]", [[1, 2, 3]]),
    ("x = [1 ...\n-2]", [[1, -2]]),
    ("x = [1 2 % ] ;\n % 9 9\n 3 4]", [[1, 2], [3, 4]]),
    ("x = [1 2;\n  %{\n 9 9;\n  %}\n 3 4]", [[1, 2], [3, 4]]),
    ("x = 1\n%{\n%{\n%}\nx = 2\n%}", [[1]]),
    ("x = 1 %{\nx = 2", [[2]]),
    ("x = [Inf -Inf 1e3 .5 5. 1d2 1E-1]", [[np.inf, -np.inf, 1000, 0.5, 5, 100, 0.1]]),
    ("x = [50/4 6/sqrt(4) (1 + 2)*2 1/0]", [[12.5, 3, 6, np.inf]]),
    ("x = [-2^2, 2^-1, 2^3^2, 2*3^2, 8/2/2, 1-2-3, -2^-2]", [[-4, 0.5, 64, 18, 2, -4, -0.25]]),
    ("x = 2.*[1 2].^2./2", [[1, 4]]),
    ("x = [1:3, 10:-5:0, 3:1]", [[1, 2, 3, 10, 5, 0]]),
    ("x = numel(0:0.1:0.3)", [[4]]),
    ("x = 1:2+1", [[1, 2, 3]]),
    ("y = [1 2]; x = [y' y']", [[1, 1], [2, 2]]),
    ("y = 2; x = [y (1) y(1)]", [[2, 1, 2]]),
    ("x = [1 2] * [3; 4]", [[11]]),
    ("x = round([0.5 1.5 -2.5])", [[1, 2, -3]]),
    ("x = sin(acos(1)) + cos(pi)", [[-1]]),
    (A + "x = a(end, [1 end-1])", [[4, 5]]),
    (A + "x = a(:)'", [[1, 4, 2, 5, 3, 6]]),
    (A + "x = a([2 3])", [[4, 2]]),
    (A + "x = a(a > 2)", [[4], [5], [3], [6]]),
    (A + "x = a(a(:, 1) == 4 & ~isinf(a(:, 2)), 2:end)", [[5, 6]]),
    (A + "x = find(a(:, 3) ~= 3 | a(:, 1) < 0)", [[2]]),
    (A + "x = [size(a), size(a, 1), length(a), sum(a), max(a(:))]", [[2, 3, 2, 3, 5, 7, 9, 6]]),
    (A + "x = min(a, 2)", [[1, 2, 2], [2, 2, 2]]),
    (A + "x = [a, zeros(2, 1); ones(1, 4)]", [[1, 2, 3, 0], [4, 5, 6, 0], [1, 1, 1, 1]]),
    ("x = repmat([1 2], 2, 1)", [[1, 2], [1, 2]]),
    (A + "x = a; a(1, 1) = 9", [[1, 2, 3], [4, 5, 6]]),
    (A + "s.a = a; t = s; s.a(1) = 9; x = t.a(1)", [[1]]),
    (A + "x = a; x(:, [1 2]) = x(:, [2 1])", [[2, 1, 3], [5, 4, 6]]),
    (A + "x = a; x(end + 1, :) = [7; 8; 9]", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    (A + "x = a; x(1, 5) = 7", [[1, 2, 3, 0, 7], [4, 5, 6, 0, 0]]),
    (A + "x = a; x(x > 4) = 0", [[1, 2, 3], [4, 0, 0]]),
    (A + "x = a; x([], 1) = 0", [[1, 2, 3], [4, 5, 6]]),
    (A + "x = a; x(1, :) = []; x(:, 2) = []", [[4, 6]]),
    ("x = []; x(end + 1, :) = [1 2]; x(3) = 5", [[1, 2, 5]]),
    ("x = [1 2] > 1; x(1) = 5", [[1, 1]]),
    ("x = 1; x *= 3 # Octave", [[3]]),
    ("x = 1; if 0, x = unknown(1); end", [[1]]),
    ("if 0\n x = 1\nelseif [1 0]\n x = 2\nelse\n if 1 x = 3; end\nend", [[3]]),
    ("x = [1 || unknown, 0 && unknown, 1 && 0]", [[1, 0, 0]]),
    ("x = 1; if 1, return, end; x = 2", [[1]]),
    ("n = {'a; 100% [b', \"it's }\"; 'it''s' {1}}; n{2} = 'c'; x = 1", [[1]]),
    ("n = {\n 'a';\n '}' % }\n 'b'\n};\nx = 1", [[1]]),
    ("x = 0; for k = 1:4, x = x + k; end", [[10]]),
    (A + "x = []; for (c = a) x = [x; c']; endfor", [[1, 4], [2, 5], [3, 6]]),
    ("x = 0; for k = [1; 2], x = x + 1; end, for k = [], x = 9; end", [[1]]),
    ("x = []; r = 1:3; for k = r, r(3) = 9; x(end + 1) = k; k = 0; end", [[1, 2, 3]]),
    ("x = []; for i = 1:3, for j = 1:3, if j > i, break, end, x = [x j]; end, end", [[1, 1, 2, 1, 2, 3]]),
    ("x = 0; for k = 1:5, if mod(k, 2), continue, end, x = x + k; end", [[6]]),
    ("for x = 1:5, if x == 2, return, end, end, x = 9", [[2]]),
    ("x = 1; while x < 9, x = 2 * x; end", [[16]]),
    ("x = [mod([-1 5], 3), mod(2, 0), ismember([1 2], [2 3])]", [[2, 2, 2, 0, 1]]),
    ("s.a = 1; s.b = 2; s = rmfield(s, 'a'); x = [isfield(s, 'a') isfield(s, 'b')]", [[0, 1]]),
    ("clear all; clc; format long; x = 1; x, disp(x); fprintf('%d\\n', x)", [[1]]),
    ("[~, ~, REF] = idx_bus; x = REF", [[3]]),
    ("[a, b, c, d, e, f, g, h, i, j, k, x] = idx_brch()", [[14]]),
    (
        "define_constants; c = idx_dcline; x = [VMIN PC1 MU_PMAX ANGMAX NCOST c.LOSS1]",
        [[13, 11, 22, 13, 4, 17]],
    ),
]


@pytest.mark.parametrize(("script", "expected"), SCRIPTS)
def test_statements_mean_what_they_do_in_matlab(script, expected):
    np.testing.assert_array_equal(
        read_m(script.encode())["x"].astype(float), np.array(expected), strict=False
    )
    assert read_m(script.encode())["x"].shape == np.shape(expected)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("system('ls')", "never run"),
        ("x = eval('1')", "eval is not a variable, nor a function"),
        ("s.note = eval('1')", "eval is not a variable, nor a function"),
        ("disp(evalc('x = 1'))", "never run"),
        ("load other.mat", "never run"),
        ("my_script", "never run"),
        ("!ls", "ls is not a variable"),
        ("switch 1, end", "`switch` statements"),
        ("for k = 1:3, x = k;", "this `for` has no `end`"),
        ("break", "outside a loop"),
        ("x = 1,5", "decimal comma"),
        ("1 2 3;", "unexpected '2'"),
        ("s.a = 1 s.bus = 2", "unexpected 's'"),
        ("s.a = unknown(1); x = 2 * s.a", "line 4 could not read (unknown is not a variable"),
        ("s.a = 1i; s.bus = s.a", "line 4 could not read (cannot read '1i')"),
        ("s.bus = [1 'a']", "numbers are needed here, not text"),
        ("x = 1; clear x; z = x", "x is not a variable"),
        ("x = [1 2", "never closed; is the file cut short"),
        ("x = [1 2)", "never closed"),
        ("x = 1]", "closes nothing"),
        ("x = 'abc", "quotation is never closed"),
        ("%{\nx = 1", "block comment is never closed"),
        ("if 1\nx = 1", "has no `end`"),
        ("end", "unexpected 'end'"),
        ("x = 1 2", "unexpected '2'"),
        ("x = [1,,2]", "unexpected ','"),
        ("x = [1.2.3]", "unexpected"),
        ("x = [1 \N{MINUS SIGN}2]", "cannot read '\N{MINUS SIGN}'"),
        ("x = 12kV", "cannot read '12kV'"),
        ("x = [1 2; 3 4; 5]", "this row has 1 columns, but others have 2"),
        ("x = [[1; 2] 3]", "differ in height"),
        ("x = [1 2] + [1 2 3]", "sizes 1x2 and 1x3"),
        ("x = [1 2] * [1 2]", "cannot multiply"),
        ("x = 1 / [1 2]", "./ works cell by cell"),
        ("x = 'a' + 1", "not text"),
        ("x = sqrt(1, 2)", "not supported with 2 arguments"),
        ("x = zeros(-1, 2)", "whole numbers"),
        (A + "x = a(3, 1)", "subscript 3 is beyond a 2x3 matrix"),
        (A + "x = a(0, 1)", "whole numbers from 1"),
        (A + "x = a(1, 1, 1)", "one or two subscripts"),
        (A + "a(:, 1) = [1 2 3]", "cannot put 1x3 numbers into 2x1 places"),
        (A + "a(1, 1) = []", "whole rows or columns"),
        (A + "a.b = 1", "a is not a struct"),
        ("s.a = 1; x = s.b", "s.b is not defined"),
        ("s(2).a = 1", "array of structs"),
        ("[a, b] = size(1)", "cannot take 2 values from size"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(script, cause):
    with pytest.raises(InputError) as refusal:
        read_m(f"% one\ny = ...\n 2;\n{script}".encode())
    assert str(refusal.value).startswith("line 4: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("x = 1:1e12", "at most 10,000,000 numbers"),
        ("x = 1:Inf", "at most 10,000,000 numbers"),
        ("x = zeros(1e6)", "at most 10,000,000 numbers"),
        ("x = (1:1e5)' + (1:1e5)", "at most 10,000,000 numbers"),
        ("x = repmat(1:1e4, 1e4, 1)", "at most 10,000,000 numbers"),
        ("x(1e6, 1e6) = 1", "at most 10,000,000 numbers"),
        ("x = 1;" + "x = [x x];" * 40, "at most 10,000,000 numbers"),
        ("x = ones(2000); x = x * x", "compute more than"),
        ("x = 1:1e6;" + "x = x + 1;" * 200, "compute more than"),
        ("s.a = 1;" + "s.a = s; s.b = s;" * 19, "compute more than"),
        ("while true, end", "compute more than"),
        ("for k = 1:Inf, end", "at most 10,000,000 numbers"),
        ("for i = 1:1e4, for j = 1:1e4, end, end", "compute more than"),
        ("x = zeros(1e6, 0); while 1, y = x(:, []); end", "compute more than"),
        ("s.unused = 1:1e12", "at most 10,000,000 numbers"),
        ("for k = 1\n" * 5000, "nested more than"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested more than"),
        ("x = " + "-" * 5000 + "1", "nested more than"),
        ("if 1\n" * 5000, "nested more than"),
        ("s.a = 1;" + "s.a = s;" * 5000, "nested more than"),
    ],
    ids=range(20),
)
def test_a_short_file_cannot_demand_unbounded_work(script, cause):
    with pytest.raises(InputError, match=cause):
        read_m(script.encode())


def test_too_many_symbols_are_refused():
    with pytest.raises(InputError, match="more than 1,000,000 table rows and symbols"):
        read_m(b"%\n" * 500_001)


def test_a_loop_may_visit_every_row_of_a_large_table():
    loop = "x = ones(10000, 13); for k = 1:size(x, 1), x(k, 3) = size(x, 2) * x(k, 3); end"
    assert (read_m(loop.encode())["x"][:, 2] == 13).all()


def test_a_long_sum_is_not_nesting():
    assert read_m(("x = 1" + " + 1" * 5000).encode())["x"] == 5001


def test_an_edit_to_one_entry_does_not_count_as_copying_the_table():
    edits = "".join(f"x({row}, 2) = 1;\n" for row in range(1, 1001))
    assert read_m(f"x = zeros(100000, 20);\n{edits}".encode())["x"].sum() == 1000
