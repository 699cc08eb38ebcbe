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
        cdef float[::1] work = self.new_work()
        cdef double total
        with nogil:
            total = kernels.loop_forward(&self.loop, &table[0, 0], table.shape[0], weights, sum_paths, &work[0])
        return total

    def trace(self, const float[:, ::1] table not None, const float[::1] boundary, const double[::1] uniforms):
        self.check(table)
        cdef Py_ssize_t count, frames = table.shape[0]
        cdef const float* weights = per_frame(boundary, frames)
        require(uniforms is None or uniforms.shape[0] == frames, "need a uniform number for each frame")
        cdef const double* draws = NULL
        if uniforms is not None:
            draws = &uniforms[0]
        found = np.empty((3, frames), np.int32)
        cdef int32_t[:, ::1] out = found
        cdef double[::1] options = np.empty(self.loop.num_units + 1)
        with nogil:
            count = self.trace_back(&table[0, 0], frames, weights, draws, &options[0], &out[0, 0], &out[1, 0], &out[2, 0])
        return found[0], found[1, :count].copy(), found[2, :count].copy()

    def best_paths(self, Mixtures mixtures not None, Mixtures coarse, float beam, const float[:, ::1] features not None,
                   const int32_t[::1] starts not None, const float[::1] silence_bonus, const float[::1] boundary):
        cdef Py_ssize_t item, first, frames, used = 0, items = starts.shape[0] - 1, total = features.shape[0]
        require(partitions(starts, total, 1) and features.shape[1] == mixtures.mixtures.dim, "features have the wrong shape")
        require(mixtures.mixtures.num_pdfs == self.loop.num_states, "need a pdf for each state")
        cdef const CMixtures* rough = mixtures.checked_coarse(coarse)
        cdef const float* bonus = per_frame(silence_bonus, total)
        cdef const float* weights = per_frame(boundary, total)
        scores, ends, found = np.empty(items), np.empty(items, np.int32), np.empty((3, total + items), np.int32)
        cdef double[::1] score = scores, options = np.empty(self.loop.num_units + 1)
        cdef int32_t[::1] end = ends
        cdef int32_t[:, ::1] out = found
        cdef float[::1] table = aligned_floats(longest_piece(starts) * self.loop.state_stride), work = self.new_work()
        cdef const float* own_weights
        cdef Scorer* scorer
        with nogil:
            for item in range(items):
                first, frames = starts[item], starts[item + 1] - starts[item]
                own_weights = weights + first if weights else NULL
                scorer = scorer_new(&mixtures.mixtures, &features[first, 0], frames, bonus + first if bonus else NULL)
                enough_memory(scorer != NULL)
                fill_table(scorer, rough, beam, &table[0])
                scorer_free(scorer)
                score[item] = kernels.loop_forward(&self.loop, &table[0], frames, own_weights, False, &work[0])
                if score[item] > -INFINITY:
                    used += self.trace_back(&table[0], frames, own_weights, NULL, &options[0], &out[0, first],
                                            &out[1, used], &out[2, used])
                out[1, used], out[2, used] = -1, frames
                used += 1
                end[item] = used
        return scores, found[0, :total], found[1, :used].copy(), found[2, :used].copy(), ends

    cdef new_work(self):
        return aligned_floats(2 * (self.loop.state_stride + self.loop.unit_stride + TILE))

    cdef Py_ssize_t trace_back(self, const float* table, Py_ssize_t frames, const float* weights, const double* uniforms,
                               double* options, int32_t* states, int32_t* units, int32_t* firsts) noexcept nogil:
        """Returns the number of tokens. `units` and `firsts` need room for one in each frame."""
        cdef const CLoop* loop = &self.loop
        cdef const float* row = table + (frames - 1) * loop.state_stride
        cdef Py_ssize_t t, count = 0
        cdef int choice, unit, state
        list_exits(loop, row, loop.final, 0, options)
        unit = pick(options, loop.num_units, uniforms[frames - 1] if uniforms else -1)
        state = loop.unit_start[unit + 1] - 1
        for t in range(frames - 1, -1, -1):
            states[t] = state
            choice = unit
            if t > 0:
                row -= loop.state_stride
                options[0] = row[state] + loop.self_loop[state]
                if state > loop.unit_start[unit]:
                    options[1] = row[state - 1] + loop.leave[state - 1]
                    state -= pick(options, 2, uniforms[t - 1] if uniforms else -1)
                    continue
                list_exits(loop, row, self.into + <size_t>unit * loop.unit_stride, weights[t] if weights else 0, options + 1)
                choice = pick(options, loop.num_units + 1, uniforms[t - 1] if uniforms else -1) - 1
                if choice < 0:
                    continue
            count += 1
            units[frames - count], firsts[frames - count] = unit, t
            unit = choice
            state = loop.unit_start[unit + 1] - 1
        memmove(units, units + frames - count, count * sizeof(int32_t))
        memmove(firsts, firsts + frames - count, count * sizeof(int32_t))
        return count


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
