def local_alignments(const float[:, ::1] profile not None, const int32_t[::1] rows not None,
                     const int32_t[::1] query_start not None, const uint16_t[::1] string not None,
                     float gap, float floor, int apart, int keep):
    require(profile.shape[0] > 0 and within(rows, profile.shape[0]), "rows must be those of the profile")
    require(rows.shape[0] < 2 ** 30 and partitions(query_start, rows.shape[0], 1), "queries must divide the rows")
    require(0 < string.shape[0] < 2 ** 31 - STRIP and np.max(string) < profile.shape[1], "need a string of known symbols")
    require(keep > 0 and apart >= 0 and gap >= 0 and floor >= 0, "need matches to keep, and no negative setting")
    require(np.abs(profile).max() <= 1e6, "scores must be finite")
    cdef Py_ssize_t longest = np.diff(query_start).max(), count = query_start.shape[0] - 1
    require(longest <= MAX_QUERY_ROWS, "a query is too long")
    cdef Aligner aligner = Aligner(
        profile=&profile[0, 0], num_profiles=profile.shape[0], num_symbols=profile.shape[1], rows=&rows[0],
        query_start=&query_start[0], num_queries=count, string=&string[0], length=string.shape[0],
        gap=gap, floor=floor, apart=apart, keep=keep,
    )
    found = np.empty((count, keep, sizeof(Match) // 4), np.int32)
    cdef int32_t[:, :, ::1] matches = found, waiting = np.empty((count, 1, sizeof(Match) // 4), np.int32)
    cdef float[::1] table = np.empty(profile.shape[0] * STRIP_STRIDE + TILE, np.float32)
    cdef float[::1] edges = np.empty(2 * rows.shape[0], np.float32), work = np.empty(16 * (longest + TILE), np.float32)
    cdef float* aligned = &table[0] + (-<size_t>&table[0] // 4) % TILE
    with nogil:
        kernels.align(&aligner, <Match*>&matches[0, 0, 0], aligned, &edges[0], <Match*>&waiting[0, 0, 0], &work[0])
    query, place = np.nonzero(found[:, :, 4])
    kept = found[query, place]
    return query, kept.view(np.float32)[:, 0], kept[:, 1:]


def run_gains(const float[:, ::1] scores not None, const uint8_t[:, ::1] fresh not None, int shortest, float least,
              float least_fresh):
    cdef Py_ssize_t matches = scores.shape[0], rows = scores.shape[1]
    require(0 < matches < 2 ** 31 and 0 < rows <= MAX_QUERY_ROWS and shortest > 0, "need matches, and a length")
    require(fresh.shape[0] == matches and fresh.shape[1] == rows, "need a flag for each score")
    gains = np.zeros((rows + 2, rows + 1 + TILE), np.float32)
    cdef float[:, ::1] out = gains
    with nogil:
        kernels.run_gains(&scores[0, 0], &fresh[0, 0], matches, rows, shortest, least, least_fresh, &out[0, 0], &out[rows, 0])
    return gains[:rows, : rows + 1]
