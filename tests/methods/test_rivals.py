"""The methods of other papers, against their authors' code or an independent transcription."""

import itertools

import numpy as np
import pytest
from helpers import quadratic, steps_of, violations

import hsbench

HEART = "classification:data=heart_scale,loss=logistic,lam=0.001,scale=false,intercept=false"
AFTER = [1, 2, 5, 10, 20, 50]
# f after these iterations, with all 270 rows as the batch. The last two are from the written rule; universal-fgm,
# barzilai-borwein and adanag from others' code; the rest from their authors'.
TRAJECTORIES = {
    "ac-fgm": [
        0.5624334192099094,
        0.5880072502288859,
        0.5694957656143605,
        0.4856228106740116,
        0.3946833964450609,
        0.3563661814728805,
    ],
    "universal-fgm": [
        0.43756095540222134,
        0.402392058807117,
        0.36416973207731623,
        0.35638455444639594,
        0.35566582111501877,
        0.35564699573799813,
    ],
    "dog": [
        0.6931467126199611,
        0.6931463817368945,
        0.6931444452847464,
        0.6931345723298561,
        0.6930228651820575,
        0.6792808120875885,
    ],
    "dowg": [
        0.688589383665578,
        0.6853923908070331,
        0.6509566345613101,
        0.3889315150262167,
        0.3647117320346358,
        0.3557651277539355,
    ],
    "sps-max:batch=270,cap=1": [
        0.5265954058796372,
        0.4689819590224488,
        0.41006220848064207,
        0.38317274174072846,
        0.36745209109728016,
        0.3583659767616892,
    ],
    "sls:batch=270": [
        0.4483589750273787,
        0.3941133883327765,
        0.37104209177864567,
        0.35886189292550985,
        0.35630820095401045,
        0.3556770951684064,
    ],
    "schedule-free:batch=270": [
        0.5265954058796372,
        0.49515052200015314,
        0.4398991644604644,
        0.40197796391348306,
        0.37783339524021814,
        0.36149787288791235,
    ],
    "barzilai-borwein:guard=false": [
        0.4427446537373511,
        0.4022233301247444,
        0.3720368286450465,
        0.3562889758746693,
        0.35567581377615864,
        0.3556466928744023,
    ],
    "barzilai-borwein:guard=false,rule=2": [
        0.4427446537373511,
        0.40467624058568696,
        0.3610417675498884,
        0.356536532981661,
        0.355650633135979,
        0.35564669244277036,
    ],
    "anderson": [
        0.4831746176713326,
        0.42107459406481496,
        0.3682486851408914,
        0.35694281117047094,
        0.3557088210109612,
        0.3556467065487527,
    ],
    "clipped-sstm:batch=270": [
        0.609387570820196,
        0.5679379087064543,
        0.4728609004323602,
        0.39483571712636173,
        0.35832380269383884,
        0.3556939480419823,
    ],
    "adanag:first=0.037696494662174486": [
        0.6913232079927851,
        0.6869535732302836,
        0.6598636623477362,
        0.5893048732485737,
        0.4363706358062296,
        0.35568572999519876,
    ],
    "clipped-sgd:batch=270": [
        0.6308878304640588,
        0.5783341749782847,
        0.4688983023878811,
        0.39038688755896517,
        0.3655703017473169,
        0.35729442715807685,
    ],
    "adgd2:search=false": [
        0.6909629131424483,
        0.6888001787449247,
        0.6768552948880253,
        0.5998723123259794,
        0.36379558960338615,
        0.35566249825762125,
    ],
    "gd-silver": [
        0.4467862770610717,
        0.40084039533752897,
        0.3719692258518611,
        0.3601258426521646,
        0.3565837034569477,
        0.3556880543051295,
    ],
}


@pytest.mark.parametrize("method", TRAJECTORIES)
def test_a_trajectory_is_golden(method, data):
    data("heart_scale")
    result = hsbench.run(HEART, method, target=0, record="value", max_iterations=50)
    assert (result.trace["value"][AFTER], violations(result)) == (pytest.approx(TRAJECTORIES[method], abs=1e-10), {})


