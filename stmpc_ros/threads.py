"""Keeps the numerical libraries on one thread."""

import os


def use_one_blas_thread() -> None:
    """Call before NumPy is imported. The matrices are tiny, and idle BLAS threads spin."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
