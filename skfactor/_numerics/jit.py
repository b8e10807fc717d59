"""The one way kernels are compiled.

Importing this module imports numba, so modules of kernels are imported inside the
functions that call them: estimators without recursions never wait for it.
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

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache the code across processes."""
    # numba renews a cache when the kernel's own file changes, but not when one that it
    # calls does. It files the code under this name, which changes in both cases.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's is writable
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile only as a part of kernels, which is quicker. Python runs it as it is."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@cache
def source_digest(path: Path, root: Path = _ROOT) -> str:
    """A digest of a file, and of all our modules that it imports, directly or not."""
    sources, waiting = {}, [path]
    while waiting:
        file = waiting.pop()
        if file not in sources and file.is_file():
            sources[file] = file.read_bytes()
            waiting += [root / f"{name}.py" for name in _imports(sources[file])]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:10]


def _imports(source: bytes) -> Iterator[str]:
    """The paths, without suffix, that the top of a module may import from."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            folder = node.module.replace(".", "/")
            if folder.startswith("skfactor"):
                yield from (folder, *(f"{folder}/{name.name}" for name in node.names))


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.startswith("skfactor.")


class _Notice(event.Listener):
    """Say once why a call is slow. Code that comes from the cache raises no event."""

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
    """Spare the garbage collector's passes, a seventh of the time of compiling."""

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
