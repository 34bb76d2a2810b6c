"""The figures: what they hold, and that every kind of run gets those that it can."""

from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import mcfqmc
from mcfqmc.plots.figures import TITLES, pages
from mcfqmc.plots.page import draw
from mcfqmc.plots.style import house_style
from mcfqmc.tabulation.collect import tabulate
from tests.helpers import ROOT, invoke
from tests.sample_runs import AWKWARD_NAME, AWKWARD_SPECIES, AWKWARD_UNITS, edited, sample_run


def text_in(name):
    return " ".join(ElementTree.parse(f"out/{name}.svg").getroot().itertext())


def figures(path):
    with house_style():
        return {name: draw(page) for name, page in pages(tabulate(path))}


def test_every_figure_is_written_with_a_users_text_as_typed():
    # Settings of the caller's that would break the figures, if they reached them.
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = matplotlib.rcParams.copy()
        done = invoke("plot", sample_run("mixed"), "--output", "out", "--format", "svg")
        assert dict.__eq__(matplotlib.rcParams, before)
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout.split() == [f"out/{name}.svg" for name in ["summary", *TITLES]]
    assert sorted(map(str, Path().rglob("*.svg"))) == sorted(done.stdout.split())
    for name in ["summary", *TITLES]:
        assert AWKWARD_NAME in text_in(name)
        assert f"`{name}`" in (ROOT / "docs/figures.md").read_text("utf-8")
    assert all(species in text_in("densities") for species in AWKWARD_SPECIES)
    assert f"[{AWKWARD_UNITS['energy']}]" in text_in("omega")


def test_figures_draw_the_tables_with_legends_clear_of_them():
    path = sample_run("paper")
    drawn, tables = figures(path), mcfqmc.tables(path)
    lines = {line.get_label(): line for line in drawn["eigenfunction"].axes[0].lines}
    for label, column in {"eigenfunction": "phi", "deterministic": "phi_exact"}.items():
        np.testing.assert_array_equal(lines[label].get_ydata(), tables["eigenfunction"][column])

    axes = drawn["omega"].axes[0]
    assert axes.get_xlabel() == "E − (−10.55) [MeV]"
    marks = {each.get_label(): each.lines[0] for each in axes.containers}
    np.testing.assert_array_equal(marks["sampled"].get_ydata(), tables["omega"]["omega"])
    assert marks["root"].get_xdata()[0] - 10.55 == pytest.approx(mcfqmc.load(path).energy)

    for figure in (drawn["summary"], drawn["omega"]):
        with house_style():
            figure.draw_without_rendering()
        for legend in figure.legends or [axes.get_legend() for axes in figure.axes]:
            box = legend.get_window_extent()
            assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


@pytest.mark.parametrize(
    ("make", "skipped", "reason"),
    [
        (lambda: sample_run("no_root"), "depth effort eigenfunction densities", "no root"),
        (
            lambda: sample_run("bare"),
            "functions cancellation walkers effort eigenfunction densities",
            "Skipped walkers. No walkers were stored",
        ),
        (lambda: edited("paper", [1], finished=False), "effort", "unknown with one seed"),
    ],
)
def test_a_run_gets_the_figures_that_it_can(make, skipped, reason):
    path = make()
    assert set(figures(path)) == {"summary", *TITLES} - {"pairs", *skipped.split()}
    assert reason in " ".join(tabulate(path).remarks(TITLES))


@pytest.mark.parametrize(
    ("make", "format", "start", "reason"),
    [
        (lambda: sample_run("not_bound"), "png", b"\x89PNG", "not bound"),
        (lambda: edited("paper", [], finished=False), "pdf", b"%PDF", "No seed has finished"),
    ],
)
def test_without_a_walk_there_is_still_a_summary(make, format, start, reason):
    done = invoke("plot", make(), "-o", "out", "--format", format)
    assert (done.exit_code, done.stdout) == (0, f"out/summary.{format}\n")
    assert Path(f"out/summary.{format}").read_bytes().startswith(start)
    assert done.stderr.startswith("Skipped functions, cancellation")
    assert reason in done.stderr
