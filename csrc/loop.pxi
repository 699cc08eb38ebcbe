cdef class Loop:
    cdef CLoop loop
    cdef list arrays  # what the pointers point into
    cdef const float* into  # the bigram transposed, for the backward pass

    def __cinit__(self, const int32_t[::1] unit_start not None, self_loop, leave, bigram, initial, final):
        cdef int units = unit_start.shape[0] - 1, states = len(self_loop)
        require(partitions(unit_start, states, 1) and len(leave) == states, "units must divide the states")
        require(bigram.shape == (units, units) and len(initial) == len(final) == units, "need weights for each unit")
        self.arrays = [unit_start]
        bigram = np.maximum(bigram, LOG_ZERO)
        peak = bigram.max(0)
        self.loop = CLoop(
            states, units, padded(states), padded(units), &unit_start[0], self.keep(self_loop, LOG_ZERO),
            self.keep(leave, LOG_ZERO), self.keep(bigram, LOG_ZERO), self.keep(np.exp(bigram - peak), 1),
            self.keep(bigram.min(1), LOG_ZERO), self.keep(bigram.max(1), LOG_ZERO), self.keep(initial, LOG_ZERO),
            self.keep(final, LOG_ZERO), self.keep(peak, LOG_ZERO))
        self.into = self.keep(bigram.T, LOG_ZERO)

    cdef const float* keep(self, values, float filler) except NULL:
        rows = np.atleast_2d(values)
        cdef int stride = padded(rows.shape[1])
        table = aligned_floats(len(rows) * stride).reshape(-1, stride)
        table[:] = filler
        table[:, :rows.shape[1]] = np.maximum(rows, LOG_ZERO)
        self.arrays.append(table)
        cdef float[:, ::1] view = table
        return &view[0, 0]

    cdef int check(self, const float[:, ::1] table) except -1:
        return require(table.shape[0] > 0 and table.shape[1] == self.loop.state_stride, "scores have the wrong shape")

    def forward(self, float[:, ::1] table not None, const float[::1] boundary, bint sum_paths):
        self.check(table)
        cdef const float* weights = per_frame(boundary, table.shape[0])
        cdef float[::1] work = aligned_floats(2 * (self.loop.state_stride + self.loop.unit_stride + TILE))
        cdef double total
        with nogil:
            total = kernels.loop_forward(&self.loop, &table[0, 0], table.shape[0], weights, sum_paths, &work[0])
        return total

    def trace(self, const float[:, ::1] table not None, const float[::1] boundary, const double[::1] uniforms):
        self.check(table)
        cdef Py_ssize_t t, frames = table.shape[0], count = 0
        cdef const float* weights = per_frame(boundary, frames)
        cdef bint sample = uniforms is not None
        require(not sample or uniforms.shape[0] == frames, "need a uniform number for each frame")
        states, tokens = np.empty(frames, np.int32), np.empty((2, frames), np.int32)
        cdef int32_t[::1] state_view = states
        cdef int32_t[:, ::1] token_view = tokens
        cdef const CLoop* loop = &self.loop
        cdef double[::1] options = np.empty(loop.num_units + 1)
        cdef const float* row
        cdef int choice, unit, state
        with nogil:
            list_exits(loop, &table[frames - 1, 0], loop.final, 0, &options[0])
            unit = pick(&options[0], loop.num_units, uniforms[frames - 1] if sample else -1)
            state = loop.unit_start[unit + 1] - 1
            for t in range(frames - 1, -1, -1):
                state_view[t] = state
                choice = unit
                if t > 0:
                    row = &table[t - 1, 0]
                    options[0] = row[state] + loop.self_loop[state]
                    if state > loop.unit_start[unit]:
                        options[1] = row[state - 1] + loop.leave[state - 1]
                        state -= pick(&options[0], 2, uniforms[t - 1] if sample else -1)
                        continue
                    list_exits(loop, row, self.into + <size_t>unit * loop.unit_stride, weights[t] if weights else 0,
                               &options[1])
                    choice = pick(&options[0], loop.num_units + 1, uniforms[t - 1] if sample else -1) - 1
                    if choice < 0:
                        continue
                count += 1
                token_view[0, frames - count], token_view[1, frames - count] = unit, t
                unit = choice
                state = loop.unit_start[unit + 1] - 1
        return states, tokens[0, frames - count:].copy(), tokens[1, frames - count:].copy()


cdef inline void list_exits(const CLoop* loop, const float* row, const float* onward, float extra,
                            double* out) noexcept nogil:
    cdef int unit, last
    for unit in range(loop.num_units):
        last = loop.unit_start[unit + 1] - 1
        out[unit] = row[last] + loop.leave[last] + onward[unit] + extra


cdef inline int pick(double* scores, int count, double uniform) noexcept nogil:
    """The best of some log scores, or, given a uniform number, one drawn in proportion to their exponentials."""
    cdef int k, best = 0
    cdef double top = scores[0], total = 0
    for k in range(1, count):
        if scores[k] > top:
            best, top = k, scores[k]
    if uniform < 0:
        return best
    for k in range(count):
        if scores[k] > top - 25:
            total += exp(scores[k] - top)
        scores[k] = total
    for k in range(count):
        if scores[k] > uniform * total:
            return k
    return best
