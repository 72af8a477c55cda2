"""Softmax regression against torch and scikit-learn. test_problem_constants.py holds its constants."""

import numba
import numpy as np
import pytest
from conftest import write
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import hsbench
from hsbench.core._arrays import like, to_numpy
from hsbench.core._problem import traits
from hsbench.problems.linear import _families
from hsbench.problems.linear._softmax_compiled import CompiledSoftmaxModel
from hsbench.usercode._serialize import Serializer, load

torch = pytest.importorskip("torch")
SOFTMAX = "classification:loss=softmax"
PLAIN = f"{SOFTMAX},scale=false,intercept=false"
PLACEMENTS = [(backend, dtype) for backend in ("numpy", "torch") for dtype in ("float64", "float32")]


def sample(kind, classes):
    """Return features and labels. Every kind but "small" is large enough for the compiled code."""
    rng = np.random.default_rng(0)
    n, d = {"small": (40, 6), "wide": (300, 70_000)}.get(kind, (1100, 31))
    if kind == "wide":
        features = sparse.random_array((n, d), density=5 / d, rng=rng, format="csr")
    else:
        filled = rng.random((n, d)) < {"dense": 1, "ones": 0.08}.get(kind, np.linspace(0.02, 1, d))
        features = sparse.csr_array(filled * (1.0 if kind == "ones" else rng.normal(size=(n, d))))
    return features, rng.permutation(n) % classes


def by_torch(features, labels, x, lam):
    W = torch.tensor(x.reshape(features.shape[1], -1), requires_grad=True)
    used = np.unique(features.indices)
    logits = torch.tensor(features[:, used].toarray()) @ W[used]
    f = torch.nn.functional.cross_entropy(logits, torch.tensor(labels)) + lam / 2 * W.square().sum()
    f.backward()
    return f.item(), W.grad.numpy().ravel(), np.mean(logits.detach().numpy().argmax(axis=1) != labels)


def placed(problem, backend, dtype):
    template = np.empty(0, dtype)
    return problem._placed(torch.asarray(template) if backend == "torch" else template)


@pytest.mark.parametrize(("backend", "dtype"), PLACEMENTS)
@pytest.mark.parametrize(
    ("kind", "classes"), [("small", 3), ("dense", 2), ("dense", 70), ("mixed", 47), ("ones", 4), ("wide", 3)]
)
def test_every_query_agrees_with_torchs_cross_entropy(kind, classes, backend, dtype):
    features, labels = sample(kind, classes)
    problem = placed(hsbench.load_problem(PLAIN, data=(features, labels), lam=0.1), backend, dtype)
    assert isinstance(problem, CompiledSoftmaxModel) == (kind != "small" and (backend, dtype) == PLACEMENTS[0])
    assert traits(problem).shapes == ((features.shape[1], classes),)
    rng, tolerance = np.random.default_rng(1), 1e-12 if dtype == "float64" else 2e-5
    point, other = rng.normal(size=(2, features.shape[1] * classes))
    x, v = like(point, problem.x0), like(other, problem.x0)
    f, g, _ = by_torch(features, labels, point, 0.1)

    value, gradient = problem.value_and_gradient(x)
    assert (type(gradient), gradient.dtype) == (type(x), x.dtype)
    assert (value, problem.value(x), problem.segment(v, x).value(1)) == pytest.approx([f] * 3, rel=tolerance)
    assert abs(to_numpy(gradient) - g).max() < tolerance
    assert problem.segment(v, x).slope(1) == pytest.approx(g @ (point - other), rel=10 * tolerance)
    coordinates = [*rng.integers(len(g), size=12).tolist(), int(features.indices[0]) * classes + 1, -1]
    assert [problem.partial(x, i) for i in coordinates] == pytest.approx(g[coordinates], abs=tolerance)
    for rows in (np.array([7]), rng.choice(len(labels), 17, replace=False)):
        f, g, _ = by_torch(features[rows], labels[rows], point, 0.1)
        value, gradient = problem._batch(rows).value_and_gradient(x)
        assert (value, problem._batch(rows).value(x)) == pytest.approx([f] * 2, rel=tolerance)
        assert abs(to_numpy(gradient) - g).max() < tolerance


