"""`torch_method`, which registers a torch optimizer as a method."""

from collections.abc import Iterator
from typing import Any

from hsbench.core._arrays import Array
from hsbench.core._backends import import_torch
from hsbench.core._errors import InputError
from hsbench.core._oracle import Oracle
from hsbench.core._portable import signature
from hsbench.core._registry import preloads
from hsbench.core._step import Step
from hsbench.methods.wrappers._registering import keywords_for, register


def torch_method(name: str, optimizer: Any, **defaults: Any) -> None:
    """Register a torch optimizer as a method. Nothing is returned; refer to the method by `name`.

    An iteration is one round of torch's training loop: a gradient, and then `step`, with a closure if it takes one.
    Function values are charged only if the optimizer uses them.

    Args:
        name: the method's name.
        optimizer: a class, a `functools.partial` of one, or a function from the list of parameters to an optimizer.
            A function may form parameter groups, or return a list of optimizers that share the parameters out. If it
            calls its first argument `named_parameters`, it gets pairs of a name and a parameter.
        **defaults: the optimizer's hyperparameters, which options in a spec override. hsbench handles two itself:
            `batch` is the mini-batch size (by default, steps use the full gradient), and `scheduler` is a function
            that takes an optimizer and returns a learning-rate scheduler, which steps after each iteration.

    Raises:
        InputError: if torch is not installed, or `optimizer` is not a callable that takes the parameters.

    Example:
        >>> import hsbench, torch
        >>> hsbench.torch_method("rmsprop", torch.optim.RMSprop, lr=0.01, batch=20)
        >>> hsbench.run("classification", "rmsprop:lr=0.1", target=0, cost="epochs", max_cost=2).iterations
        20
    """
    import_torch()
    if not callable(optimizer) or not signature(optimizer).parameters:
        raise InputError("optimizer must be a class such as torch.optim.Adam, or a function of the parameters")
    first, *parameters = signature(optimizer).parameters.values()
    accepted = {parameter.name for parameter in parameters}
    schedule = None if "scheduler" in accepted else defaults.pop("scheduler", None)
    if not (schedule is None or callable(schedule)):
        raise InputError("scheduler must be a function that takes the optimizer and returns a new scheduler for it")

    # An optimizer imports torch._dynamo on its first step.
    @preloads("torch._dynamo", "hsbench.methods.wrappers._torch_loop")
    def steps(oracle: Oracle, x: Array, **options: Any) -> Iterator[Step]:
        from hsbench.methods.wrappers._torch_loop import TrainingLoop

        keywords = keywords_for(options, parameters, defaults)
        batch = None if "batch" in accepted else keywords.pop("batch", None)
        loop = TrainingLoop(oracle, x)
        given = loop.named_parameters() if first.name == "named_parameters" else list(loop.parameters)
        loop.use(optimizer(given, **keywords), schedule)
        while True:
            yield loop.step(oracle.sample(batch) if batch else oracle)

    register(name, steps, optimizer, parameters, defaults)
