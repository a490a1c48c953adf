"""Names for the array types in use, and linear algebra that repeats bit for bit."""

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


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """BLAS rounds differently at each thread count, and a replay must not depend on that."""
    return _thread_pools().limit(limits=1, user_api="blas")