@pytest.mark.parametrize(("backend", "dtype"), PLACEMENTS)
@pytest.mark.parametrize("kind", ["small", "mixed"])
def test_held_out_rows_have_their_own_loss_and_error_rate(kind, backend, dtype):
    features, labels = sample(kind, 4)
    # The validation rows lack the first class, which must not renumber the others.
    sets = {"held_out": (features[::2], labels[::2]), "validation": (features[labels > 0], labels[labels > 0])}
    problem = hsbench.load_problem(PLAIN, data=(features, labels), test=sets["held_out"], validation=sets["validation"])
    problem, point = placed(problem, backend, dtype), np.random.default_rng(1).normal(size=len(problem.x0))
    for name, rows in sets.items():
        subject, x = getattr(traits(problem), name), like(point, problem.x0)
        f, _, errors = by_torch(*rows, point, 0)
        assert (subject.value(x), subject._error_rate(x)) == pytest.approx((f, errors), rel=1e-5)
        assert subject._error_rate(0 * x) == 1


@pytest.mark.parametrize(("backend", "dtype"), PLACEMENTS)
@pytest.mark.parametrize("copies", [1, 4000])
def test_huge_logits_do_not_overflow_and_tiny_losses_keep_their_digits(copies, backend, dtype):
    data = np.tile(np.eye(3), (copies, 1)), [0, 1, 2] * copies
    problem, tolerance = placed(hsbench.load_problem(PLAIN, data=data, lam=0), backend, dtype), 1e-4
    value, g = problem.value_and_gradient(like(1e6 * np.roll(np.eye(3), 1, axis=1).ravel(), problem.x0))
    assert value == pytest.approx(1e6, rel=tolerance)
    assert to_numpy(g) == pytest.approx((np.roll(np.eye(3), 1, axis=1) - np.eye(3)).ravel() / 3, abs=tolerance)
    x, tiny = like(1000 + 50 * np.eye(3).ravel(), problem.x0), np.exp(-50)
    value, g = problem.value_and_gradient(x)
    values = value, problem.value(x), problem._batch(np.arange(2)).value(x), -3 * problem.partial(x, 0)
    assert values == pytest.approx([2 * tiny] * 4, rel=tolerance, abs=0)
    assert to_numpy(g) == pytest.approx(tiny * (1 / 3 - np.eye(3).ravel()), rel=tolerance, abs=0)


@pytest.mark.parametrize("lam", [0, 0.01])
@pytest.mark.parametrize("kind", ["dense", "ones"])
def test_the_optimum_is_that_of_scikit_learn(kind, lam):
    features, labels = sample(kind, 4)
    problem = hsbench.load_problem(PLAIN, data=(features, labels), lam=lam)
    fitted = LogisticRegression(C=1 / (lam * len(labels)) if lam else 1e15, fit_intercept=False, tol=1e-12)
    x = fitted.fit(features, labels).coef_.T.ravel()
    assert problem.constants.f_star == pytest.approx(by_torch(features, labels, x, lam)[0], abs=1e-11)
    assert problem.x_star == (pytest.approx(x, abs=1e-5) if lam else None)
    result = hsbench.run(problem, "restarted-agd", target=1e-4)
    assert (result.status, result.failed, result.reference) == ("reached", False, "certified" if lam else "computed")


def test_separable_classes_have_no_minimiser_without_a_regulariser():
    with pytest.raises(hsbench.InputError, match="separable"):
        hsbench.run(hsbench.load_problem(PLAIN, data=(np.eye(3), [0, 1, 2]), lam=0), "gd")


@pytest.mark.parametrize(
    ("labels", "columns"), [(["fish", "Cat", "dog", "cat"], [2, 0, 1, 0]), ([10, -1, 2.5, 10], [2, 0, 1, 2])]
)
def test_classes_are_ordered_by_value_or_alphabet(labels, columns):
    write(
        "rows.csv",
        "a,b,c,d,y\n" + "".join(f"{','.join(map(str, a))},{b}\n" for a, b in zip(np.eye(4), labels, strict=True)),
    )
    # The second load of the file reads the cache.
    for data in ((np.eye(4), labels), "rows.csv", "rows.csv"):
        problem = hsbench.load_problem(PLAIN, data=data)
        assert problem.gradient(problem.x0).reshape(4, 3).argmin(axis=1).tolist() == columns


def test_one_file_has_separate_cache_entries_for_softmax_and_a_binary_loss():
    write("rows", "1 1:1 2:2\n-1 1:3\n1 2:1\n-1 1:1 2:4\n")
    # With two classes W* = (−x*/2, x*/2), which halves the regulariser.
    binary = hsbench.load_problem("classification:loss=logistic,data=rows,lam=0.05")
    softmax = hsbench.load_problem(f"{SOFTMAX},data=rows,lam=0.1")
    assert softmax.x_star == pytest.approx(np.outer(binary.x_star, [-0.5, 0.5]).ravel())


