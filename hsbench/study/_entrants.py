"""The variants in which the built-in methods are entered on the leaderboards. docs/leaderboard.md has the rules."""

from collections.abc import Iterator

from hsbench.core._registry import Entry, built_in, built_in_entries

_RESTART, _ONE_SIDED = "restart=true", "segment=one-sided"
_SAMPLED = "sampling=importance"
# Besides its defaults, a method is entered with each of these: what its authors offer, and what another is given.
_SETTINGS = {
    "restarted-agd": [_ONE_SIDED, f"{_ONE_SIDED},restart=none", f"{_ONE_SIDED},restart=gradient"],
    "restarted-acd": [_SAMPLED, f"{_SAMPLED},segment=short-golden", f"{_SAMPLED},segment=bisection"],
    "agmsdr": [_ONE_SIDED, f"{_ONE_SIDED},{_RESTART}"],
    "agmsdr-l0l1": [_ONE_SIDED, f"{_ONE_SIDED},{_RESTART}"],
    "stm-l0l1": ["running_max=false", f"running_max=false,{_RESTART}"],
    "gd-warmup": ["scale=1"],
    "gd-normalized": ["horizon={budget}", "horizon={budget},average=true"],
    "barzilai-borwein": ["rule=2", "guard=false", "rule=2,guard=false"],
    "dog": ["average=true", "first=0.01", "first=0.01,average=true"],
    "dowg": ["average=true", "first=0.01"],
    "anderson": ["memory=2", "memory=3", "memory=10", "memory=30"],
    "lbfgs": ["memory=30"],
    "rcdm": ["alpha=0"],
    "ac-fgm": ["alpha=0", _RESTART, f"alpha=0,{_RESTART}"],
    "acc-polyak": ["variant=2"],
    "fgm-gap-restart": ["gamma=5"],
} | {
    name: [_RESTART]
    for name in "agd-tyurin cg fgm-backtracking fista frozen-fgm graal nesterov-strong ogm universal-fgm".split()
}
_CLIPPED = "gd-clipped:step=[0.03,0.1,0.3,1,3,10,30,100],clip=[0.03,0.3,3,30]"
_NORMALIZED = "gd-normalized:horizon={budget},guess=[0.1,0.3,1,3,30,300,3000]"
# Each method that has a free step is tuned over it.
_FREE_STEPS = (
    "gd:step=[0.001,0.01,0.03,0.1,0.3,1,3,10,30,100,300]",
    "gd-warmup:scale=[2,6,20,60,200]",
    "gd-warmup:scale=[1,2,6,20],constants=fitted",
    # Steps of a bounded length circle around the minimiser, which averaging mends.
    *(grid + average for grid in (_CLIPPED, _NORMALIZED) for average in ("", ",average=true")),
    "dog:first=[0.001,0.1,1]",
    "dowg:first=[1e-6,1,100]",
)

_STEPS, _SMALL_STEPS = "[0.01,0.03,0.1,0.3,1,3,10,30]", "[0.001,0.003,0.01,0.03,0.1,0.3,1,3]"
_LONG_STEPS = "[0.1,0.3,1,3,10,30,100]"
_GRIDS = (
    f"sgd:step={_LONG_STEPS},decay=[0,0.01,0.1,1]",
    f"clipped-sgd:step={_LONG_STEPS},clip=[0.003,0.03,0.3,3]",
    "clipped-sstm:a=[0.1,1,10,100,1000,10000],B=[0.003,0.03,0.3,3]",
    *(f"{name}:step={_STEPS}" for name in ("normalized-sgd", "adagrad-norm", "momo", "schedule-free")),
    *(f"{name}:step={_STEPS},store=[false,true]" for name in ("svrg", "l-svrg")),
    *(f"{name}:step={_SMALL_STEPS}" for name in ("adam", "sign-momentum", "muon")),
    "prodigy:step=[0.03,0.1,0.3,1,3,10,30]",
    "sps-max:cap=[0.03,0.1,0.3,1,3,10,30,100]",
    "sls:first=[0.01,0.1,1,10],c=[0.1,0.5,0.9]",
    "dog:batch=100,first=[1e-6,1e-4,0.01,0.1,1,10]",
    "dowg:batch=100,first=[1e-8,1e-6,1e-4,0.01,1,100]",
)


def is_stochastic(entry: Entry) -> bool:
    return ".stochastic." in entry.module


def _reads_smoothness(entry: Entry) -> bool:
    # A fit says nothing about L0_i and L1_i, which bound the curvature by one partial derivative.
    words = (entry.field("Needs") or "").replace(",", " ").replace(";", " ").split()
    return bool({"L", "L0", "H0", "L_i", "H0_i"} & set(words))


def _variants(entry: Entry, budget: int) -> Iterator[str]:
    settings = [own.format(budget=budget) for own in _SETTINGS.get(entry.name.removeprefix("hsbench."), [])]
    yield entry.name
    yield from (f"{entry.name}:{own}" for own in settings)
    if _reads_smoothness(entry):
        yield from (f"{entry.name}:{own},constants=fitted" for own in settings)
        yield f"{entry.name}:constants=fitted"


def deterministic(budget: int, with_a_penalty: bool = False) -> list[str]:
    """Return every variant of the methods that take no batches. `budget` is the number of calls that they have."""
    chosen = [
        own
        for own in built_in_entries("method")
        if not (is_stochastic(own) or (with_a_penalty and own.needs_smoothness))
    ]
    specs = [spec for entry in chosen for spec in _variants(entry, budget)]
    return sorted(
        [*specs, *(built_in("method", spec.format(budget=budget)) for spec in ([] if with_a_penalty else _FREE_STEPS))]
    )


def stochastic() -> list[str]:
    """Return a grid for each method that takes batches, with and without averaging, and two methods that do not."""
    specs = [*(f"{grid},average=[false,true]" for grid in _GRIDS), "restarted-agd", "certified-lbfgs"]
    return [built_in("method", spec) for spec in specs]
