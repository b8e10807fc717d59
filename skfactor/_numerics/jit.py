"""Decorators that compile the numerical kernels with numba.

Importing this module imports numba, which is slow. Modules of kernels are therefore
imported inside the functions that call them, and estimators that need no kernel never
load numba.
"""

import ast
import gc
import hashlib
import logging
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

_ROOT = Path(__file__).parents[2]
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache the code across processes."""
    # numba invalidates its cache when a kernel's file changes, but not when a file that
    # it calls into does. The cache is keyed by this name, which changes in both cases.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's is writable
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile a function only inside the kernels that call it, which saves time.

    A call from Python runs the uncompiled function.
    """
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Paste a function into the kernel that calls it, before types are inferred.

    A `subroutine` is optimised twice, alone and again within its caller. This decorator
    saves the first pass, and suits a function that is called from one place only.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


@cache
def source_digest(path: Path, root: Path = _ROOT) -> str:
    """Hash a file and all modules of the package that it imports, directly or not."""
    sources, waiting = {}, [path]
    while waiting:
        file = waiting.pop()
        if file not in sources and file.is_file():
            sources[file] = file.read_bytes()
            waiting += [root / f"{name}.py" for name in _imports(sources[file])]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:10]


def _imports(source: bytes) -> Iterator[str]:
    """Yield the paths, without suffix, that a module's top-level imports may name."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            folder = node.module.replace(".", "/")
            if folder.startswith("skfactor"):
                yield from (folder, *(f"{folder}/{name.name}" for name in node.names))


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.startswith("skfactor.")


class _Notice(event.Listener):
    """Log once that kernels are being compiled. Loading cached code raises no event."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and _is_ours(started):
            self.given = True
            logging.getLogger("skfactor").warning(
                "skfactor is compiling its numerical code. That takes some seconds, "
                "once: later calls and processes reuse it."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


class _PauseCollection(event.Listener):
    """Pause garbage collection, which otherwise takes a seventh of compilation time."""

    paused_for: object = None  # numba compiles under a lock, so there is one at most

    def on_start(self, started: event.Event) -> None:
        if gc.isenabled() and _is_ours(started):
            self.paused_for = started.data["dispatcher"]
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Notice())
event.register("numba:compile", _PauseCollection())