def path(problem, method, count=3):
    return np.array([getattr(step, "x", step) for step in itertools.islice(steps_of(problem, method), count)])


# On f = x², from 8. Each list is worked out by hand from the rule.
BY_HAND = {
    "gd-clipped": ({"L0": 2, "L1": 0.25}, [7.6, 7.2, 6.8]),
    "nesterov-strong": ({"L": 8, "mu": 2}, [6, 4, 2.5]),
    "barzilai-borwein": ({}, [7, 0]),
    "sgd": ({"L": 8}, [6, 4.5, 3.375]),
    "sgd:step=0.25,decay=4,power=1,delay=1": ({}, [4, 2, 1.5]),
    "normalized-sgd:step=3,beta=8": ({}, [6, 4.2]),
    "adagrad-norm:step=2": ({}, [8 - 32 / 256.01**0.5]),
    "svrg": ({}, [4, 2, 1]),
    "l-svrg": ({}, [4, 2, 1]),
    "sps-max:c=8": ({}, [7.5, 7.03125]),
    "schedule-free:step=0.25,warmup=2,beta=0.5": ({}, [6, 3.6]),
    "dog:first=0.1,average=true": ({}, [7.1]),
    "adgd2": ({}, [-2]),
}


@pytest.mark.parametrize("method", BY_HAND)
def test_first_steps_by_hand(method):
    constants, expected = BY_HAND[method]
    assert path(quadratic([2], [8], **constants), method, len(expected))[:, 0] == pytest.approx(expected)


def test_gd_clipped_caps_its_level_at_ten_times_L0():
    assert path(quadratic([2], [80]), "gd-clipped", 1)[0, 0] == pytest.approx(79)


def test_the_guard_of_barzilai_borwein_halves_a_step_that_rises():
    assert path(quadratic([2], [0.2]), "barzilai-borwein", 1)[0, 0] == pytest.approx(-0.05)


def test_silver_steps_attain_their_bound_to_within_a_factor_2():
    result = hsbench.run(quadratic([1], [1]), "gd-silver", max_iterations=7, target=0)
    assert result.checks["rate"].steps == 3
    assert 0.2 < result.checks["rate"].tightness[0][1] < 1


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize(
    ("check", "steps"),
    [
        # On x²/2 from 4, with μ = 1 and L = 4: the bound is 8, which x = 4 attains.
        ("linear-rate", lambda c: [{"x": 4 * c}]),
        ("nonmonotone-descent", lambda c: [{"x": 1, "M": 1}, {"x": 0, "M": 1e-4 / 8 / c}]),
        # The energies are 4 + 2 + 1·2·8/2 = 14 and then 0 + 2 + w·2, where w = 2λ(1 + 4λ) is 6 at λ = 3/4.
        ("adgd-energy", lambda c: [{"x": 4, "M": 4}, {"x": 2, "M": 4}, {"x": 0, "M": 4 / 3 / c}]),
        # 4 + 4 + 8/4·3 = 14, and then 0 + 4 + 2α(2 + 12α), which is 14 at α = (√61 − 1)/12.
        ("adgd2-energy", lambda c: [{"x": 2, "M": 4}, {"x": 0, "M": 12 / (61**0.5 - 1) / c}]),
        # 8 + 8 + 2 = 18, and then 2A + 2B + 8.
        ("adanag-energy", lambda c: [{"x": 2, "v": 2, "A": 1, "B": 1}, {"x": 0, "v": 4, "A": 2 * c, "B": 3 * c}]),
    ],
)
def test_a_check_on_each_side_of_its_boundary(check, steps, factor):
    def as_step(fields):
        return hsbench.Step(
            **{key: np.array([value], float) if key in "xv" else value for key, value in fields.items()}
        )

    hsbench.method("scripted", claims=check)(lambda oracle, x: map(as_step, steps(factor)))
    result = hsbench.run(quadratic([1], [4], L=4, mu=1), "scripted", target=0)
    assert (result.checks[check].steps > 0, result.checks[check].violations) == (True, factor > 1)
