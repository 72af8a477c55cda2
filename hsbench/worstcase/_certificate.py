"""A certificate of an upper bound, and its verification in rational arithmetic.

The verification shares no code with the program that the solver is given, so an error there cannot prove a false bound.
"""

import dataclasses
import json
import math
import os
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from hsbench.core._errors import InputError
from hsbench.core._writing import replacing
from hsbench.data._text import lines

FORMAT = 1
_MOST_POINTS = 100


@dataclasses.dataclass(frozen=True)
class Certificate:
    """A proof that some fixed steps end with a measure of at most `bound`, for L = 1 and ‖x0 − x*‖ ≤ 1.

    It weights inequalities that every function of the class obeys, so that they add up to the bound.

    Attributes:
        method: the spec of the method whose steps these were. The proof is about the steps, and not about this name.
        iterations: the number of iterations that they make up.
        mu: the constant of strong convexity.
        measure: "gap", "gradient-norm" or "distance".
        bound: what is proved.
        points: each point at which f is used, as its weights of the earlier vectors, and those of a search's start.
        last: the index of the last iterate among them.
        pairs: the weight of the inequality between each two points, with x* first.
        searches: the weights of the three inequalities of each exact segment search.

    Example:
        >>> import hsbench
        >>> path = hsbench.worst_case("gd", 2).certificate.save("gd.json")
        >>> hsbench.Certificate.load(path).verify()
        True
    """

    method: str
    iterations: int
    mu: float
    measure: str
    bound: float
    points: list[Any] = dataclasses.field(repr=False)
    last: int = dataclasses.field(repr=False)
    pairs: list[list[float]] = dataclasses.field(repr=False)
    searches: list[list[float]] = dataclasses.field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the certificate to a JSON file, and return its path.

        Args:
            path: the file, which is replaced if it exists.

        Example:
            >>> import hsbench
            >>> hsbench.worst_case("gd", 2).certificate.save("gd.json").name
            'gd.json'
        """
        with replacing(Path(path)) as file:
            json.dump({"format": FORMAT, **dataclasses.asdict(self)}, file)
        return Path(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Certificate":
        """Return the certificate in a file, without verifying it. Raise `InputError` if the file holds none."""
        text = "\n".join(lines(Path(path)))
        try:
            fields = json.loads(text)
            version = fields.pop("format")
            if version == FORMAT:
                return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{path} is not a certificate that `hsbench worst-case` saved") from None
        raise InputError(f"{path} has format {version!r}, not {FORMAT}; upgrade hsbench")

    def verify(self) -> bool:
        """Return whether the certificate proves its bound. This uses exact fractions, and no solver.

        Example:
            >>> import hsbench
            >>> hsbench.worst_case("ogm", 3).certificate.verify()
            True
        """
        try:
            return _is_positive_definite(_slack(self))
        except (ValueError, TypeError, IndexError, KeyError, OverflowError):
            return False


def _exact(numbers: Any, shape: tuple[int, ...]) -> Any:
    array = np.array(numbers, object)
    if array.size != math.prod(shape) or not all(type(number) in (int, float) for number in array.flat):
        raise ValueError
    return np.array([Fraction(number) for number in array.flat], object).reshape(shape)


def _slack(proof: Certificate) -> Any:
    """Return the matrix S with bound·‖x0‖² − measure ≥ ⟨S, Gram⟩ on every function of the class.

    For a norm, the bound and the measure are squared.
    """
    if type(proof.iterations) is not int or type(proof.method) is not str:
        raise ValueError
    mu, bound = _exact([proof.mu, proof.bound], (2,))
    count, last = len(proof.points) + 1, proof.last + 1
    if not (0 <= mu < 1 and bound >= 0 and type(last) is int and 0 < last < count <= _MOST_POINTS):
        raise ValueError
    size = count + sum(start is not None for _, start in proof.points)
    X, G = (np.full((count, size), Fraction(0), object) for _ in range(2))
    slack, known = np.full((size, size), Fraction(0), object), 1
    searches = iter(_exact(proof.searches, (size - count, 3)))
    for index, (weights, start) in enumerate(proof.points, 1):
        X[index, :known] = [Fraction(1), *_exact(weights, (known - 1,))]
        G[index, known + (start is not None)] = Fraction(1)
        if start is not None:
            # y minimises f between v and x, so ⟨g, y − v⟩, ⟨g, y − x⟩ and ⟨y − v, y − x⟩ are at most 0.
            from_x, from_v = np.full((2, size), Fraction(0), object)
            from_x[known] = from_v[known] = X[index, known] = Fraction(1)
            from_v[1:known] = X[index, 1:known] - _exact(start, (known - 1,))
            if min(own := next(searches)) < 0:
                raise ValueError
            slack = slack + np.outer(G[index], own[0] * from_v + own[1] * from_x) + own[2] * np.outer(from_v, from_x)
        known += 1 + (start is not None)

    pairs = _exact(proof.pairs, (count, count))
    if (pairs < 0).any():
        raise ValueError
    is_gap = {"gap": True, "gradient-norm": False, "distance": False}[proof.measure]
    for index in range(1, count):
        # The values of f must cancel exactly. What rounding has left of one goes to its inequality with x*.
        surplus = pairs[:, index].sum() - pairs[index].sum() - (is_gap and index == last)
        pairs[(index, 0) if surplus > 0 else (0, index)] += abs(surplus)

    # The pair (i, j) says f_j − f_i + ⟨g_j, Δx⟩ + μ‖Δx‖²/2 + ‖Δg − μΔx‖²/(2(1 − μ)) ≤ 0, with Δx = x_i − x_j.
    into = np.diag(pairs.sum(axis=0))
    laplacian, shifted = into + np.diag(pairs.sum(axis=1)) - pairs - pairs.T, G - mu * X
    slack = slack + G.T @ ((pairs.T - into) @ X) + shifted.T @ (laplacian @ shifted) / (2 * (1 - mu))
    if mu:
        slack = slack + mu / 2 * (X.T @ (laplacian @ X))
    slack[0, 0] += bound if is_gap else bound * bound
    if not is_gap:
        measured = (X if proof.measure == "distance" else G)[last]
        slack = slack - np.outer(measured, measured)
    return (slack + slack.T) / 2


def _is_positive_definite(matrix: Any) -> bool:
    """Bareiss's elimination gives each leading minor in whole numbers, and all of them must be positive."""
    denominator = math.lcm(*(entry.denominator for entry in matrix.flat))
    rows, previous = [[int(entry * denominator) for entry in row] for row in matrix], 1
    for k, pivot_row in enumerate(rows):
        pivot = pivot_row[k]
        if pivot <= 0:
            return False
        for i in range(k + 1, len(rows)):
            for j in range(i, len(rows)):
                rows[i][j] = (rows[i][j] * pivot - pivot_row[i] * pivot_row[j]) // previous
        previous = pivot
    return True
