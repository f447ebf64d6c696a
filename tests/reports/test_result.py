import copy
import pickle
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import version

import pandas as pd
import pytest
from matplotlib import pyplot
from samples import small

import noa_opf


@pytest.mark.parametrize("name", ["buses", "generators", "branches", "dclines", "binding_limits"])
def test_a_table_is_its_csv_file(result, saved_once, name):
    stored = pd.read_csv(saved_once / f"{name}.csv", dtype={"buses": str})
    pd.testing.assert_frame_equal(getattr(result, name), stored, rtol=1e-14, atol=1e-15)


def test_the_tables_have_the_prices_of_case5(iterated):
    flow = iterated.binding_limits.query("kind == 'flow'")
    assert flow["row"].tolist() == [6] and flow["price"].item() == pytest.approx(
        61.31, abs=5e-3
    )  # MATPOWER's
    parts = iterated.buses[["price_energy", "price_loss", "price_congestion"]]
    assert parts.sum(axis=1).to_numpy() == pytest.approx(iterated.point.price_p)


def test_editing_a_table_leaves_the_result_alone(result):
    before, buses = copy.deepcopy(result), result.buses
    buses.loc[0, "vm"] = 9.0
    assert result == before


def test_a_result_with_no_point_has_no_tables_and_nothing_to_plot():
    bare = noa_opf.Result("unsolved", "why")
    assert bare.buses is None and bare.binding_limits is None
    assert repr(bare) == "<Result: unsolved (why)>" and "why" in bare._repr_html_()
    with pytest.raises(noa_opf.InputError, match="nothing to plot"):
        bare.plot()


def test_results_are_equal_by_content_and_can_be_hashed(result):
    twin = pickle.loads(pickle.dumps(result))
    assert twin == result and {result: 1}[twin] == 1 and result != "solved"
    certificate = {**result.certificate, "factor_value": 2 * result.certificate["factor_value"]}
    for change in (
        {"seconds": {"total": 1.0}},
        {"point": replace(result.point, mu_vm=result.point.mu_vm + 1e-9)},
        {"point": None},
        {"certificate": certificate},
        {"history": ()},
        {"bags": replace(result.bags, second_eigenvalue_end=None)},
        {"case": small()},
        {"settings": replace(result.settings, mu=3.0)},
    ):
        assert replace(result, **change) != result, list(change)


def test_the_representations_are_short_and_keep_text_as_text(result, iterated):
    assert repr(iterated) == "<Result 'case5': solved, cost 17,551.89 $/h, gap 5.2194%>"
    assert repr(result).isprintable() and "load_scale=1.02" in repr(result)
    page = replace(result, notes=("<script>",), reason="<i>")._repr_html_()
    assert "&lt;b&gt;&amp;" in page and not any(tag in page for tag in ("<b>", "<script>", "<i>"))


def test_plot_returns_the_figure_that_was_asked_for(iterated):
    point, convergence = iterated.plot(), iterated.plot("convergence")
    voltage, loading, price = (axes.lines[0].get_ydata() for axes in point.axes)
    assert (voltage == iterated.point.vm).all() and (price == iterated.point.price_p).all()
    assert loading == pytest.approx(100 * iterated.branches["loading"].dropna().to_numpy())
    assert list(convergence.axes[0].lines[0].get_ydata()) == [row.cost for row in iterated.history]
    pyplot.close("all")
    with pytest.raises(noa_opf.InputError, match="operating_point, convergence, bag_sizes, not 'gap'"):
        iterated.plot("gap")


@pytest.mark.parametrize("progress", [True, False])
def test_progress_prints_what_the_command_line_does(capsys, progress):
    result = noa_opf.solve(small(), solver="clarabel", progress=progress)
    out = capsys.readouterr().out
    assert ("clarabel: solved" in out and f"{result.cost:,.2f} $/h" in out) if progress else out == ""


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"progress": "yes"}, "progress must be"),
        ({"progress": noa_opf.Progress}, "an instance"),
        ({"load_scale": 0.9}, "give it to load_case"),
    ],
)
def test_a_misplaced_argument_is_named(keywords, cause):
    with pytest.raises(noa_opf.InputError, match=cause):
        noa_opf.solve(small(), **keywords)


def test_importing_gives_the_version_and_loads_no_tables_or_plots():
    script = "import sys, noa_opf; print(noa_opf.__version__, *{'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [version("noa-opf")]
