"""The figures and tables of an experiments section show the numbers that the trials have."""

import numpy as np
import pytest
from conftest import cli

import hsbench
from hsbench.report.statistics._curves import thinned_rows

ONE = {"seeds": 1, "jobs": 1}


def bowl(start=(1.0,)):
    return hsbench.Problem.from_functions(lambda x: x @ x, lambda x: 2 * x, start, x_star=np.zeros(len(start)))


def descend(oracle, x, step=0.25, noise=0.0):
    while True:
        x = x - step * oracle.gradient(x) + noise * oracle.rng.normal(size=x.size)
        yield x


def curves(axes):
    return [line for line in axes.lines if len(line.get_xdata()) > 1]


def test_a_figure_shows_all_of_a_curve():
    study = hsbench.compare({"bowl": bowl()}, descend, target=0, max_iterations=50, **ONE)
    assert study.plot().axes[0].get_ylim()[0] <= 0.25**50


def test_the_panels_of_a_figure_share_one_kind_of_x_axis():
    problems, methods = ["chain-cosh", "separable-cosh"], ["adgd", "gd-warmup"]
    study = hsbench.compare(problems, methods, target=1e-8, max_cost=5000, checks=False, **ONE)
    assert len({axes.get_xscale() for axes in study.plot().axes if axes.lines}) == 1


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_spike_that_has_a_stretch_to_itself(seed):
    rng = np.random.default_rng(seed)
    levels, spikes = rng.uniform(size=10_000), 20 * np.arange(500) + rng.integers(0, 10, 500)
    levels[spikes] += 10
    assert set(spikes) <= set(thinned_rows(len(levels), [levels], 1500))


def test_the_mean_its_band_and_the_best_so_far_are_those_of_the_traces():
    study = hsbench.compare({"bowl": bowl()}, (descend, {"noise": 0.3}), seeds=4, target=0, max_iterations=9, jobs=1)
    gaps = np.array([result.trace["gap"] for result in study])
    (axes,) = study.plot(x="iterations", band="std", yscale="linear").axes
    np.testing.assert_allclose(curves(axes)[0].get_ydata(), gaps.mean(axis=0))
    upper = gaps.mean(axis=0) + gaps.std(axis=0, ddof=1)
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())
    (axes,) = study.plot(x="iterations", best_so_far=True, yscale="linear").axes
    np.testing.assert_allclose(curves(axes)[0].get_ydata(), np.median(np.minimum.accumulate(gaps, axis=1), axis=0))
    assert study.by_problem(measure="gap", summary="mean").frame().iloc[0, 1] == pytest.approx(gaps[:, -1].mean())


def test_a_sweep_and_a_point_of_the_grid_show_what_each_step_size_gives():
    steps = [0.1, 0.2, 0.4]
    study = hsbench.compare({"bowl": bowl()}, [(descend, {"step": steps})], target=0, max_iterations=3, **ONE)
    exact = (1 - 2 * np.array(steps)) ** 6
    line = curves(study.sweep(x="step", y="gap").axes[0])[0]
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([steps, exact]))
    assert curves(study.plot(methods="descend:step=0.2").axes[0])[0].get_ydata()[-1] == pytest.approx(exact[1])
    np.testing.assert_allclose(study.frame().groupby("method.step").final_gap.median(), exact)
    with pytest.raises(hsbench.InputError, match="step"):
        study.sweep(x="rate")


def test_a_heat_map_has_a_cell_for_each_pair_of_options():
    study = hsbench.compare("chain-cosh:H1=[4,16]", "gd-warmup:scale=[0.25,0.5,1]", target=1e-2, out="study", **ONE)
    expected = study.frame().query("role == 'ranking'").pivot_table("iterations", "problem.H1", "method.scale")
    axes = study.sweep(x="scale", y="H1", z="iterations").axes[0]
    drawn = [*axes.images, *axes.collections][0].get_array()
    np.testing.assert_array_equal(np.reshape(drawn, (2, 3)), expected)
    assert cli("plot", "study", "--x", "scale", "--y", "H1", "--z", "iterations").stdout.strip() == "figure.pdf"
    panels = study.plot(panels="method").axes
    assert [len(curves(axes)) for axes in panels] == [2]


