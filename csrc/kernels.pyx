# cython: language_level=3, wraparound=False, cdivision=True
"""The compiled kernels. Each wrapper checks shapes and indices, then releases the GIL. See hmmtok/_kernels.pyi."""

from libc.math cimport INFINITY, exp, fabs, log1p, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "declarations.pxi"


cdef int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(what)
    return 0


cdef bint within(const int32_t[::1] indices, Py_ssize_t limit) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(indices.shape[0]):
        if not 0 <= indices[k] < limit:
            return False
    return True


cdef bint partitions(const int32_t[::1] starts, Py_ssize_t total, int smallest) noexcept nogil:
    """Whether `starts` cuts [0, total) into parts of at least `smallest`."""
    cdef Py_ssize_t k
    if starts.shape[0] < 2 or starts[0] != 0 or starts[starts.shape[0] - 1] != total:
        return False
    for k in range(starts.shape[0] - 1):
        if <int64_t>starts[k + 1] - starts[k] < smallest:
            return False
    return True


cdef const float* per_frame(const float[::1] values, Py_ssize_t frames) except? NULL:
    """An optional array with a value for each frame."""
    if values is None:
        return NULL
    require(values.shape[0] == frames, "need one value for each frame")
    return &values[0] if frames else NULL


def select_simd(str name):
    return bool(select_kernels(name.encode()))


def simd_name():
    return kernels.name.decode()


select_kernels(b"")

include "mixtures.pxi"
include "statistics.pxi"
include "search.pxi"
include "contexts.pxi"
include "loop.pxi"
include "features.pxi"
include "silence.pxi"
include "segments.pxi"
include "dtw.pxi"
include "align.pxi"
include "som.pxi"
