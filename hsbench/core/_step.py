"""`Step`, which a method yields to give checks its state along with the iterate."""

from typing import Any

from hsbench.core._arrays import Array
from hsbench.core._errors import MissingState

# Besides measures, `record` takes a step's field under this prefix, the claimed rate's bound, and the iterates.
FIELD_PREFIX, BOUND, ITERATES = "step.", "bound", "x"


def is_step_column(name: str) -> bool:
    return name.startswith(FIELD_PREFIX) or name == BOUND


class Step:
    """The iterate `x` and any named state: `y`, `v`, `A`, `M`, `delta`, `phase` and so on.

    Args:
        x: the iterate.
        **state: fields for checks. Built-in checks read `y`, where the gradient g was taken; `M`, with x = y − g/M;
            `v` and `A`, the auxiliary point and the sum of weights; `delta`, a segment solver's tolerance; `i` and
            `p`, a coordinate and its distribution; and `phase`, which changes at a restart. None means absent.

    Example:
        >>> import hsbench
        >>> hsbench.Step([1.0], M=4.0).M
        4.0
    """

    def __init__(self, x: Array, **state: Any) -> None:
        self.__dict__ = state
        self.x = x

    def get(self, name: str, default: Any = None) -> Any:
        """Return the field `name`, or `default` if the step lacks it or it is None.

        Args:
            name: the name of the field.
            default: the value to return in its place.

        Example:
            >>> import hsbench
            >>> hsbench.Step([1.0]).get("theta", 1)
            1
        """
        value = self.__dict__.get(name)
        return default if value is None else value

    def __getattr__(self, name: str) -> Any:
        raise MissingState(f"needs steps that carry {name}")

    def __repr__(self) -> str:
        return f"Step({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