def test_paths_go_through_the_iterates_and_need_two_variables():
    problem = bowl([1.0, 2.0])
    result = hsbench.run(problem, descend, record="x", max_iterations=3)
    path = curves(result.paths(problem).axes[0])[0].get_xydata()
    np.testing.assert_allclose(path, np.outer(0.5 ** np.arange(4), [1, 2]))
    with pytest.raises(hsbench.InputError, match="record"):
        hsbench.run(problem, descend).paths(problem)
    with pytest.raises(hsbench.InputError, match="two variables"):
        hsbench.run("chain-cosh:d=3", "adgd", record="x").paths()


def test_the_highlighted_method_is_bolder_and_similar_names_look_different():
    study = hsbench.compare("chain-cosh:d=5", ["lbfgs", "certified-lbfgs"], **ONE)
    one, other = curves(study.plot(highlight="lbfgs").axes[0])
    assert one.get_linewidth() > other.get_linewidth()
    assert one.get_color() != other.get_color()
    assert one.get_marker() != other.get_marker()


def test_a_table_says_how_far_a_miss_got():
    study = hsbench.compare({"bowl": bowl()}, descend, max_iterations=2, **ONE)
    assert "missed at 0.062" in str(study.by_problem())


def test_a_problem_without_a_target_is_not_shown_as_missed():
    hsbench.compare("chain-cosh:d=5", ["gd", "adgd"], **ONE)
    hsbench.compare("classification", ["gd", "adgd"], measure="value", max_cost=20, **ONE)
    study = hsbench.load_study("results/compare")
    assert "∞" not in str(study.by_problem())
    assert "1/2" not in list(study.ranking().frame()["solved"])


def guess(oracle, x, k=0):
    yield np.random.default_rng(k).normal(size=x.size)


@pytest.mark.parametrize(("options", "chooser"), [({}, "test-error"), ({"validation": 0.3}, "validation-error")])
def test_validation_rows_choose_the_point_and_their_absence_is_pointed_out(options, chooser, capsys):
    rng = np.random.default_rng(0)
    coins = rng.normal(size=(400, 10)), rng.choice([-1, 1], 400)
    problem = hsbench.load_problem("classification", data=coins, test=0.3, **options)
    grid = [(guess, {"k": list(range(8))})]
    study = hsbench.compare({"coins": problem}, grid, measure="test-error", max_iterations=1, **ONE)
    errors = study.frame().groupby("method.k")[f"final_{chooser}"].median()
    assert f"k={errors.idxmin()}" in str(study.tuning())
    assert ("validation=" in capsys.readouterr().err) == (not options)


def test_the_sign_test_counts_problems_where_there_are_several():
    study = hsbench.compare(["chain-cosh:d=5", "chain-cosh:d=6"], ["gd", "lbfgs"], seeds=6, checks=False, jobs=1)
    ranking = study.ranking(baseline="gd").frame().set_index("method")
    assert ranking.loc["lbfgs", "p"] == 0.5


def test_a_method_looks_in_a_sweep_as_in_the_other_figures():
    methods = ["adgd", "gd-warmup:scale=[0.5,1]", "lbfgs", "sgd:step=[0.01,0.1]"]
    study = hsbench.compare("chain-cosh:d=3", methods, target=0, max_cost=20, **ONE)
    usual = [(line.get_color(), line.get_marker()) for line in curves(study.plot().axes[0])]
    swept = [curves(study.sweep(x=option).axes[0])[0] for option in ("scale", "step")]
    assert [(line.get_color(), line.get_marker()) for line in swept] == [usual[1], usual[3]]


def test_a_run_that_diverges_is_not_shown_as_cheap():
    study = hsbench.compare({"bowl": bowl()}, [(descend, {"step": [0.1, 1e100]})], target=0, max_cost=20, **ONE)
    np.testing.assert_array_equal(curves(study.sweep(x="step", y="calls").axes[0])[0].get_ydata(), [20, np.nan])


def test_the_heat_maps_of_one_problem_share_their_colours():
    methods = ["sgd:step=[0.01,0.1]", "adam:step=[0.01,0.1]"]
    study = hsbench.compare("chain-cosh:d=3,H1=[4,16]", methods, target=0, max_cost=5, **ONE)
    one, other = (axes.images[0] for axes in study.sweep(x="step", y="H1", z="gap").axes if axes.images)
    assert one.get_array().min() != other.get_array().min()
    assert one.get_clim() == other.get_clim()


