"""Lets XLA call Python through its foreign function interface, with NumPy views of its buffers.

The handler is a C function made by ctypes, so building the kernels needs no header of jaxlib. The
structures mirror the fields that it uses of version 0.3 of that interface, which later ones keep.
"""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_void_p
from typing import Any, NamedTuple

import jax
import numpy as np

TARGET = "jaxmwu_kernels"
_VERSION, _METADATA, _CANCELLED, _INTERNAL = (0, 3), 1, 1, 13
Function = Callable[[list[np.ndarray]], Sequence[np.ndarray]]


def _structure(name: str, **fields: Any) -> Any:
    """Define a structure, which begins with its size and a pointer to its extensions."""
    listed = [("struct_size", c_size_t), ("extension", c_void_p), *fields.items()]
    return type(name, (ctypes.Structure,), {"_fields_": listed})


_Version = _structure("Version", major=c_int, minor=c_int)
_ErrorArguments = _structure("ErrorArguments", message=c_char_p, code=c_int)
_MakeError = ctypes.CFUNCTYPE(c_void_p, POINTER(_ErrorArguments))
_Api = _structure("Api", version=_Version, internal=c_void_p, make_error=_MakeError)
_Buffer = _structure("Buffer", dtype=c_int, data=c_void_p)
_Buffers = _structure("Buffers", size=c_int64, types=c_void_p, items=POINTER(POINTER(_Buffer)))


class _Scalar(ctypes.Structure):
    _fields_ = (("dtype", c_int), ("value", POINTER(c_int64)))


class _Metadata(ctypes.Structure):
    _fields_ = (("struct_size", c_size_t), ("version", _Version), ("traits", ctypes.c_uint32))


class _Extension(ctypes.Structure):
    _fields_ = (
        ("struct_size", c_size_t), ("type", c_int), ("next", c_void_p),
        ("metadata", POINTER(_Metadata)),
    )  # fmt: skip


_Attributes = _structure(
    "Attributes", size=c_int64, types=c_void_p, names=c_void_p, items=POINTER(POINTER(_Scalar))
)
_Frame = _structure(
    "Frame", api=POINTER(_Api), context=c_void_p, stage=c_int, operands=_Buffers,
    results=_Buffers, attributes=_Attributes,
)  # fmt: skip


class _Call(NamedTuple):
    """A function, with the shapes and types of its operands and its results."""

    function: Function
    operands: Sequence[Any]
    results: Sequence[Any]


# Compiled programs hold only a call's number, so no entry is ever dropped.
_calls: list[_Call] = []
_numbers: dict[Hashable, int] = {}
_lock = threading.Lock()


def number_of(key: object, function: Function, operands: Any, results: Any) -> np.int64:
    """Register a call for the target's one attribute. Equal keys must stand for equal functions.

    A program that is run again numbers its calls alike, so it finds itself in the persistent cache.
    """
    _register()
    with _lock:
        shapes = tuple((like.shape, like.dtype) for like in (*operands, *results))
        if (number := _numbers.setdefault((key, shapes), len(_calls))) == len(_calls):
            _calls.append(_Call(function, operands, results))
    return np.int64(number)


def _views(buffers: Any, shapes: Sequence[Any]) -> list[np.ndarray]:
    def view(address: int | None, like: Any) -> np.ndarray:
        size = math.prod(like.shape) * like.dtype.itemsize
        memory: Any = (
            (ctypes.c_char * size).from_address(address) if size and address else bytearray()
        )
        return np.ndarray(like.shape, like.dtype, memory)

    items = buffers.items
    return [view(items[place].contents.data, like) for place, like in enumerate(shapes)]


def _execute(frame: Any) -> None:
    call = _calls[frame.attributes.items[0].contents.value[0]]
    operands = _views(frame.operands, call.operands)
    for operand in operands:
        operand.flags.writeable = False
    for into, result in zip(
        _views(frame.results, call.results), call.function(operands), strict=True
    ):
        into[...] = result


@ctypes.CFUNCTYPE(c_void_p, POINTER(_Frame))
def _handler(pointer: Any) -> int | None:
    # Nothing may escape: ctypes would swallow it, and XLA would go on with unwritten results.
    try:
        frame = pointer.contents
        if (
            frame.extension
            and (asked := _Extension.from_address(frame.extension)).type == _METADATA
        ):
            metadata = asked.metadata.contents
            metadata.version, metadata.traits = (
                _Version(ctypes.sizeof(_Version), None, *_VERSION),
                0,
            )
        else:
            _execute(frame)
    except BaseException as error:
        code = _CANCELLED if isinstance(error, KeyboardInterrupt) else _INTERNAL
        message = f"{type(error).__name__}: {error}".encode(errors="replace")
        arguments = _ErrorArguments(ctypes.sizeof(_ErrorArguments), None, message, code)
        return pointer.contents.api.contents.make_error(arguments)
    return None


@functools.cache
def _register() -> None:
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(_handler), platform="cpu")
