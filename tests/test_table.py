"""Tables of a potential: how they are read, and the curve through them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfqmc.errors import InputError
from mcfqmc.spec import limits, load_spec

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "0 -2.5\n0.5 -1.25\n1.5 -0.125\n3 0\n"
ROWS = ((0, -2.5), (0.5, -1.25), (1.5, -0.125), (3, 0))
SYSTEM = {"particles": 1, "hbar2_over_m": 1}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "puits carré.dat"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_spec({"system": SYSTEM, "potential": {"form": "table", "file": path}})

    return load


def tabulated(function, r):
    rows = [[float(f"{x:.7g}") for x in row] for row in zip(r, function(r), strict=True)]
    return load_spec({"system": SYSTEM, "potential": {"form": "table", "rows": rows}})


def volkov(r):
    return -83.34 * np.exp(-((r / 1.6) ** 2)) + 144.86 * np.exp(-((r / 0.82) ** 2))


def malfliet_tjon(r):
    return (1458.05 * np.exp(-3.11 * r) - 578.09 * np.exp(-1.55 * r)) / r


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "# r V\n" + CLEAN.replace("\n", " ! remark\n\n"),
        "2024 fit of the well, no. 3\n\nr (fm)   V (MeV)\n------ ------\n" + CLEAN,
        "Table 1\n4\n" + CLEAN,
        "r,V\n" + CLEAN.replace(" ", ",") + ",\n",
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", "\t").replace("\n", "\r\n"),
        "sep=;\nr;V;\n" + CLEAN.replace(" ", ";").replace(".", ",").replace("\n", ";\n"),
        CLEAN.replace(".", ","),
        '"r","V"\n0,"-2,5"\n"0,5","-1,25"\n"1,5","-0,125"\n3,0\n',
        " 0.0D+00 -0.25D+01\n 5.0d-1 −1.25\n .15E1 -0.125+000\n 3. 0\n",
        "0.0E+00-0.25E+01\n0.5E+00-.125E+01\n1.5E+00-.125E+00\n3.0E+00 0.0E+00\n",
        "\n".join(reversed(CLEAN.splitlines())),
        CLEAN + "3 0\n",
        "0 inf\n" + CLEAN,
        "V against r\n" + CLEAN,
        "V(r) [MeV],r (fm)\n" + "".join(f"{v},{r}\n" for r, v in ROWS),
        "n,r,V,note,by\n" + "".join(f"1,{r},{v},a fit,me\n" for r, v in ROWS),
        CLEAN.replace("0", "０"),
        ("r V/Å\n" + CLEAN).encode("cp1252"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
    ],
)
def test_tables_as_they_are_saved(load, content):
    loaded = load(content)
    assert loaded.spec.potential[0].rows == ROWS
    assert loaded.warnings == ()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the table has 0 row(s)"),
        (CLEAN.replace("-2.5", "-2.5x"), ':1: "-2.5x" is not a number'),
        (CLEAN.replace("0 -2.5", "O.0 -2.5"), ':1: "o.0" is not a number'),
        (CLEAN.replace("-1.25", "nan"), ':2: "nan" is NaN'),
        (CLEAN.replace("-1.25", "1e999"), ':2: "1e999" is infinite'),
        (CLEAN.replace("-1.25", ""), ":2: this row has 1 column"),
        (CLEAN.replace("\n", " 7\n"), ":1: this row has 3 column"),
        (CLEAN.replace(" ", ",").replace(".", ","), ":2: this row has 4 column"),
        (CLEAN.replace("-1.25", "-1,250"), ':2: "-1,250" has a comma'),
        (CLEAN.replace("0.5 ", "5 "), ":3: this row has r = 1.5 after 5"),
        (CLEAN.replace("1.5 ", "0.5 "), ":3: this row repeats r = 0.5"),
        ("-1 0\n" + CLEAN, ":1: this row has r = -1"),
        ("r,V\nn/a,-2.5\n" + CLEAN, ':2: "n/a" is not a number'),
        ("#DIV/0!,-2.5\n" + CLEAN, ':1: "div/0" is not a number'),
        ("about 0.0,-2.5\n" + CLEAN, ':1: "about 0.0" is not a number'),
        (CLEAN + "second block\n", ':5: "second" is not a number'),
    ],
)
def test_refusals_name_the_line(load, content, message):
    with pytest.raises(InputError) as caught:
        load(content)
    assert f"puits carré.dat{message}" in str(caught.value)


def test_too_many_rows(load, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        load(CLEAN)


@pytest.mark.parametrize(
    "grid",
    [np.linspace(0, 12, 241), np.linspace(0.05, 12, 240), np.geomspace(1e-4, 12, 1000)],
    ids=["from zero", "from one step", "logarithmic"],
)
def test_a_smooth_table_follows_its_function(grid):
    loaded = tabulated(volkov, grid)
    values = loaded.spec.potential[0].values
    r = np.geomspace(1e-9, 12, 2000)
    np.testing.assert_allclose(values(r), volkov(r), atol=0.03)
    assert not values(np.array([12.001, 1e300])).any()
    assert loaded.warnings == ()


@pytest.mark.parametrize(
    "grid",
    [
        np.linspace(0.01, 12, 1200),
        np.linspace(0.05, 12, 240),
        np.linspace(0.001, 12, 240),
        np.geomspace(1e-4, 12, 1000),
    ],
    ids=["fine", "coarse", "first row near zero", "logarithmic"],
)
def test_a_table_keeps_a_1_over_r_core(grid):
    loaded = tabulated(malfliet_tjon, grid)
    r = np.geomspace(1e-9, 12, 2000)
    values = loaded.spec.potential[0].values(r)
    np.testing.assert_allclose(r * values, r * malfliet_tjon(r), atol=1)
    assert loaded.warnings == ()


def test_a_table_that_leaves_part_of_the_potential_out_gets_a_warning():
    (early,) = tabulated(malfliet_tjon, np.linspace(0.01, 3, 300)).warnings
    assert "ends at r = 3 while V is still large" in early
    (late,) = tabulated(volkov, np.linspace(1, 12, 300)).warnings
    assert "starts only at r = 1" in late


NUMBERS = st.floats() | st.floats(0, 10) | st.integers(0, 9)
PAIRS = st.lists(st.tuples(st.floats(0, 1e100), NUMBERS), min_size=4, max_size=7).map(
    lambda rows: "".join(f"{r} {value}\n" for r, value in sorted(rows))
)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(PAIRS | st.text('0123.,;-ed "\t\n#', max_size=40) | st.binary(max_size=30))
def test_any_table_gives_finite_values_or_a_clean_error(load, content):
    with contextlib.suppress(InputError):
        term = load(content).spec.potential[0]
        assert np.isfinite(term.values(np.array([1e-6, 0.7, 5, 1e9]))).all()
