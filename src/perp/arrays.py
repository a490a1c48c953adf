"""The array types in use, ragged indices, and linear algebra that repeats bit for bit."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Frozen = Any  # SciPy gives frozen laws no public type


def expanded(counts: Ints) -> tuple[Ints, Ints]:
    """For items cut into `counts` parts each: every part's item, and its rank within that item."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """BLAS rounds differently at each thread count, and a replay must not depend on that."""
    return _thread_pools().limit(limits=1, user_api="blas")
