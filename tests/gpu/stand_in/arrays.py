"""Device arrays. They wrap NumPy's without being NumPy's, so nothing can read them by accident."""

import operator
from types import SimpleNamespace

import numpy as np

from tests.gpu.stand_in.device import DEVICE, Device

SCALARS = (bool, int, float, np.bool_, np.number)


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None  # NumPy's functions refuse it, and its scalars defer to our operators
    __hash__ = None

    def __init__(self, values):
        self._values, self.device = values, Device(DEVICE.current)

    shape, dtype, ndim, size, nbytes, flags = (
        property(operator.attrgetter(f"_values.{name}"))
        for name in ("shape", "dtype", "ndim", "size", "nbytes", "flags")
    )

    @property
    def data(self):
        return SimpleNamespace(ptr=self._values.ctypes.data if self.size else 0)

    @property
    def __cuda_array_interface__(self):
        if DEVICE.finished < DEVICE.clock:
            raise RuntimeError("a buffer was handed on while the stream may still be using it")
        DEVICE.traffic["direct"] += self.nbytes
        return self._values.__array_interface__

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_function__(self, function, types, arguments, options):
        return self.ndim if function is np.ndim else NotImplemented

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __getitem__(self, key):
        key = _index(key)
        return self._derived(self._values[key if any(k is ... for k in key) else (*key, ...)])

    def __setitem__(self, key, value):
        if isinstance(value, ndarray) and value.ndim > self._values[_index(key)].ndim:
            raise ValueError("Shape mismatch")
        self._values[_index(key)] = _operand(value, scalars=True)

    def get(self, *, out=None):
        DEVICE.synchronize()
        if out is None:
            out = np.empty(self.shape, self.dtype)
        self._count("down", out)
        out[...] = self._values
        return out

    def set(self, arr):
        self._count("up", arr)
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")
        DEVICE.enqueue()
        self._values[...] = arr
        if isinstance(arr, _Pinned):
            arr.needed_until = DEVICE.clock

    def reshape(self, *shape):
        return self._derived(self._values.reshape(*shape))

    def view(self, dtype):
        return self._derived(self._values.view(_supported(dtype)))

    def astype(self, dtype):
        return _stored(self._values.astype(dtype))

    def copy(self):
        return _stored(self._values)

    def _derived(self, values):
        if values.size and not np.may_share_memory(values, self._values):
            return _stored(values)
        view = ndarray(values)
        view.device = self.device
        return view

    def _count(self, direction, host):
        if not isinstance(host, np.ndarray) or (host.dtype, host.shape) != (self.dtype, self.shape):
            raise TypeError("a copy needs a NumPy array of the same dtype and shape")
        DEVICE.traffic[direction] += self.nbytes
        DEVICE.traffic["pinned"] += self.nbytes * isinstance(host, _Pinned)


class _Pinned(np.ndarray):
    """A copy from pinned memory is asynchronous, so the memory must outlast it."""

    needed_until = 0

    def __del__(self):
        if self.needed_until > DEVICE.finished:
            DEVICE.traffic["freed too soon"] += self.nbytes


def _supported(dtype):
    if np.dtype(dtype).char not in "?bhilqBHILQefdFD":
        raise ValueError(f"Unsupported dtype {dtype}")
    return np.dtype(dtype)


def _operand(value, scalars=False):
    if isinstance(value, ndarray):
        return value._values
    if scalars and isinstance(value, SCALARS):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def _index(key):
    plain = (int, np.integer, slice, type(None), type(...))
    return tuple(
        k if isinstance(k, plain) else _operand(k) for k in (key if isinstance(key, tuple) else (key,))
    )


def _stored(values):
    out = empty(np.shape(values), values.dtype)
    out._values[...] = values
    DEVICE.enqueue()
    return out


def on_device(function, scalars=False):
    """A NumPy function for device arrays. Like CuPy's, it gives an array where NumPy gives a scalar."""

    def wrapped(*operands, out=None, **options):
        with np.errstate(all="ignore"):
            values = function(*(_operand(a, scalars) for a in operands), **options)
        if out is None:
            return _stored(values)
        if values.shape != out.shape:
            raise ValueError("Out shape is mismatched")
        np.copyto(_operand(out), values)
        DEVICE.enqueue()
        return out

    return wrapped


def _add_methods():
    for name in ("all", "any", "argmin", "max", "min", "sum"):
        setattr(ndarray, name, on_device(getattr(np, name)))
    for name in ("abs", "neg", "invert"):
        setattr(ndarray, f"__{name}__", on_device(getattr(operator, name)))
    for name in ("add", "sub", "mul", "truediv", "and", "or", "eq", "ne", "lt", "le", "gt", "ge"):
        apply = on_device(getattr(operator, f"__{name}__"), scalars=True)
        setattr(ndarray, f"__{name}__", apply)
        if hasattr(operator, f"__i{name}__"):
            setattr(ndarray, f"__r{name}__", lambda a, b, apply=apply: apply(b, a))
            setattr(ndarray, f"__i{name}__", lambda a, b, apply=apply: apply(a, b, out=a))


_add_methods()


def empty(shape, dtype=float):
    shape = tuple(map(operator.index, shape if isinstance(shape, tuple) else (shape,)))
    return ndarray(DEVICE.allocate(shape, _supported(dtype)))


def full(shape, fill_value, dtype):
    return _stored(np.full(shape, _operand(fill_value, scalars=True), dtype))


def zeros(shape, dtype=float):
    return full(shape, 0, dtype)


def empty_pinned(shape, dtype):
    return np.empty(shape, dtype).view(_Pinned)


def asarray(a):
    if isinstance(a, ndarray):
        return a
    DEVICE.traffic["up"] += np.asarray(a).nbytes
    if np.ndim(a) > 1 and np.asarray(a).flags.fnc:  # CuPy keeps Fortran's order
        return ndarray(_stored(np.asarray(a).T)._values.T)
    return _stored(np.asarray(a))


def asnumpy(a):
    _operand(a)
    return a.get()


def ascontiguousarray(a, dtype=None):
    values = np.ascontiguousarray(_operand(a), dtype)
    return a if values is a._values else _stored(values)


def concatenate(tup):
    return _stored(np.concatenate([_operand(a) for a in tup]))


def flatnonzero(a):
    DEVICE.traffic["down"] += 8  # the host must learn the length
    DEVICE.synchronize()
    return _stored(np.flatnonzero(_operand(a)))


def where(condition, x, y):
    return _stored(np.where(_operand(condition), _operand(x, scalars=True), _operand(y, scalars=True)))
