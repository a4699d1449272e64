"""Studies on a user's own scenarios, against HiGHS on the files as written."""

import csv
import json
import shutil
from collections import defaultdict
from html.parser import HTMLParser

import highspy
import numpy as np
import pytest
from scipy import optimize

import jaxmwu as mwu
from jaxmwu.bench.config import Config
from jaxmwu.bench.instances import list_cases
from tests.support.files import SAMPLES, VALUES, run

HEAD = 'data_dir = "."\ncompile_cache = false\nconvergence = false\nsave_tables = true\n'
FINE = "[sweep]\neps = 1e-6\nprecision = 'float64'\n"


@pytest.fixture
def study(root, tmp_path, capsys, monkeypatch):
    """Runs instances beside the demo's files, and gives the exit status and what was printed."""
    shutil.copytree(root / "configs/study", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run_study(instance, rest=FINE, *options, **files):
        for name, text in files.items():
            (tmp_path / ".".join(name.rsplit("_", 1))).write_text(text, "utf-8")
        (tmp_path / "study.toml").write_text(f"{HEAD}{rest}[[instances]]\n{instance}\n")
        return run(capsys, "run", "study.toml", "-o", "out", *options)

    return run_study


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def results():
    return rows_of("out/results.csv")


def saved(kind):
    return rows_of(f"out/{results()[0][kind]}")


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.texts = [], []
        with open("out/report.html", encoding="utf-8") as file:
            self.feed(file.read())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, text, count):
        return self.texts[self.texts.index(text) + 1 :][:count]