@pytest.mark.parametrize(("y", "advice"), [("x", "paths"), ("eta", "such as step.eta"), ("value", "add it to")])
def test_what_cannot_be_drawn_gets_advice_that_fits(y, advice):
    with pytest.raises(hsbench.InputError, match=advice):
        hsbench.run(bowl(), descend, record="x").plot(y=y)


def test_the_axis_says_that_it_shows_the_best_so_far():
    assert hsbench.run(bowl(), descend).plot(best_so_far=True).axes[0].get_ylabel() == "best gap so far"


def test_a_cost_against_the_target_is_what_a_run_to_each_target_costs():
    study = hsbench.compare({"bowl": bowl()}, descend, target=3e-4, **ONE)
    targets, costs = study.sweep("target", "iterations").axes[0].lines[0].get_data()
    assert list(targets) == [3e-4, 1e-3, 1e-2, 1e-1]
    assert list(costs) == [hsbench.run(bowl(), descend, target=target).iterations for target in targets]
    with pytest.raises(hsbench.InputError, match="only a cost can be drawn against the target"):
        study.sweep("target", "gap")


def test_a_sweep_plots_a_function_of_each_trial_and_marks_misses_and_zeros():
    def iterations_beyond_the_first(result):
        return result.iterations - 1

    study = hsbench.compare("chain-cosh", "gd-warmup:scale=[0.001,0.5,1]", target=1e-2, max_cost=500, **ONE)
    axes = study.sweep("scale", iterations_beyond_the_first).axes[0]
    reached = [r.iterations - 1 for r in study if r.status == "reached" and r.seed == 0]
    assert axes.get_ylabel() == "iterations beyond the first"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [np.nan, *reached])
    axes = study.sweep("scale", lambda r: r.iterations - min(reached) - 1, yscale="log").axes[0]
    assert [marks.get_offsets()[0, 0] for marks in axes.collections] == [0.001, 1]
    with pytest.raises(hsbench.InputError, match=r"must give a number for <Result of gd-warmup.*no attribute 'steps'"):
        study.sweep("scale", lambda result: result.steps)


def test_an_option_that_changes_in_step_with_the_swept_one_does_not_split_the_panel():
    problems = [f"chain-cosh:H1={H1},d={H1}" for H1 in (4, 8, 16)]
    (axes,) = hsbench.compare(problems, "adgd", target=1e-2, **ONE).sweep("H1", "calls").axes
    assert (axes.get_title(), list(axes.lines[0].get_xdata())) == ("chain-cosh (d=varying)", [4, 8, 16])


def test_counts_of_queries_add_up_to_an_x_axis():
    result = hsbench.run("chain-cosh", "restarted-agd", target=1e-3)
    axes = result.plot("calls_gradient + calls_slope").axes[0]
    assert axes.get_xlabel() == "gradient and slope queries"
    assert axes.lines[0].get_xdata()[-1] == result.calls.gradient + result.calls.slope
    with pytest.raises(hsbench.InputError, match="calls_slope"):
        result.plot("calls_gradient+slopes")


def test_crosses_for_misses_stand_above_every_result():
    methods = [f"gd-warmup:scale={scale}" for scale in (0.001, 0.002, 0.003, 0.004, 1)]
    figure = hsbench.compare("chain-cosh:H1=[2,4]", methods, target=1e-2, max_cost=500, **ONE).sweep("H1", "calls")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    crosses = [marks.get_offset_transform().transform(marks.get_offsets())[0, 1] for marks in axes.collections]
    results = axes.transData.transform(np.c_[[2, 4], axes.lines[4].get_ydata()])[:, 1]
    assert len(crosses) == 4
    assert min(crosses) > results.max()


def test_a_heat_map_rings_no_cell_with_a_miss_while_another_has_none():
    def fragile(oracle, x, step=0.25, risk=0.0):
        yield from () if oracle.rng.random() < risk else descend(oracle, x, step + risk / 2)

    hsbench.method("fragile")(fragile)
    study = hsbench.compare({"bowl": bowl()}, "fragile:step=[0.05,0.1],risk=[0,0.5]", seeds=3, jobs=1)
    assert 0 < sum(r.status != "reached" for r in study if r.seed < 3) < 4
    median, mean = (study.sweep("step", "risk", "iterations", band=band).axes[0] for band in ("quartiles", "std"))
    assert np.ravel(median.lines[-1].get_data()).tolist() == [1, 0]
    assert (median.images[0].get_array().mask.sum(), mean.images[0].get_array().mask.sum()) == (0, 2)


