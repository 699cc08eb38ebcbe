def add_moments(const float[:, ::1] features not None, int first_column, const int32_t[::1] frames not None,
                const int32_t[::1] classes not None, const double[::1] weights not None, double[:, ::1] moments not None):
    cdef Py_ssize_t k, count = frames.shape[0]
    cdef int dim = moments.shape[1] // 2
    require(moments.shape[1] == 2 * dim + 1 and dim > 0, "moments must be [class][1 + 2 dim]")
    require(0 <= first_column <= features.shape[1] - dim, "the columns lie outside the features")
    require(classes.shape[0] == count == weights.shape[0], "need a class and a weight for each entry")
    require(within(frames, features.shape[0]) and within(classes, moments.shape[0]), "bad frame or class")
    cdef double* row
    with nogil:
        for k in range(count):
            row = &moments[classes[k], 0]
            row[0] += weights[k]
            kernels.add_moments(&features[frames[k], first_column], dim, weights[k], row + 1, row + 1 + dim)


def part_moments(const float[:, ::1] features not None, const int32_t[::1] starts not None, const uint8_t[::1] apart):
    cdef Py_ssize_t part, t, dim = features.shape[1]
    cdef bint split = apart is not None
    require(dim > 0 and partitions(starts, features.shape[0], 0), "parts must divide the frames")
    require(not split or apart.shape[0] == features.shape[0], "need a flag for each frame")
    result = np.zeros((starts.shape[0] - 1, 1 + split, 1 + 2 * dim))
    cdef double[:, :, ::1] out = result
    cdef double* row
    with nogil:
        for part in range(out.shape[0]):
            for t in range(starts[part], starts[part + 1]):
                row = &out[part, split and apart[t] != 0, 0]
                row[0] += 1
                kernels.add_moments(&features[t, 0], dim, 1, row + 1, row + 1 + dim)
    return result


def class_scatter(const float[:, ::1] features not None, const int32_t[::1] frames not None,
                  const double[::1] weights not None, const int32_t[::1] starts not None):
    cdef Py_ssize_t group, k, i, j, size = features.shape[1] + 1
    require(size > 1 and weights.shape[0] == frames.shape[0] and within(frames, features.shape[0]), "bad frame")
    require(partitions(starts, frames.shape[0], 0), "classes must divide the entries")
    cdef int filled, stride = padded(size), chunk = 64  # rows that stay in the first-level cache
    result = np.empty((starts.shape[0] - 1, size * (size + 1) // 2), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] rows = aligned_floats(chunk * stride), square = aligned_floats(stride * stride)
    cdef float* at
    cdef const float* frame
    cdef float root
    rows[:] = 0
    with nogil:
        for group in range(out.shape[0]):
            memset(&square[0], 0, stride * stride * sizeof(float))
            filled = 0
            for k in range(starts[group], starts[group + 1]):
                at, frame, root = &rows[filled * stride], &features[frames[k], 0], sqrt(weights[k])
                for i in range(size - 1):
                    at[i] = root * frame[i]
                at[size - 1] = root
                filled += 1
                if filled == chunk or k + 1 == starts[group + 1]:
                    kernels.add_outer_products(&rows[0], filled, size, stride, &square[0])
                    filled = 0
            at = &out[group, 0]
            for i in range(size):
                memcpy(at, &square[i * stride + i], (size - i) * sizeof(float))
                at += size - i
    return result


def mix_rows(const double[:, ::1] table not None, const int32_t[::1] sources not None,
             const int32_t[::1] targets not None, const double[::1] weights not None, Py_ssize_t num_targets):
    cdef Py_ssize_t k, d, count = sources.shape[0], dim = table.shape[1]
    require(targets.shape[0] == count == weights.shape[0] and dim > 0, "need a target and a weight for each entry")
    require(within(sources, table.shape[0]) and within(targets, num_targets), "bad source or target")
    result = np.zeros((num_targets, dim))
    cdef double[:, ::1] out = result
    cdef const double* source
    cdef double* target
    cdef double weight
    with nogil:
        for k in range(count):
            source, target, weight = &table[sources[k], 0], &out[targets[k], 0], weights[k]
            for d in range(dim):
                target[d] += weight * source[d]
    return result


def add_exactly(const double[::1] values not None, double[::1] whole not None, double[::1] fraction not None):
    require(values.shape[0] == whole.shape[0] == fraction.shape[0], "sizes differ")
    cdef Py_ssize_t k
    cdef double rounded
    # Adding 1.5 * 2^52 rounds a double to an integer, and 1.5 * 2^22 to a multiple of 2^-30.
    cdef double to_integer = 6755399441055744.0, to_grid = 6291456.0
    with nogil:
        for k in range(values.shape[0]):
            rounded = (values[k] + to_integer) - to_integer
            whole[k] += rounded
            fraction[k] += ((values[k] - rounded) + to_grid) - to_grid


def sweep_rows(const double[:, :, ::1] inverses not None, const double[:, ::1] linear not None, double count,
               double[:, ::1] transform not None, double[:, ::1] inverse not None):
    cdef Py_ssize_t i, j, k, rows = transform.shape[0], columns = transform.shape[1]
    require(0 < rows <= columns and inverse.shape[0] == inverse.shape[1] == rows, "need the square part's inverse")
    require(inverses.shape[0] == linear.shape[0] == rows, "need statistics for each row")
    require(inverses.shape[1] == inverses.shape[2] == linear.shape[1] == columns, "statistics have the wrong width")
    cdef double[:, ::1] work = np.empty((4, columns))
    cdef double* cofactor = &work[0, 0]
    cdef double* along = &work[1, 0]
    cdef double* base = &work[2, 0]
    cdef double* change = &work[3, 0]
    cdef double a, b, step, value
    with nogil:
        for i in range(rows):
            # The best row is (step * cofactor + k) G^-1, where a step^2 + b step = count.
            for j in range(columns):
                cofactor[j] = inverse[j, i] if j < rows else 0
                along[j] = base[j] = change[j] = 0
            for k in range(columns):
                for j in range(columns):
                    along[j] += cofactor[k] * inverses[i, k, j]
                    base[j] += linear[i, k] * inverses[i, k, j]
            a = b = 0
            for j in range(columns):
                a += cofactor[j] * along[j]
                b += cofactor[j] * base[j]
            step = (sqrt(b * b + 4 * a * count) - b) / (2 * a)
            # Sherman-Morrison keeps the inverse up to date; the determinant grows by a * step + b.
            for k in range(columns):
                value = step * along[k] + base[k]
                if k < rows:
                    for j in range(rows):
                        change[j] += (value - transform[i, k]) * inverse[k, j]
                transform[i, k] = value
            for k in range(rows):
                value = cofactor[k] / (a * step + b)
                for j in range(rows):
                    inverse[k, j] -= value * change[j]
