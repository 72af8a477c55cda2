"""O'Donoghue's notebook: ISTA, FISTA and restarted FISTA with an adaptive step, on a Gaussian lasso."""

import numpy as np
from numpy.linalg import norm

import hsbench


def lasso(rng):
    A, b = rng.normal(size=(100, 1000)), rng.normal(size=100)
    return hsbench.Problem.from_functions(
        lambda x: norm(A @ x - b) ** 2 / 2,
        lambda x: A.T @ (A @ x - b),
        np.zeros(1000),
        penalty=lambda x: 10 * abs(x).sum(),
        prox=lambda x, step: np.sign(x) * np.maximum(abs(x) - 10 * step, 0),
    )


def proximal(oracle, x, momentum=True, restart=False):
    """Stops once the gradient mapping, over 1 + ‖x‖, is below 1e-12. A restart discards the step that caused it."""
    y, g, theta = x, oracle.gradient(x), 1.0
    change = oracle.gradient(x - g / norm(g)) - g
    step = abs(g @ change) / (norm(g) * (change @ change))
    while True:
        x_next = oracle.prox(y - step * g, step)
        yield x_next
        if norm(y - x_next) < 1e-12 * step * (1 + norm(x_next)):
            return
        theta = 2 / (1 + (1 + 4 / theta**2) ** 0.5) if momentum else 1.0
        if restart and (y - x_next) @ (x_next - x) > 0:
            x_next, theta = x, 1.0
        x, y_next = x_next, x_next + (1 - theta) * (x_next - x)
        g_next, move = oracle.gradient(y_next), y_next - y
        step = min(1.01 * step, max(step / 2, move @ move / (2 * abs(move @ (g_next - g)))))
        y, g = y_next, g_next


for name, options in {"restarted FISTA": {"restart": True}, "ISTA": {"momentum": False}, "FISTA": {}}.items():
    runs = (hsbench.run(lasso, proximal, seed=seed, options=options, measure="value") for seed in range(20))
    low, middle, high = np.percentile([result.iterations for result in runs], [0, 50, 100])
    print(f"{name}: a median of {middle:.1e} steps, from {low:,.0f} to {high:,.0f}")