def test_a_run_that_ends_a_little_above_its_start_stays_in_the_figure():
    def bounce(oracle, x):
        yield from (2 * x, 1.5 * x)

    study = hsbench.compare({"bowl": bowl()}, [descend, bounce], measure="value", max_iterations=2, **ONE)
    assert study.plot("iterations").axes[0].get_ylim()[1] >= 4


@pytest.mark.parametrize(("given", "shown"), [("10/n,0.1/n,1/n", "0.1/n 1/n 10/n"), ("0.1,0,1e-3", "0 0.001 0.1")])
def test_multiples_and_decades_from_0_are_spread_out_in_order(given, shown):
    axes = hsbench.compare(f"least-squares:lam=[{given}]", "lbfgs", **ONE).sweep("lam", "calls").axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == shown.split()


def test_a_slip_between_the_figures_names_the_call_that_was_meant():
    hsbench.method("descend")(descend)
    study = hsbench.compare({"bowl": bowl()}, "descend:step=[0.1,0.2],noise=[0,1]", target=0, max_iterations=3, **ONE)
    for slip, advice in [
        (lambda: study.plot("step"), "use sweep"),
        (lambda: study.sweep("step", "noise"), "add a result as z"),
        (lambda: study.sweep("target"), "ran with the target 0"),
        (lambda: study.by_problem("gap"), "give it as measure"),
        (lambda: study.sweep("step", lambda result: np.nan), "gives NaN"),
    ]:
        with pytest.raises(hsbench.InputError) as raised:
            slip()
        assert advice in str(raised.value).replace("`", "")
    assert study.sweep("step", lambda r: r.seconds, labels={"result": "time"}).axes[0].get_ylabel() == "time"


def scaled_guess(oracle, x, scale=1.0):
    yield -scale * oracle.gradient(x)


@pytest.mark.parametrize("scales", [[1, 2, 4], [4, 2, 1]])
def test_the_validation_loss_settles_a_tie_of_errors_whatever_the_order_of_the_grid(scales):
    problem = "classification:loss=logistic,validation=0.3,test=0.3"
    study = hsbench.compare(problem, [(scaled_guess, {"scale": scales})], measure="test-error", **ONE)
    finals = study.frame().query("role == 'tuning'").set_index("method.scale")
    assert finals["final_validation-error"].nunique() == 1
    assert study.tuning().rows[0][2] == f"scale={finals['final_validation-loss'].idxmin():g}" == "scale=4"


def test_a_tie_that_the_order_of_a_grid_settles_is_pointed_out(capsys):
    def lucky(oracle, x, step=0.1):
        # The start tells the seeds apart, and the step matters only on the one that is ranked.
        yield x * (step if x[0] == first else 0.5)

    first = hsbench.load_problem("chain-cosh:d=3").x0[0]
    hsbench.compare("chain-cosh:d=3", [(lucky, {"step": [0.1, 0.2]})], target=0, max_iterations=1, **ONE).tuning()
    assert "Tuning was a tie" in capsys.readouterr().err


@pytest.fixture
def grid():
    methods = ["sgd:step=[0.01,0.1],decay=[0,1]", "adgd"]
    return hsbench.compare("chain-cosh:d=3", methods, target=0, max_iterations=5, **ONE)


@pytest.mark.parametrize(
    ("labels", "legend"),
    [
        ({"sgd:decay=0.0": "Plain"}, ["Plain", "sgd (decay=1)"]),
        ({"sgd": "SGD", "decay": "δ"}, ["SGD (δ=0)", "SGD (δ=1)"]),
        ({"sgd:step=[0.01,0.1],decay=[0,1]": "Tuned"}, ["Tuned (decay=0)", "Tuned (decay=1)"]),
    ],
)
def test_labels_reach_the_lines_of_a_sweep_which_names_what_it_leaves_out(grid, labels, legend, capsys):
    axes = grid.sweep(x="step", labels=labels).axes[0]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == legend
    assert "leaves out adgd" in capsys.readouterr().err