def by_highs(path, rhs=(), costs=()):
    """The optimum and the duals by name, with these right-hand sides and costs."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    lp = highs.getLp()
    for name, value in dict(rhs).items():
        row = lp.row_names_.index(name)
        limits = lp.row_lower_[row], lp.row_upper_[row]
        highs.changeRowBounds(row, *(value if np.isfinite(limit) else limit for limit in limits))
    for name, value in dict(costs).items():
        highs.changeColCost(lp.col_names_.index(name), value)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None, None
    return highs.getObjectiveValue(), dict(
        zip(lp.row_names_, highs.getSolution().row_dual, strict=True)
    )


def least_peak(arcs, traffic):
    """The least maximum utilisation by the textbook LP, with a flow for each pair."""
    nodes = sorted({node for arc in arcs for node in arc[:2]})
    incidence = np.array(
        [[(node == tail) - (node == head) for tail, head, _ in arcs] for node in nodes]
    )
    supply = [amount * ((node == a) - (node == b)) for a, b, amount in traffic for node in nodes]
    balance = np.kron(np.eye(len(traffic)), incidence)
    loads = np.c_[np.tile(np.eye(len(arcs)), len(traffic)), [-arc[2] for arc in arcs]]
    cost = np.r_[np.zeros(balance.shape[1]), 1]
    found = optimize.linprog(
        cost, loads, np.zeros(len(arcs)), np.pad(balance, ((0, 0), (0, 1))), supply
    )
    return found.fun if found.success else np.inf


def triples(path):
    return [(a, b, float(value)) for a, b, value in (row.values() for row in rows_of(path))]


def test_many_named_scenarios_agree_with_highs_and_resume(study, tmp_path):
    draws = np.random.default_rng(0).uniform(0.5, 1.6, (300, 4)) * [400, 150, 2500, 30]
    orders = "".join(f"s{at},{a},{b},{c}\n" for at, (a, b, c, _) in enumerate(draws))
    prices = "".join(f"s{at},{draws[at, 3]}\n" for at in reversed(range(300)))
    instance = 'files = "plan.lp"\nscenarios = { rhs = "o.csv", c = "p.csv" }'
    files = {
        "o_csv": f"scenario,chairs,tables,wood\n{orders}",
        "p_csv": f"scenario,make_chairs\n{prices}",
    }
    assert study(instance, "[sweep]\neps = 1e-6\n", **files)[0] == 0
    binding = defaultdict(list)
    for at, (row, x, y) in enumerate(
        zip(results(), saved("variables"), saved("duals"), strict=True)
    ):
        chairs, tables, wood, price = draws[at]
        rhs = {"chairs": chairs, "tables": tables, "wood": wood}
        optimum, duals = by_highs("plan.lp", rhs, {"make_chairs": price})
        assert row["scenario"] == x.pop("scenario") == y.pop("scenario") == f"s{at}"
        assert row["member"] == str(at) and row["verified"] == "True"
        if optimum is None:
            assert row["status"] == "INFEASIBLE" and not any(x.values())
            continue
        x = np.array(list(x.values()), float)
        assert float(row["objective"]) == pytest.approx(optimum, 1e-5)
        assert x @ [price, 70, 55, 140, 12] == pytest.approx(optimum, 1e-5)
        assert x[:2] + x[2:4] == pytest.approx([chairs, tables], 1e-5)
        assert {name: float(value) for name, value in y.items()} == pytest.approx(duals, abs=1e-2)
        for name in (name for name, dual in duals.items() if abs(dual) > 1e-6):
            binding[name].append(duals[name])
    solved, page = sum(row["status"] == "SOLVED" for row in results()), Page()
    assert f"Of 300 scenarios: {solved} solved, {300 - solved} infeasible." in page.text
    worst = max(
        (row for row in results() if row["status"] == "SOLVED"),
        key=lambda row: float(row["objective"]),
    )
    assert page.after("Worst scenarios", 4)[2:] == [
        worst["scenario"],
        f"{float(worst['objective']):.6g}",
    ]
    for name, prices in binding.items():
        count, price = page.after(name, 2)
        assert count == f"{len(prices)} of {solved}" and float(price) == pytest.approx(
            np.mean(prices), 1e-2
        )
    assert "Speed" not in page.texts and "seconds" not in page.text.partition("Environment")[0]

    first, second = sorted(
        tmp_path.glob("out/jobs/*.json"), key=lambda path: "part" in json.loads(path.read_text())
    )
    before, stamp = saved("duals"), first.stat().st_mtime_ns
    second.unlink()
    assert "1 of 2 jobs are done" in study(instance, "[sweep]\neps = 1e-6\n")[2]
    assert saved("duals") == before and first.stat().st_mtime_ns == stamp
    assert (
        "input files"
        in study(instance, "[sweep]\neps = 1e-6\n", p_csv="scenario,overtime\ns1,3\n")[2]
    )


@pytest.mark.parametrize("duplex", [True, False])
def test_each_link_fails_under_each_traffic_matrix(study, tmp_path, duplex):
    with open("links.csv", "a") as file:
        file.write(
            "Port,Mill,10\n" + ("Peak,Far,50\n" if duplex else "Mill,Port,60\nPeak,Lake,30\n")
        )
    (tmp_path / "traffic/morning.csv").write_text(
        f"source,target,demand\nPort,{'Far' if duplex else 'Peak'},9\n"
    )
    (tmp_path / "traffic/night.csv").unlink()
    read = f"read = {{ demands = 'traffic', duplex = {str(duplex).lower()} }}"
    options = "--set", "save_tables=[variables,paths]"
    assert study(f'files = "links.csv"\nlink_failures = "each"\n{read}', FINE, *options)[0] == 0
    links = triples("links.csv")
    lost = (
        [[at] for at in range(len(links))]
        if duplex
        else [[0, 13], *([at] for at in range(1, 9)), [9, 14], [10], [11], [12]]
    )
    assert len(results()) == 2 * len(lost) and len(
        {row["scenario"] for row in results()}
    ) == 2 * len(lost)
    paths = defaultdict(lambda: defaultdict(float))
    for path in saved("paths"):
        paths[path["scenario"]][path["source"], path["sink"]] += float(path["flow"])
    for at, (row, loads) in enumerate(zip(results(), saved("variables"), strict=True)):
        tail, head, _ = links[lost[at // 2][0]]
        matrix = ("evening.csv", "morning.csv")[at % 2]
        assert row["scenario"] == f"{row['failed_link']} down, {matrix}"
        assert row["failed_link"].startswith((f"{tail}--{head}", f"{tail}->{head}"))
        arcs = [
            (a, b, size * (link not in lost[at // 2])) for link, (a, b, size) in enumerate(links)
        ]
        arcs = [arc for a, b, size in arcs for arc in [(a, b, size), (b, a, size)][: 1 + duplex]]
        traffic = triples(f"traffic/{matrix}")
        peak = least_peak(arcs, traffic)
        assert float(row["max_utilisation"]) == pytest.approx(peak, 1e-5)
        if np.isfinite(peak):
            load, size = (
                np.array(list(loads.values())[1:], float),
                np.array([arc[2] for arc in arcs]),
            )
            assert (load[size > 0] / size[size > 0]).max() == pytest.approx(
                peak, 1e-5
            ) and not load[size == 0].any()
            carried = {pair: flow for pair, flow in paths[row["scenario"]].items() if flow}
            assert carried == pytest.approx({(a, b): amount for a, b, amount in traffic}, 1e-4)
    page = Page()
    assert "Some traffic is cut off" in page.text and page.tags.count("img") == 3
    if duplex:
        assert page.after("Failures that hurt most", 5)[3:] == ["Peak--Far", "cut off"]


def test_links_and_pairs_vary_by_name(study):
    links = "id,source,target,capacity\nL1,a,b,10\nL2,b,c,10\nL3,a,c,4\n"
    files = {
        "net_csv": links,
        "d_csv": "source,target,demand\na,c,7\nc,a,2\n",
        "u_csv": "scenario;l1;c -- b;a → c\nthin;1;;\nbig;20;20;0,5\n",
        "t_csv": "scenario,c->a\nbig,48\nonly here,28\n",
    }
    instance = 'files = "net.csv"\nread = { demands = "d.csv", duplex = true }\n'
    status, out, _ = study(
        instance + 'scenarios = { capacity = "u.csv", demand = "t.csv" }', **files
    )
    peaks = {row["scenario"]: float(row["max_utilisation"]) for row in results()}
    assert status == 0 and peaks == pytest.approx({"thin": 7 / 5, "big": 2, "only here": 2}, 1e-5)
    assert "u.csv changes nothing in the scenarios only here" in out


@pytest.mark.parametrize(
    ("field", "table", "message"),
    [
        (
            "rhs",
            "scenario,chiars\na,1\n",
            "line 1: there is no row 'chiars'. Did you mean 'chairs'?",
        ),
        ("c", "scenario,wood\na,1\n", "there is no variable 'wood'"),
        ("rhs", "name,wood\na,1\n", "no header with a column scenario"),
        ("rhs", "scenario,high\nwood,1\n", "Each scenario needs a row"),
        ("rhs", "scenario,wood,WOOD\na,1,2\n", "are the same row"),
        ("rhs", "scenario,wood\na,1\nA,2\n", "line 3: the scenario 'A' is in line 2 too"),
        ("rhs", "scenario,wood\n,1\n", "no scenario name"),
        ("rhs", "scenario,wood\na,10%\n", "line 2: the value for wood is '10%'"),
        ("rhs", 'scenario,wood\na,"1,800"\n', "read.decimal"),
        ("rhs", "scenario,wood,hours\na,1\n", "this row has 2 cells"),
        ("rhs", "scenario,wood\na,1,5\n", "this row has 3 cells"),
        ("rhs", "scenario,,wood\na,7,5\n", "no name in the header"),
        ("rhs", "scenario,wood\n", "no rows"),
        ("rhs", "scenario,wood\na,1\nb,2\nTotal,3\n", "line 4: this row adds up the others"),
        ("c", "scenario,overtime\na,inf\n", "not a finite number"),
        ("capacity", "scenario,wood\na,1\n", "no field 'capacity'. It has rhs, row_lower"),
    ],
)
def test_a_mistake_in_a_table_stops_the_run_before_it_begins(
    study, tmp_path, field, table, message
):
    status, _, err = study(f'files = "plan.lp"\nscenarios = {{ {field} = "t.csv" }}', t_csv=table)
    assert status == 2 and message in err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("saved_as", "options"),
    [
        (b"\xef\xbb\xbfOrders;;\r\n\r\nScenario;Wood;chairs;\r\n#1;1.800,5;;\r\n;;;\r\n", {}),
        ("scenario\twood\n#1\t1 800.5\n# a remark\n".encode("utf-16"), {}),
        (b',wood,scenario,Remarks\n0,"1,800.5",#1,dry year\n', {}),
        (b"scenario;wood\n#1;1800,500\n", {"decimal": ",", "encoding": "cp1252"}),
    ],
)
def test_a_table_however_it_was_saved(root, tmp_path, saved_as, options):
    (tmp_path / "t.csv").write_bytes(saved_as)
    instance = {"files": "plan.lp", "scenarios": {"RHS": str(tmp_path / "t.csv")}, "read": options}
    (case,) = list_cases(Config.model_validate({"instances": [instance]}), root / "configs/study")
    model = case.model()
    assert model.members == ["#1"] and model.problem.row_upper.tolist() == [
        [400, 150, 1300, 1800.5]
    ]


def test_a_constant_a_maximum_and_shifted_bounds_stay_in_the_file_s_terms(study):
    lp = "Maximize\n gain: 3 x + 2 y - 100\nSubject To\n a: x + y <= 50\n b: - x >= -30\n"
    lp += "Bounds\n y >= 5\nEnd\n"
    table = "scenario,a,b\nlow,40,\nhigh,,-44\n"
    assert study('files = "m.lp"\nscenarios = { rhs = "t.csv" }', m_lp=lp, t_csv=table)[0] == 0
    assert [float(row["objective"]) for row in results()] == pytest.approx([10, 44], 1e-5)
    assert [list(row) for row in saved("variables")] == [["scenario", "x", "y"]] * 2
    assert Page().after("Worst scenarios", 3)[2] == "low"
    shutil.rmtree("out")
    assert study('files = "m.lp"')[0] == 0
    (x,), (y,) = saved("variables"), saved("duals")
    assert [float(cell) for cell in (x["x"], x["y"], y["a"], y["b"])] == pytest.approx(
        [30, 20, 2, -1], 1e-3
    )


def test_perturbing_moves_both_sides_of_an_equality(root):
    instances = [
        {"files": "plan.lp", "perturb": {"field": "rhs"}},
        {"generator": {"kind": "assignment", "rows": 3}, "perturb": {"field": "rhs"}},
    ]
    config = Config.model_validate({"instances": instances, "sweep": {"batch_size": 5}})
    lp, mixed = (case.model().problem for case in list_cases(config, root / "configs/study"))
    assert (lp.row_lower == lp.row_upper).tolist() == [[True, True, False, False]] * 5
    assert (mixed.b_pack == mixed.b_cover).all() and len(np.unique(mixed.b_pack)) == 30
    assert len(np.unique(lp.row_upper)) == 20


def test_an_infeasible_batch_says_so_and_gets_no_speed_ratio(study):
    table = "scenario,wood\nnone,0\nlittle,10\n"
    rest = FINE + '[rivals]\nsolvers = "highs-simplex"\n[[instances]]\nfiles = "plan.lp"\n'
    _, out, _ = study(
        'name = "short"\nfiles = "plan.lp"\nscenarios = { rhs = "t.csv" }', rest, t_csv=table
    )
    page = Page()
    assert (
        "short: All 2 scenarios are infeasible." in out
        and "All 2 scenarios are infeasible." in page.texts
    )
    assert [bool(row["speedup_highs"]) for row in rows_of("out/batches.csv")] == [True, False]
    assert page.texts.index("short") < page.texts.index("Speed")


def test_names_that_look_like_html_or_formulas_stay_text(study):
    files = {
        "net_csv": "source,target,capacity\n=1+1,<img src=x>,5\n"
        "<img src=x>,$\\frac$,5\n=1+1,$\\frac$,1\n",
        "t_csv": "scenario,=1+1--$\\frac$\n<script>alert(1)</script>,2\n@SUM(A1),3\n",
    }
    instance = 'name = "../<b>"\nfiles = "net.csv"\nread.duplex = true\nlink_failures = "each"\n'
    options = "--set", "save_tables=[variables,duals,paths]"
    assert study(instance + 'scenarios.capacity = "t.csv"', FINE, *options, **files)[0] == 0
    page = Page()
    assert not {"script", "b"} & set(page.tags) and page.tags.count("img") == 3
    assert "=1+1--<img src=x> down, <script>alert(1)</script>" in page.texts
    for rows in (results(), *map(saved, ("variables", "duals", "paths"))):
        cells = [cell for row in rows for cell in (*row, *row.values())]
        assert "'=1+1--<img src=x> down, @SUM(A1)" in cells
        assert not any(cell.startswith(("=", "@", "+")) for cell in cells)


MODEL = """
import numpy as np
import jaxmwu as mwu
from helper import SHARE

