"""Li and Lan's sample script: AC-FGM and three rivals on ℓ1-regularised logistic regression on a1a."""

import numpy as np

import hsbench

ROWS, SPEC = 1605, "classification:data=a1a,loss=logistic,lam=0,scale=false,intercept=false"
# They sum the loss where hsbench averages it. At 0 the gradient of the mean is −Aᵀy/(2n).
smooth = hsbench.load_problem(SPEC)
problem = hsbench.load_problem(SPEC, l1=0.001 * 2 * abs(smooth.gradient(smooth.x0)).max())
print(f"the optimum is {ROWS * problem.constants.f_star:.7f}")
for method in ("ac-fgm:search=false", "adgd2", "universal-fgm", "fista"):
    gaps = ROWS * hsbench.run(problem, method, target=0, max_iterations=10_000, checks=False).trace["gap"]
    hit = f"1e-6 at step {np.argmax(gaps <= 1e-6):,}" if gaps.min() <= 1e-6 else "no 1e-6"
    print(f"{method}: {hit}; the least gap is {max(gaps.min(), 0):.1e}")
