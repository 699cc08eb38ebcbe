def negative_log(float[:, ::1] values not None):
    if values.shape[0] and values.shape[1]:
        with nogil:
            kernels.negative_log(&values[0, 0], values.shape[0] * values.shape[1])


def subsequence_dtw(const float[:, ::1] distance not None):
    cdef Py_ssize_t columns = distance.shape[1]
    require(distance.shape[0] > 0 and 0 < columns < 2 ** 31, "need a query and a document")
    costs, starts = np.empty(columns, np.float32), np.empty(columns, np.int32)
    cdef float[::1] cost_view = costs, work = np.empty(6 * (columns + 2), np.float32)
    cdef int32_t[::1] start_view = starts
    with nogil:
        kernels.dtw(&distance[0, 0], distance.shape[0], columns, &cost_view[0], &start_view[0], &work[0])
    return costs, starts


def sparse_distances(const float[:, :] query not None, any_columns not None, any_roots not None):
    cdef const uint16_t[:, ::1] columns = np.ascontiguousarray(any_columns)
    cdef const uint8_t[:, ::1] roots = np.ascontiguousarray(any_roots)
    cdef Py_ssize_t frames = columns.shape[0], rows = query.shape[1]
    require(frames > 0 and rows > 0 and 0 < columns.shape[1] <= MAX_TOP_N, "need a query and a document")
    require(roots.shape[0] == frames and roots.shape[1] == columns.shape[1], "need a weight for each column")
    require(np.max(columns) < query.shape[0], "columns must be those of the query")
    cdef Py_ssize_t stride = (rows + TILE - 1) // TILE * TILE
    padded, distance = np.ones((query.shape[0], stride), np.float32), np.empty((rows, frames), np.float32)
    padded[:, :rows] = query
    cdef float[:, ::1] padded_view = padded, out = distance, work = np.empty((TILE, stride), np.float32)
    with nogil:
        kernels.sparse_distances(
            &padded_view[0, 0], rows, &columns[0, 0], &roots[0, 0], columns.shape[1], frames, &out[0, 0], &work[0, 0]
        )
    return distance


def dtw_paths(const float[:, ::1] distance not None, const int32_t[::1] firsts not None,
              const int32_t[::1] ends not None):
    cdef Py_ssize_t k, rows = distance.shape[0], columns = distance.shape[1], widest = 1
    require(rows > 0 and firsts.shape[0] == ends.shape[0], "need a query, and an end for each start")
    for k in range(ends.shape[0]):
        require(0 <= firsts[k] < ends[k] <= columns, "a match must lie in the document")
        widest = max(widest, ends[k] - firsts[k])
    paths = np.empty((ends.shape[0], rows), np.int32)
    cdef int32_t[:, ::1] out = paths
    cdef float[::1] work = np.empty((rows + 1) * (widest + 2 * TILE), np.float32)
    with nogil:
        for k in range(ends.shape[0]):
            kernels.dtw_path(&distance[0, 0], rows, columns, firsts[k], ends[k], &out[k, 0], &work[0])
    return paths
