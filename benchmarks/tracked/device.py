"""A simulated GPU: a torch device that lives in host memory, and counts what would make a real one slow.

Like CUDA, it refuses to mix its tensors with the host's, and to turn them into NumPy arrays. It models neither
asynchrony nor cuDNN. It relies on private parts of torch 2.13 and cannot be removed again, so call `install` only in a
process of its own.
"""

import ctypes
import functools
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

NAME = "simulated"
# "waits" are reads, uploads and synchronisations, "operations" are kernels, and "uploaded" is in bytes.
counts: Counter[str] = Counter()

# These only describe memory in another way, so the host's implementation serves as it is.
_METADATA = {"as_strided", "view", "_reshape_alias", "unfold", "set_", "is_set_to", "view_as_real", "view_as_complex"}
_METADATA |= {"crow_indices", "col_indices", "ccol_indices", "row_indices", "values", "_nnz", "sparse_dim", "dense_dim"}
# The host needs the result of these, or its size, before it can go on.
_BLOCKING = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "_unique2", "unique_dim"}
_TAKE_HOST_TENSORS = {"copy_", "index", "_index_put_impl_"}
# torch builds these from other operators on the CPU, but expects a device to bring its own.
_WITHOUT_CPU_KERNEL = {"aten::copy_", "aten::convolution", "aten::convolution_backward"}
# DLPack's code for torch's spare device type, and the place of that field in a DLTensor.
_DLPACK_SPARE_DEVICE, _DLPACK_DEVICE_OFFSET = 12, 8


@functools.cache
def install() -> Any:
    """Register the device with torch. The result owns the kernels, and the cache keeps it alive."""
    import torch
    from torch.utils import backend_registration

    generator = torch.Generator()

    class Module(backend_registration._DummyBackendModule):
        manual_seed_all = staticmethod(generator.manual_seed)

        def device(self, index: Any) -> Any:
            return nullcontext()

        def get_rng_state(self, device: Any = 0) -> Any:
            return generator.get_state()

        def set_rng_state(self, state: Any, device: Any = 0) -> None:
            generator.set_state(state)

        def synchronize(self, device: Any = None) -> None:
            counts["waits"] += 1

    backend_registration._setup_privateuseone_for_python_backend(NAME, Module())
    torch.autograd.set_multithreading_enabled(False)
    library = torch.library.Library("aten", "IMPL")
    for full_name in (name for name in torch._C._dispatch_get_all_op_names() if name.startswith("aten::")):
        name, _, overload = full_name.removeprefix("aten::").partition(".")
        for host_key, key in {"CPU": "PrivateUse1", "SparseCsrCPU": "SparseCsrPrivateUse1"}.items():
            is_extra = host_key == "CPU" and full_name in _WITHOUT_CPU_KERNEL
            if is_extra or torch._C._dispatch_has_kernel_for_dispatch_key(full_name, host_key):
                operator = getattr(getattr(torch.ops.aten, name), overload or "default")
                if name in _METADATA:
                    kernel = functools.partial(operator._op_dk, torch._C._parse_dispatch_key(host_key))
                else:
                    kernel = _kernel(operator, name, generator)
                library.impl(operator, kernel, key)
    _copy_through_the_host(torch.Tensor)
    return library