def test_generated_labels_depend_on_the_features():
    problem = hsbench.load_problem(f"{SOFTMAX},classes=5,n=1000,d=8,test=0.3,lam=1e-4")
    assert traits(problem).shapes == ((9, 5),)
    assert set(problem.design.responses.tolist()) == {0, 1, 2, 3, 4}
    assert traits(problem).held_out._error_rate(problem.x_star) < 0.5


def test_kept_logits_follow_coordinate_steps_and_segments():
    fresh = hsbench.load_problem(SOFTMAX, data=sample("mixed", 5))
    kept, rng = fresh._with_own_memory(), np.random.default_rng(0)
    v, x = rng.normal(size=(2, len(fresh.x0)))
    x = kept.segment(v, x).point(0.3)
    for i in range(len(x)):
        x[i] += 1
        assert kept._recall(x) is not None
        assert kept.gradient(x) == pytest.approx(fresh.gradient(x), abs=1e-14)


def test_a_compiled_model_can_be_sent_to_a_worker():
    problem = hsbench.load_problem(SOFTMAX, data=sample("ones", 4))
    copy, x = load(Serializer().dump(problem)).value, np.linspace(-1, 1, len(problem.x0))
    assert copy.gradient(x).tolist() == problem.gradient(x).tolist()


def test_the_gradient_by_columns_equals_the_gradient_by_rows(monkeypatch):
    problem = hsbench.load_problem(SOFTMAX, data=sample("wide", 9))._with_own_memory()
    x = np.random.default_rng(0).normal(size=len(problem.x0))
    assert problem._is_wide
    value, g = problem.value_and_gradient(x)
    monkeypatch.setattr(CompiledSoftmaxModel, "_is_wide", False)
    assert value == pytest.approx(problem.value(x), rel=1e-13)
    assert abs(g - problem.gradient(x)).max() < 1e-16


@pytest.mark.parametrize("is_wide", [False, True])
def test_results_do_not_depend_on_the_number_of_threads(is_wide, monkeypatch):
    n, d = (4000, 30_000) if is_wide else (30_000, 4000)
    features = sparse.random_array((n, d), density=0.011, rng=0)
    problem, found = hsbench.load_problem(SOFTMAX, data=(features, np.arange(n) % 4)), []
    assert (len(problem._parts), problem._is_wide) == (3, is_wide)
    v, x = np.random.default_rng(0).normal(size=(2, len(problem.x0)))
    for threads in (1, 2, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        value, g = problem.value_and_gradient(x)
        found.append([value, *g, problem.value(x), problem.segment(v, x).slope(0.3)])
    assert found[0] == found[1] == found[2]


def test_single_precision_does_not_depend_on_the_number_of_blas_threads():
    problem, found = placed(hsbench.load_problem(f"{SOFTMAX},n=20000,d=50,classes=10"), "numpy", "float32"), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(problem.gradient(np.linspace(-1, 1, 510, dtype="float32")).tolist())
    assert found[0] == found[1]


@pytest.mark.parametrize(("backend", "dtype"), PLACEMENTS)
@pytest.mark.parametrize("method", ["restarted-agd", "restarted-acd", "svrg"])
def test_methods_of_each_kind_solve_it(method, backend, dtype):
    result = hsbench.run(f"{SOFTMAX},n=60,d=3", method, target=1e-2, backend=backend, dtype=dtype)
    assert (result.status, result.failed) == ("reached", False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"classes": 1}, "at least 2"),
        ({"classes": 3, "loss": "logistic"}, "use loss=softmax"),
        ({"classes": 3, "data": (np.eye(3), [0, 1, 2])}, "only to generated data"),
        ({"positive": 1}, "leave out positive"),
        ({"data": (np.eye(3), [4, 4, 4])}, "label 4 only"),
        ({"data": (np.eye(2), ["a", "b"]), "test": (np.eye(2), ["a", "c"])}, "label c, which the training data lacks"),
    ],
)
def test_a_wrong_option_is_named(options, words):
    with pytest.raises(hsbench.InputError, match=words):
        hsbench.load_problem("classification", **{"loss": "softmax"} | options)


def test_too_many_weights_are_rejected(monkeypatch):
    monkeypatch.setattr(_families, "_MOST_WEIGHTS", 62)
    with pytest.raises(hsbench.InputError, match="21 features and 3 classes"):
        hsbench.load_problem(SOFTMAX)
