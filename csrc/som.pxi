def share_segments(const float[:, ::1] features not None, const float[:, ::1] scores, const float[:, ::1] densities,
                   const int32_t[::1] bounds not None, const int32_t[::1] winners not None,
                   const double[:, ::1] shares not None, const int32_t[::1] unit_start not None,
                   const int32_t[::1] gauss_start not None, const float[::1] self_loop not None,
                   const float[::1] leave not None, double[:, ::1] moments not None):
    cdef Py_ssize_t t, segment, first, length, frames = features.shape[0]
    cdef int units = unit_start.shape[0] - 1, states = self_loop.shape[0], dim = features.shape[1]
    require(partitions(bounds, frames, 1) and winners.shape[0] == bounds.shape[0] - 1, "segments must divide the frames")
    require(partitions(unit_start, states, 1) and leave.shape[0] == states, "units must divide the states")
    require(gauss_start.shape[0] == states + 1 and partitions(gauss_start, moments.shape[0], 1), "bad Gaussians")
    require(within(winners, units) and shares.shape[0] == shares.shape[1] == units, "bad winner or shares")
    require(dim > 0 and moments.shape[1] == 1 + 2 * dim, "moments must be [gauss][1 + 2 dim]")
    cdef bint evenly = scores is None, choose = densities is not None
    require(evenly or (scores.shape[0] == frames and scores.shape[1] >= states), "scores have the wrong shape")
    require(not choose or (densities.shape[0] == frames and densities.shape[1] >= moments.shape[0]), "bad densities")
    cdef int most_states = np.diff(unit_start).max()
    cdef double[::1] best = np.empty(most_states)
    cdef uint8_t[::1] moved = np.empty(frames * most_states, np.uint8)
    cdef int32_t[::1] path = np.empty(frames, np.int32)
    cdef int unit, base, count, state, gauss, other
    cdef double share
    cdef double* row
    with nogil:
        for segment in range(winners.shape[0]):
            first, length = bounds[segment], bounds[segment + 1] - bounds[segment]
            for unit in range(units):
                share = shares[winners[segment], unit]
                if share <= 0:
                    continue
                base, count = unit_start[unit], unit_start[unit + 1] - unit_start[unit]
                if evenly or count == 1 or length <= count:
                    for t in range(length):
                        path[t] = (2 * t + 1) * count // (2 * length)
                else:
                    align_segment(&scores[first, base], scores.shape[1], length, count, &self_loop[base], &leave[base],
                                  &best[0], &moved[0], &path[0])
                for t in range(first, first + length):
                    state = base + path[t - first]
                    gauss = gauss_start[state]
                    if choose:
                        for other in range(gauss + 1, gauss_start[state + 1]):
                            if densities[t, other] > densities[t, gauss]:
                                gauss = other
                    row = &moments[gauss, 0]
                    row[0] += share
                    kernels.add_moments(&features[t, 0], dim, share, row + 1, row + 1 + dim)


cdef void align_segment(const float* scores, Py_ssize_t stride, Py_ssize_t length, int count, const float* self_loop,
                        const float* leave, double* best, uint8_t* moved, int32_t* path) noexcept nogil:
    """Viterbi through `count` states in a row, from the first to the last."""
    cdef Py_ssize_t t
    cdef int state
    cdef double stayed, arrived
    for state in range(count):
        best[state] = -INFINITY if state else scores[0]
    for t in range(1, length):
        for state in range(count - 1, -1, -1):
            stayed = best[state] + self_loop[state]
            arrived = best[state - 1] + leave[state - 1] if state else -INFINITY
            moved[t * count + state] = arrived > stayed
            best[state] = max(arrived, stayed) + scores[t * stride + state]
    state = count - 1
    for t in range(length - 1, 0, -1):
        path[t] = state
        state -= moved[t * count + state]
    path[0] = state