def _kernel(operator: Any, name: str, generator: Any) -> Callable[..., Any]:
    """Return a kernel that runs the host's operator on the same memory."""
    import torch
    from torch.utils._pytree import tree_leaves, tree_map_only

    is_random = any(argument.name == "generator" and argument.kwarg_only for argument in operator._schema.arguments)

    def kernel(*arguments: Any, **keywords: Any) -> Any:
        if name == "resize_":
            arguments[0].data = arguments[0].new_empty(arguments[1])
            return arguments[0]
        tensors = [leaf for leaf in tree_leaves((arguments, keywords)) if isinstance(leaf, torch.Tensor)]
        _count(name, tensors)
        twins = {id(tensor): _as_host(tensor) for tensor in tensors}
        given, named = tree_map_only(torch.Tensor, lambda tensor: twins[id(tensor)], (arguments, keywords))
        if "device" in named:
            named["device"] = torch.device("cpu")
        if is_random and named.get("generator") is None:
            named["generator"] = generator

        def returned(result: Any) -> Any:
            # An operator that works in place must hand back the very tensor that it was given.
            original = next((tensor for tensor in tensors if twins[id(tensor)] is result), None)
            if original is None:
                return _as_device(result)
            if original.shape != result.shape:
                original.data = _as_device(result)
            return original

        return tree_map_only(torch.Tensor, returned, operator(*given, **named))

    return kernel


def _count(name: str, tensors: list[Any]) -> None:
    on_host = [tensor for tensor in tensors if tensor.is_cpu]
    if name not in _TAKE_HOST_TENSORS and any(tensor.ndim for tensor in on_host):
        raise RuntimeError(f"Expected all tensors to be on the same device, but found {NAME}:0 and cpu in {name}")
    if name == "copy_" and on_host:
        counts["waits"] += 1
        counts["uploaded"] += 0 if tensors[0].is_cpu else tensors[0].nbytes
    elif not name.startswith("empty"):
        has_mask = name == "index" and any(str(tensor.dtype) == "torch.bool" for tensor in tensors[1:])
        counts["waits"] += (name in _BLOCKING or has_mask) + (len(on_host) if name == "index" else 0)
        counts["operations"] += name != "_local_scalar_dense"


def _relabelled_parts(matrix: Any, relabel: Callable[[Any], Any]) -> Any:
    import torch

    parts = [relabel(part) for part in (matrix.crow_indices(), matrix.col_indices(), matrix.values())]
    return torch.sparse_csr_tensor(*parts, matrix.shape, device=parts[0].device, check_invariants=False)


def _as_device(tensor: Any) -> Any:
    """Return a host tensor's memory as a tensor of the device, by changing its label on the way through DLPack."""
    import torch

    if tensor.layout != torch.strided:
        return _relabelled_parts(tensor, _as_device)
    if not tensor.numel():
        return _as_device(tensor.new_empty(1))[:0].view(tensor.shape).detach()
    capsule = torch.utils.dlpack.to_dlpack(tensor)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"dltensor")
    ctypes.c_int32.from_address(address + _DLPACK_DEVICE_OFFSET).value = _DLPACK_SPARE_DEVICE
    return torch._C._from_dlpack(capsule)


def _as_host(tensor: Any) -> Any:
    import torch

    if tensor.device.type != NAME:
        return tensor
    if tensor.layout != torch.strided:
        return _relabelled_parts(tensor, _as_host)
    twin = torch.empty(0 if tensor.numel() else tensor.shape, dtype=tensor.dtype, device="cpu")
    if tensor.numel():
        memory = tensor.untyped_storage()
        storage = torch._C._construct_storage_from_data_pointer(memory.data_ptr(), twin.device, memory.nbytes())
        twin.set_(storage, tensor.storage_offset(), tensor.shape, tensor.stride())
    return twin


def _copy_through_the_host(tensor_class: Any) -> None:
    """The device has no allocator, which torch's own pickling and deep copies would need."""
    reduce, deepcopy = tensor_class.__reduce_ex__, tensor_class.__deepcopy__

    def reduce_on_host(tensor: Any, protocol: int) -> Any:
        return (tensor_class.to, (tensor.cpu(), NAME)) if tensor.device.type == NAME else reduce(tensor, protocol)

    def deepcopy_by_cloning(tensor: Any, memo: Any) -> Any:
        return tensor.clone() if tensor.device.type == NAME else deepcopy(tensor, memo)

    tensor_class.__reduce_ex__, tensor_class.__deepcopy__ = reduce_on_host, deepcopy_by_cloning
