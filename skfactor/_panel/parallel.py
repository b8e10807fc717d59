"""Repeated fits through joblib."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from sklearn.utils.parallel import Parallel, delayed

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_parallel(
    function: Callable[[Task], Result], tasks: Iterable[Task], n_jobs: int | None
) -> Iterator[Result]:
    """Each task's result, in order, under the caller's scikit-learn settings.

    pandas and scikit-learn change the warning filters for moments, and threads that
    overlap in those leave them changed. So the filters are put back at the end.

    The sampler calls joblib itself: it lies below scikit-learn, and keeps one pool of
    threads over many short rounds.
    """
    with warnings.catch_warnings():
        yield from Parallel(n_jobs, return_as="generator")(
            map(delayed(function), tasks)
        )