def test_a_heat_map_rings_a_cell_only_if_lower_is_known_to_be_better(grid):
    def rings(z):
        return sum(line.get_marker() == "o" for line in grid.sweep(x="step", y="decay", z=z).axes[0].lines)

    assert (rings("gap"), rings(lambda result: -result.measures["gap"])) == (1, 0)
    with pytest.raises(hsbench.InputError, match="two different options"):
        grid.sweep(x="step", y="method.step", z="gap")


def test_the_chosen_points_stand_below_their_panels():
    problems = {"flat": bowl(), "steep": hsbench.Problem.from_functions(lambda x: 4 * x @ x, lambda x: 8 * x, [1.0])}
    figure = hsbench.compare(problems, [(descend, {"step": [0.1, 0.4]})], max_iterations=30, **ONE).plot()
    figure.canvas.draw()
    assert [axes.get_legend().get_window_extent().y1 < axes.bbox.y0 for axes in figure.axes] == [True, True]


def test_a_curve_with_a_crash_is_pointed_out_and_cautions_name_a_method_once(capsys):
    def crashing(oracle, x):
        yield x / 2
        raise ValueError

    problems, methods = "chain-cosh:d=[3,4,5]", [crashing, "gd-warmup:scale=[0.5,1]"]
    hsbench.compare(problems, methods, target=0, max_cost=9, **ONE).plot()
    said = capsys.readouterr().err
    assert "trials of crashing crashed" in said
    assert "do better: gd-warmup:scale=1 on 3 of the 3 problems." in said


def test_a_figure_is_cautioned_only_about_what_it_shows(capsys):
    study = hsbench.compare("chain-cosh:d=[3,4]", ["adgd", "gd-warmup:scale=[0.5,1]"], target=0, max_cost=9, **ONE)
    study.plot(methods="adgd")
    assert "grid" not in capsys.readouterr().err
    study.plot(problems="chain-cosh:d=4", methods="gd-warmup:scale=1")
    assert "do better: gd-warmup:scale=1 on chain-cosh (d=4)." in capsys.readouterr().err


@pytest.mark.parametrize(("label", "columns"), [("L-BFGS with thirty pairs", 2), ("WWW MOMENTUM AND MEMORY", 1)])
def test_a_legend_has_as_many_columns_as_fit(label, columns):
    study = hsbench.compare("chain-cosh:d=3", ["gd", "ogm", "adgd", "lbfgs"], max_cost=9, **ONE)
    figure = study.plot(labels={"gd": "gradient", "lbfgs": label})
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert len({round(text.get_window_extent().x0) for text in legend.get_texts()}) == columns
    assert 0 < legend.get_window_extent().x0 < legend.get_window_extent().x1 < figure.bbox.x1


@pytest.mark.parametrize(
    "label",
    [
        "agmsdr-l0l1 (segment=one-sided, restart=true, constants=fitted)",
        r"Ours, with the step $\eta_k = 1/L$ and the momentum $\beta_k = k/(k + 3)$, restarted",
        "W" * 70,
    ],
)
def test_a_long_label_is_wrapped_and_leaves_the_panel_its_size(label):
    study = hsbench.compare("chain-cosh:d=3", "gd", max_cost=9, **ONE)
    figure = study.plot(labels={"gd": label}, math=True)
    figure.draw_without_rendering()
    legend = figure.axes[0].get_legend()
    assert "".join(legend.get_texts()[0].get_text().split()) == "".join(label.split())
    assert 0 < legend.get_window_extent().x0 < legend.get_window_extent().x1 < figure.bbox.x1
    assert min(figure.axes[0].get_position().size) > 0.5


def test_a_problem_is_selected_by_its_title_or_its_data(data):
    data("heart_scale")
    problems = ["classification:data=heart_scale,loss=logistic", "chain-cosh:d=3"]
    study = hsbench.compare(problems, "gd", max_cost=9, **ONE)
    titles = [axes.get_title() for axes in study.plot().axes]
    for wanted, title in [("heart_scale", titles[0]), *zip(titles, titles, strict=True)]:
        assert [axes.get_title() for axes in study.plot(problems=wanted).axes] == [title]
    assert len(study.plot(problems="Heart", labels={problems[0]: "Heart"}).axes) == 1
