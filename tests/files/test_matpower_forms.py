"""The same case, however it is written, gives the same net."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import pp_reserve as ppr
from pp_reserve.files.matpower import script
from pp_reserve.files.matpower.case import read_case
from pp_reserve.files.matpower.literals import CONSTANTS, Unreadable, table
from tests.files.matpower import HERE, PLAIN, as_text, random_case, triangle

TABLES = ("bus", "gen", "branch", "gencost")
NEXT_LINE = PLAIN.count("\n") + 1


@pytest.fixture
def path(tmp_path):
    return tmp_path / "grid.m"


def assert_holds(path, expected):
    case = read_case(path)
    assert case.base_mva == expected["baseMVA"]
    for name in TABLES:
        np.testing.assert_array_equal(getattr(case, name).values, expected[name])


@pytest.mark.parametrize("seed", range(60))
def test_random_cases_in_random_forms_are_read_back(path, seed):
    rng, case = np.random.default_rng(seed), random_case(seed)
    gap = rng.choice([" ", "\t", ",", " , ", " \t ", " ...\n  ", ", ... it's 5% ]\n", "...\n% ;\n "])
    end = rng.choice([";\n", "\n", "; ", ",;\n\n", "; % Umspannwerk Süd's [old] row; 1 2\n", "\n%{\n1 2;\n%}\n"])
    text = as_text(case, gap, end).replace("mpc", rng.choice(["mpc", "grid_1"])) + rng.choice(["", "end", "return;\n"])
    text = (rng.choice(["", "% é\n\n"]) + text).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "latin-1", "utf-16"])))
    assert_holds(path, case)
    if seed < 3:
        ours = ppr.read_grid(path)
        path.write_text(as_text(case))
        for name, value in ppr.read_grid(path).items():
            if isinstance(value, pd.DataFrame) and len(value):
                pd.testing.assert_frame_equal(ours[name], value)


def test_stray_bytes_leave_the_rest_as_it_is(path):
    path.write_bytes(b"\xef\xbb\xbf% \0\n" + PLAIN.encode() + b"mpc.bus_name = {'S\xc3\xbcd', 'S\xfcd', 'c'};")
    assert ppr.read_grid(path).bus.description.tolist() == ["Süd", "Süd", "c"]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("1 -2 +3", [1, -2, 3]),
        ("1 - 2 3-1 4 + 1", [-1, 2, 5]),
        ("1/4 1 / 4 2 * -3 6./3", [0.25, 0.25, -6, 2]),
        ("-2^2 2^-1 (1 -3) 12/sqrt( 9 )", [-4, 0.5, -2, 4]),
        ("Inf -Inf 1/0 007 1d2 .5 5. 1E+2", [np.inf, -np.inf, np.inf, 7, 100, 0.5, 5, 100]),
        ("1, - 2, pi", [1, -2, np.pi]),
    ],
)
def test_cells_are_parted_and_computed_as_in_matlab(text, row):
    assert table(text, CONSTANTS).tolist() == [row]


@pytest.mark.parametrize("text", ["1_000", "0x10", "2i", "1:3", "2^3^2", "sqrt(-1)", "1.2.3", "infinity", "rand(1)"])
def test_other_cells_are_not_guessed_at(text):
    with pytest.raises(Unreadable):
        table(text, CONSTANTS)


@pytest.mark.parametrize(
    "more",
    [
        "mpc.bus_name = {'50% ]; mpc.bus(1) = 0'; 'it''s ...'; \"c\"};",
        "define_constants;\nn = size(mpc.gen', 2); mpc.own = zeros(n, 1); mpc.own(1) = mpc.gen(1, PMAX);",
        "for i = 1:2\n  if mpc.gen(i, 8) == 1, mpc.on(i) = 1; else, error('off'); end\nend",
        "[PQ, PV, ...\n REF] = idx_bus; fprintf('%d\\n', 3)",
        "base = 50; mpc.baseMVA = 2 * base; cost = mpc.gencost; mpc.gencost = [2 2; 0 0; 0 0; 2 2; 10 30; 0 0]';",
        "mpc.gencost(1, 5) = 0; mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];",
        "return\nmpc.baseMVA = 1;",
        "function mpc = other\nmpc.baseMVA = 1;",
        "%{\n%{\n%}\nmpc.baseMVA = 1;\n%}",
    ],
)
def test_code_that_leaves_the_data_alone_is_no_reason_to_refuse(path, more):
    path.write_text(PLAIN + more)
    assert_holds(path, triangle())


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(1.1, mpc);",
        "x = 1; mpc.bus(:, 3) = 0;",
        "mpc.gen = [mpc.gen; mpc.gen];",
        "mpc.branch (2, :) = [];",
        "mpc.baseMVA *= 2;",
        "mpc.baseMVA++;",
        "mpc.('bus')(3, 3) = 1;",
        "mpc(1).baseMVA = 1;",
        "[x, mpc.gen] = deal(1, 2);",
        "if rand > 0.5, mpc.baseMVA = 10; end",
        "if rand > 0.5 mpc.baseMVA = 10; end",
        "if rand > 0.5, return; end; mpc.baseMVA = 10;",
        "x = rand; mpc.baseMVA = x;",
        "eval('mpc.baseMVA = 1');",
        "x = evalc('mpc.baseMVA = 1');",
        "more_units;",
        "if rand > 0.5, else more_units; end",
        "load other.mat",
        "mpc.dcline = make_links();",
    ],
)
def test_code_that_may_change_the_data_is_refused_with_its_line(path, code):
    path.write_text(PLAIN + code)
    with pytest.raises(ppr.InvalidMarket, match=f"line {NEXT_LINE} .*code.* not run.* savecase"):
        read_case(path)


def test_the_small_file_with_code_is_refused():
    with pytest.raises(ppr.InvalidMarket, match=r"line 23 .*scale_load"):
        ppr.read_grid(HERE / "scaled_by_code.m")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            "mpc.gencost = [2 0 0 ...\n 2 10 0\n2 0 0 2 3O 0];",
            f"line {NEXT_LINE + 2} in mpc.gencost: '3O' is no number",
        ),
        ("mpc.gencost = [\n2 0 0 2 10 0\n2 0 0 2 30];", f"line {NEXT_LINE + 2} .* row 2 has 5 values"),
        ("mpc.gencost = [\n2 0 0 2 10 0\n2 0 0", f"line {NEXT_LINE} opens a bracket"),
    ],
)
def test_a_slip_is_refused_with_its_line(path, more, message):
    path.write_text(PLAIN + more)
    with pytest.raises(ppr.InvalidMarket, match=message):
        read_case(path)


@pytest.mark.parametrize("header", ["function [baseMVA, bus, gen, branch, areas, gencost] = old\n", ""])
def test_version_1_has_results_where_version_2_has_angle_limits(path, header):
    case = triangle()
    case["gen"], case["branch"][:, 11:] = case["gen"][:, :10], [-3, 3]
    path.write_text(header + as_text(case).split("\n", 2)[2].replace("mpc.", ""))
    assert ppr.run_market(ppr.read_grid(path)).expected_cost == pytest.approx(2700)


@pytest.mark.parametrize("name", ["mpc", "my_case", None])
@pytest.mark.parametrize("kind", [np.float64, np.int16, np.uint8, scipy.sparse.csc_array])
def test_a_mat_file_may_have_any_struct_or_none_with_single_rows_and_whole_numbers(tmp_path, name, kind):
    case = {
        "bus": np.array([[7, 3, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1, 1], [9, 1, 150, 0, 0, 0, 1, 1, 0, 220, 1, 1, 1]]),
        "gen": np.array([[7, 0, 0, 0, 0, 1, 100, 1, 200, 0]]),
        "branch": np.array([[7, 9, 0, 1, 0, 250, 0, 0, 0, 0, 1, 0, 0]]),
        "gencost": np.array([[2, 0, 0, 2, 10, 0]]),
    }
    fields = {key: kind(values) for key, values in case.items()}
    fields |= {"baseMVA": 100, "version": "2", "bus_name": np.array([["North"], ["South"]], dtype=object)}
    scipy.io.savemat(tmp_path / "GRID.MAT", {name: fields, "other": 1} if name else fields, appendmat=False)
    assert_holds(tmp_path / "GRID.MAT", {"baseMVA": 100, **case})
    if kind is np.uint8:
        net = ppr.read_grid(tmp_path / "GRID.MAT")
        assert net.bus.description.to_dict() == {6: "North", 8: "South"}
        assert ppr.run_market(net).expected_cost == pytest.approx(1500)


def test_a_mat_file_that_is_in_doubt_is_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "grid.mat", {"summer": triangle(), "winter": triangle()})
    with pytest.raises(ppr.InvalidMarket, match="several cases: summer, winter"):
        ppr.read_grid(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file" + bytes(600))
    with pytest.raises(ppr.InvalidMarket, match="-v7"):
        ppr.read_grid(path)


def test_past_the_limits_nothing_is_parsed(path, monkeypatch):
    monkeypatch.setattr(script, "table", None)
    with path.open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ppr.InvalidMarket, match="limit of 200,000,000"):
        ppr.read_grid(path)
    path.write_text("mpc.bus = [" + "1;" * 2_000_001 + "]")
    with pytest.raises(ppr.InvalidMarket, match="limit of 2,000,000 rows"):
        ppr.read_grid(path)
    monkeypatch.setattr(script, "MAX_FILE_CELLS", 100)
    path.write_text("mpc.bus = [" + "1.0," * 101 + "]")
    with pytest.raises(ppr.InvalidMarket, match="cells"):
        ppr.read_grid(path)
