"""The built-in names that a user's code cannot take, because they were taken before any release let it.

Any other built-in name gives way to a user's, so that adding one breaks no program. Add nothing here.
"""

RESERVED = {
    "problem": """
        chain-cosh chain-cosh-far classification covtype exp-square log-sum-exp p-norm poisson separable-cosh
        spiky spiky-bounded worst-quadratic
    """.split(),
    "method": """
        acdm adgd agd-tyurin agmsdr agmsdr-l0l1 certified-lbfgs cg fgm-backtracking frozen-fgm gd gd-alimisis
        gd-armijo gd-l0l1 gd-liu gd-normalized gd-polyak gd-warmup graal lbfgs nu-acdm ogm rcd-l0l1 rcdm
        restarted-acd restarted-agd stm-l0l1
    """.split(),
    "check": """
        adgd-energy armijo-step coupling curvature-interval descent doubling-overhead frozen-rate
        iteration-bound monotonicity normalized-rate one-run-estimate phase-contraction polyak-distance
        potential potential-bound rate restart-free-rate segment-residual step-radius weight-growth
    """.split(),
    "measure": """
        gap value gradient-norm distance curvature test-loss test-error
    """.split(),
}

# A function that is passed unregistered goes by its own name, unless that is reserved or one of these.
RESERVED_FROM_FUNCTIONS = {
    "problem": "noisy pieces with-constants".split(),
    "method": """
        ac-fgm adagrad-norm adam adanag adgd2 anderson barzilai-borwein clipped-sgd clipped-sstm dog dowg gd-clipped
        gd-silver l-svrg nesterov-strong normalized-sgd schedule-free sgd sls sps-max svrg universal-fgm
    """.split(),
    "measure": [],
}