def make(seed, batch_size=2, Size=3):
    gains = seed + np.arange(1, batch_size + 1)[:, None] * np.ones(Size)
    return mwu.Packing(np.ones((1, Size)), SHARE * Size, gains)

def named(seed, batch_size):
    return mwu.read_lp("plan.lp")

def broken(seed, batch_size):
    return 1 / 0

def other(seed, batch_size):
    return [1]
"""


def test_the_user_s_own_function_makes_the_problem(study):
    files = {"model_py": MODEL, "helper_py": "SHARE = 0.5\n"}
    instance = 'generator = { function = "model.py:make", Size = 30 }'
    assert study(instance, f"seeds = [0, 5]\n{FINE}", **files)[0] == 0
    assert [float(row["objective"]) for row in results()] == pytest.approx([15, 30, 90, 105], 1e-5)
    assert "input files" in study(instance, f"seeds = [0, 5]\n{FINE}", model_py=f"{MODEL}\n")[2]
    shutil.rmtree("out")
    assert study('generator.function = "model.py:named"\nscenarios.rhs = "orders.csv"')[0] == 0
    assert float(results()[0]["objective"]) == pytest.approx(by_highs("plan.lp")[0], 1e-5)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("model.py:broken", "model.py, line 14: ZeroDivisionError"),
        ("model.py:other", "other gave a list"),
        ("model.py:mkae", "there is no function 'mkae'. It has: broken, make"),
        ("model.make", 'must be like "model.py:make"'),
        ("nowhere.py:make", "there is no file"),
    ],
)
def test_mistakes_in_the_user_s_function(study, tmp_path, function, message):
    files = {"model_py": MODEL, "helper_py": "SHARE = 0.5\n"}
    status, _, err = study(f'generator.function = "{function}"', **files)
    assert status == 2 and message in err and not (tmp_path / "out").exists()


def test_every_kind_of_file_is_reported_in_its_own_terms(study):
    names = [name for name in VALUES if name != "edges.csv"]
    instances = [f"name = '{name}'\nfiles = '{SAMPLES / name}'\n" for name in names]
    options = "--set", "save_tables=[variables,duals,paths]"
    assert study("[[instances]]\n".join(instances), FINE, *options)[0] == 0
    expected = np.hstack([VALUES[name] for name in names])
    assert [float(row["objective"]) for row in results()] == pytest.approx(expected, 1e-5)
    assert all(rows_of(f"out/{row['variables']}") for row in results())
    assert set(names) < set(Page().texts)


@pytest.mark.parametrize(
    ("file", "field", "name", "value"),
    [
        ("triangle.sndlib", "capacity", "L1", 3),
        ("supply.min", "c", "1->3", 1.5),
        ("cover_by_rows.txt", "b", "1", 2),
        ("cover.mps", "c", None, 3),
    ],
)
def test_a_saved_dual_or_variable_is_the_slope_of_the_objective(study, file, field, name, value):
    name = name or mwu.read_lp(SAMPLES / file).variables[0]
    table = f"scenario,{name}\nbefore,{value}\nafter,{value + 0.01}\n"
    instance = f"files = '{SAMPLES / file}'\nscenarios.{field} = 't.csv'"
    assert study(instance, FINE.replace("1e-6", "1e-9"), t_csv=table)[0] == 0
    before, after = (float(row["objective"]) for row in results())
    first = saved("variables" if field == "c" else "duals")[0]
    slope = list(first.values())[1] if field == "capacity" else first[name]
    assert (after - before) / 0.01 == pytest.approx(float(slope), abs=1e-3)


def test_a_dry_run_runs_no_code(study):
    instance = 'generator.function = "model.py:make"\nlink_failures = "each"'
    assert study(instance, "", "--dry-run", model_py="raise SystemExit")[0] == 0


def test_an_lp_file_as_written_with_its_names():
    lp = mwu.read_lp(SAMPLES / "pack.lp")
    optimum, duals = by_highs(SAMPLES / "pack.lp")
    assert isinstance(lp.problem, mwu.LinearProgram) and list(lp.rows) == list(duals)
    assert mwu.solve(lp.problem, 1e-5).objective + lp.constant == pytest.approx(optimum, 1e-4)
    with pytest.raises(ValueError, match="Use read"):
        mwu.read_lp(SAMPLES / "edges.csv")


def test_loads_and_paths_at_the_real_demand(root, capsys):
    folder = root / "configs/study"
    traffic = triples(folder / "traffic/evening.csv")
    problem = mwu.read(folder / "links.csv", demands=folder / "traffic/evening.csv", duplex=True)
    solution = mwu.solve(problem, 1e-5)
    loads = mwu.link_loads(problem, solution)
    peak = least_peak(
        [
            arc
            for a, b, size in triples(folder / "links.csv")
            for arc in ((a, b, size), (b, a, size))
        ],
        traffic,
    )
    assert loads.bound <= peak * (1 + 1e-6) and loads.max_utilisation == pytest.approx(peak, 1e-4)
    assert loads.utilisation.max() == pytest.approx(peak, 1e-4)
    on_paths = np.zeros(problem.graph.num_edges)
    for path in mwu.flow_paths(problem, solution, at_demand=True):
        on_paths[list(path.edges)] += path.flow
    assert (on_paths <= loads.load + 1e-3).all() and on_paths.sum() >= sum(
        row[2] for row in traffic
    )
    arguments = "--demands", folder / "traffic/evening.csv", "--duplex", "--json", "--no-cache"
    printed = json.loads(run(capsys, "solve", folder / "links.csv", *arguments)[1])
    assert printed["max_utilisation"] == pytest.approx(peak, 2e-3)
    with pytest.raises(ValueError, match="without a budget"):
        mwu.link_loads(problem.replace(cost=1.0, budget=9.0), solution)
