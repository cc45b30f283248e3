"""The conditions under which the models compute."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)


@contextmanager
def modelling() -> Iterator[None]:
    """Compute on one thread, and leave the block in silence if a model cannot be fitted.

    BLAS's threads slow small matrices badly, and their count would change a seed's run.
    """
    with (
        _thread_pools().limit(limits=1, user_api="blas"),
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError),
    ):
        yield
