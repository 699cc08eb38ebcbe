cdef float ranked(float* values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value that sorting would put at `rank`, by quickselect. They are left in another order."""
    cdef Py_ssize_t k, below, first = 0, end = count
    cdef float pivot, value
    while True:
        pivot, below = values[first + (end - first) // 2], first
        for k in range(first, end):  # swapping always is quicker than a branch that cannot be foreseen
            value = values[k]
            values[k], values[below] = values[below], value
            below += value < pivot
        if rank < below:
            end = below
            continue
        first = below
        for k in range(first, end):
            value = values[k]
            values[k], values[below] = values[below], value
            below += not value > pivot
        if rank < below:
            return pivot
        first = below


def piece_quantiles(const float[:] values not None, const int32_t[::1] starts not None, double share):
    require(partitions(starts, values.shape[0], 1) and 0 <= share < 1, "pieces must divide the values")
    result = np.empty(starts.shape[0] - 1)
    cdef double[::1] out = result
    cdef float[::1] work = np.empty(values.shape[0], np.float32)
    cdef Py_ssize_t piece, k, size
    with nogil:
        for piece in range(out.shape[0]):
            size = starts[piece + 1] - starts[piece]
            for k in range(size):
                work[k] = values[starts[piece] + k]
            out[piece] = ranked(&work[0], size, <Py_ssize_t>(share * size))
    return result


def mark_silence(const float[:] energy not None, const int32_t[::1] starts not None, const double[::1] quiet not None,
                 const double[::1] loud not None, double shift, double shortest_pause, double shortest_syllable):
    cdef Py_ssize_t piece, first, end, t, k, since, count
    require(partitions(starts, energy.shape[0], 1), "pieces must divide the frames")
    require(quiet.shape[0] == loud.shape[0] == starts.shape[0] - 1, "need thresholds for each piece")
    result = np.zeros(energy.shape[0], bool)
    cdef uint8_t[::1] silent = result.view(np.uint8)
    with nogil:
        for piece in range(starts.shape[0] - 1):
            first, end = starts[piece], starts[piece + 1]
            since = first
            for t in range(first, end + 1):  # first the pauses
                if t == end or not energy[t] < quiet[piece]:
                    if t > since and (t - since) * shift >= shortest_pause:
                        memset(&silent[since], 1, t - since)
                    since = t + 1
            since, count = first, 0
            for t in range(first, end):  # then each run, of pause or not, by its loud frames
                count += energy[t] > loud[piece]
                if t + 1 == end or silent[t + 1] != silent[t]:
                    memset(&silent[since], count * shift < shortest_syllable and t + 1 - since < end - first, t + 1 - since)
                    since, count = t + 1, 0
    return result


def depth_in_runs(const uint8_t[::1] flags not None, const int32_t[::1] starts not None, double step, double deepest):
    require(partitions(starts, flags.shape[0], 1), "pieces must divide the frames")
    result = np.empty(flags.shape[0], np.float32)
    cdef float[::1] out = result
    cdef Py_ssize_t piece, t
    cdef double distance
    with nogil:
        for piece in range(starts.shape[0] - 1):
            distance = INFINITY
            for t in range(starts[piece], starts[piece + 1]):
                distance = distance + 1 if flags[t] else 0
                out[t] = min(distance * step, deepest)
            distance = INFINITY
            for t in range(starts[piece + 1] - 1, starts[piece] - 1, -1):
                distance = distance + 1 if flags[t] else 0
                out[t] = min(distance * step, out[t])
    return result
