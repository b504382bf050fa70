import pickle
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from sampled_tensors import BASES, linear_products, sampled

import adaptens as at
from adaptens._interfaces.display import bound_text
from adaptens._interfaces.solution import Step


def solution_of(u):
    steps = tuple(Step(10.0**-k, 0.5 * 10.0**-k, 2, 9, 1e3 * k, 0.25 * k, 4) for k in (1, 2, 3))
    return at.Solution(u, 1.231e-3, 2e-3, "L2", True, True, "converged", "Done.", steps)


@pytest.mark.parametrize(
    ("bases", "format"), list(zip(BASES, ["ht", "tucker", "any_tree"], strict=True))
)
def test_a_solution_shows_its_history_ranks_and_indices(bases, format):
    u = sampled(bases, format).u
    for mode in range(4):
        figure = solution_of(u).plot(mode)
        convergence, tree, indices = figure.axes[:3]
        assert convergence.lines[0].get_ydata() == pytest.approx([0.1, 0.01, 0.001])
        assert sorted(int(text.get_text()) for text in tree.texts) == sorted(u.ranks)
        drawn = (
            indices.lines[0].get_xydata() if indices.lines else indices.collections[0].get_offsets()
        )
        assert len(drawn) == len(u.support(mode))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_wavelets_are_shown_by_position_and_level():
    u = sampled("wavelets", "ht").u
    drawn = solution_of(u).plot(2).axes[2].collections[0].get_offsets()
    expected = np.column_stack(u.bases[2].positions(u.support(2)))
    assert sorted(drawn.tolist()) == sorted(expected.tolist())


def test_a_zero_solution_without_steps_and_with_odd_text():
    u = 0 * linear_products([[(1, 2)] * 40], [1.0], "tt")
    solution = replace(solution_of(u), history=(), error_bound=0.0, error_norm=r"$\nothing$")
    for figure in (solution.plot(), u.plot(), u.sobol().plot()):
        assert pickle.loads(pickle.dumps(figure))._repr_png_().startswith(b"\x89PNG")
    assert "0 steps" in repr(solution)


def test_slices_show_the_values():
    u = linear_products([[(1, 2), (0, 1), (3, 1)]], [1.0])
    x, values = u.plot().axes[0].lines[0].get_data()
    assert values == pytest.approx((1 + 2 * x) * 0.5 * 3.5)
    x, values = u.plot(1, at={2: 1}).axes[0].lines[0].get_data()
    assert values == pytest.approx(2 * x * 4)
    image = u.plot((2, 0)).axes[0].collections[0].get_array()  # a row for each x_0
    assert [image[0, -1], image[-1, 0]] == pytest.approx([2, 4.5])
    assert np.array_equal(u.plot((0, 2)).axes[0].collections[0].get_array(), image.T)


@pytest.mark.parametrize("bases", BASES)
def test_every_variable_can_be_drawn(bases):
    case = sampled(bases, "ht")
    for variable in range(len(case.axes)):
        assert np.isfinite(case.u.plot(variable).axes[0].lines[0].get_xydata()).all()


def test_a_slice_beyond_the_range_of_floats_is_scaled():
    axes = linear_products([[(0, 20)] * 400], [1.0]).plot().axes[0]
    assert "10^{400}" in axes.get_ylabel()
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(2)


def test_sobol_indices_are_drawn():
    indices = linear_products([[(1, 2), (0, 1), (3, 1)]], [1.0]).sobol()
    heights = [bar.get_height() for bar in indices.plot().axes[0].patches]
    assert heights == [*indices.first_order, *indices.total_order]


def test_bad_arguments_are_refused():
    u = linear_products([[(1, 2)] * 3], [1.0])
    with pytest.raises(ValueError, match="one variable or two"):
        u.plot(range(3))
    with pytest.raises(ValueError, match="which is drawn"):
        u.plot(0, at={0: 0.5})
    with pytest.raises(ValueError, match="at gives variable 1"):
        u.plot(0, at={1: 5})
    with pytest.raises(ValueError, match="mode"):
        solution_of(u).plot(3)


def test_drawing_leaves_no_global_state():
    from matplotlib import pyplot

    u = linear_products([[(1, 2)] * 3], [1.0])
    matplotlib.get_backend()  # reading this setting for the first time resolves it
    before = matplotlib.rcParams.copy(), pyplot.get_fignums()
    figures = [u.plot((0, 1)), u.sobol().plot(), solution_of(u).plot()]
    assert all(isinstance(figure, Figure) for figure in figures)
    assert (matplotlib.rcParams, pyplot.get_fignums()) == before


def test_without_matplotlib_only_pictures_fail():
    script = """
import sys
sys.modules["matplotlib"] = None
import adaptens as at
u = at.from_tt_cores([[[[1.0], [2.0]]]])
try:
    u.sobol().plot()
except ImportError as error:
    print(isinstance(error, at.AdaptensError), error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert done.stdout.startswith("True"), done.stderr
    assert 'pip install ".[plot]"' in done.stdout


def test_the_text_says_what_the_bound_is_worth():
    solution = solution_of(linear_products([[(1, 2)] * 3], [1.0]))
    for words in ("converged", "<= 1.24e-03", "proved", "L2", "ranks up to 1", "0.75 s"):
        assert words in repr(solution)
    text = repr(replace(solution, guaranteed=False, converged=False, status="max_rank"))
    assert "not converged (max_rank)" in text
    assert "estimated" in text
    assert "<=" not in text


def test_a_printed_bound_is_rounded_up():
    bounds = [1e-6, 1.0001e-6, 9.991e5, 5e-324, 0.0, np.inf]
    printed = ["1.00e-06", "1.01e-06", "1.00e+06", "5.00e-324", "0", "inf"]
    assert [bound_text(bound) for bound in bounds] == printed


def test_the_table_escapes_all_text():
    solution = solution_of(linear_products([[(1, 2)]], [1.0]))
    tag = "<b>&"
    table = replace(
        solution, converged=False, status=tag, message=tag, error_norm=tag
    )._repr_html_()
    assert "<b>" not in table
    assert table.count("&lt;b&gt;&amp;") == 3


def test_the_picture_has_the_tolerance_and_only_indices_that_carry_something():
    x = at.basis("legendre", boundary="dirichlet")
    A, f = at.kronsum([at.factor("stiffness", x)] * 2), at.outer([at.function(1, x)] * 2)
    solution = at.solve(A, f, atol=1e-4)
    figure = solution.plot()
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == "tolerance")
    assert line.get_ydata()[0] == 1e-4
    degrees = figure.axes[2].lines[0].get_xdata()  # the solution is even
    assert len(degrees) < len(solution.u.support(0))
    assert not (degrees % 2).any()
    assert f"{len(degrees)} active" in figure.axes[2].get_title()
