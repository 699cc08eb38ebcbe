def front_end(const float[::1] samples not None, int shift, float preemphasis, const float[::1] window not None,
              const float[:, ::1] twiddles not None, const int32_t[::1] reversed_order not None,
              const int32_t[:, ::1] bin_range not None, const float[:, ::1] filters not None, const float[:, ::1] dct):
    cdef int m, half = twiddles.shape[0], bins = filters.shape[0], length = window.shape[0]
    require(half > 0 and half & (half - 1) == 0 and twiddles.shape[1] == 2, "the FFT size must be a power of two")
    require(shift > 0 and 0 < length <= 2 * half, "the window must fit the FFT")
    require(reversed_order.shape[0] == half and within(reversed_order, half), "bad bit reversal")
    require(bins > 0 and filters.shape[1] == half and bin_range.shape[0] == bins and bin_range.shape[1] == 2, "bad filters")
    for m in range(bins):
        require(0 <= bin_range[m, 0] and bin_range[m, 1] <= half, "a filter lies outside the spectrum")
    cdef int ceps = 0 if dct is None else dct.shape[0]
    require(dct is None or (0 < ceps <= bins and dct.shape[1] == bins), "the DCT must be [ceps][bins]")
    cdef int64_t frames = 0 if samples.shape[0] < length else 1 + (samples.shape[0] - length) // shift
    result = np.empty((frames, ceps or bins), np.float32)
    if not frames:
        return result
    cdef float[:, ::1] out = result
    cdef float[::1] work = aligned_floats((4 * half + 2 * bins) * TILE)
    cdef FrontEnd front = FrontEnd(length, shift, 2 * half, bins, ceps, preemphasis, &window[0], &twiddles[0, 0],
                                   &reversed_order[0], &bin_range[0, 0], &filters[0, 0], NULL)
    if ceps:
        front.dct = &dct[0, 0]
    with nogil:
        kernels.front_end(&front, &samples[0], frames, &out[0, 0], &work[0])
    return result


def dither(float[::1] samples not None, uint32_t seed, uint32_t position, float amount):
    if samples.shape[0]:
        with nogil:
            kernels.dither(&samples[0], samples.shape[0], seed, position, amount)


cdef Py_ssize_t longest_piece(const int32_t[::1] starts) noexcept nogil:
    cdef Py_ssize_t piece, longest = 0
    for piece in range(starts.shape[0] - 1):
        longest = max(longest, starts[piece + 1] - starts[piece])
    return longest


cdef void pad_piece(const float* piece, Py_ssize_t frames, Py_ssize_t dim, int reach, float* padded) noexcept nogil:
    """The edge frames repeat `reach` times. The piece may be in its place already."""
    cdef int k
    memmove(padded + reach * dim, piece, frames * dim * sizeof(float))
    for k in range(reach):
        memcpy(padded + k * dim, piece, dim * sizeof(float))
        memcpy(padded + (reach + frames + k) * dim, piece + (frames - 1) * dim, dim * sizeof(float))


def normalise_and_derive(const float[:, ::1] features not None, const int32_t[::1] starts not None,
                         const float[:, ::1] means not None, const float[:, ::1] scales not None,
                         const float[:, ::1] taps not None, int delay=0):
    cdef int dim = features.shape[1], orders = taps.shape[0], reach = taps.shape[1] // 2
    cdef Py_ssize_t piece, t, d, frames, pieces = starts.shape[0] - 1
    require(dim > 0 and partitions(starts, features.shape[0], 1), "pieces must divide the frames")
    require(means.shape[0] == scales.shape[0] == pieces and means.shape[1] == scales.shape[1] == dim, "bad means")
    require(taps.shape[1] == 2 * reach + 1 and reach <= TILE and orders <= MAX_ORDERS and delay >= 0, "bad taps")
    result = np.empty(features.shape[0] * dim * (1 + orders) + TILE, np.float32)
    cdef float[::1] out = result, work = np.zeros((longest_piece(starts) + 2 * reach) * dim + TILE, np.float32)
    cdef float* inner = &work[reach * dim]
    cdef const float* filters = NULL
    if orders:
        filters = &taps[0, 0]
    cdef const float* frame
    cdef const float* mean
    cdef const float* scale
    with nogil:
        for piece in range(pieces):
            frames, mean, scale = starts[piece + 1] - starts[piece], &means[piece, 0], &scales[piece, 0]
            for t in range(frames):
                frame = &features[starts[piece] + max(t - delay, 0), 0]
                for d in range(dim):
                    inner[t * dim + d] = (frame[d] - mean[d]) * scale[d]
            pad_piece(inner, frames, dim, reach, &work[0])
            kernels.derive(&work[0], frames, dim, filters, orders, reach, &out[<Py_ssize_t>starts[piece] * dim * (1 + orders)])
    return result[:len(result) - TILE].reshape(features.shape[0], -1)


def splice(const float[:, ::1] features not None, const int32_t[::1] starts not None, int reach):
    cdef Py_ssize_t piece, t, dim = features.shape[1]
    require(dim > 0 and reach >= 0 and partitions(starts, features.shape[0], 1), "pieces must divide the frames")
    result = np.empty((features.shape[0], dim * (2 * reach + 1)), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] work = np.empty((longest_piece(starts) + 2 * reach) * dim, np.float32)
    with nogil:
        for piece in range(starts.shape[0] - 1):
            pad_piece(&features[starts[piece], 0], starts[piece + 1] - starts[piece], dim, reach, &work[0])
            for t in range(starts[piece], starts[piece + 1]):
                memcpy(&out[t, 0], &work[(t - starts[piece]) * dim], out.shape[1] * sizeof(float))
    return result


def map_pieces(const float[:, ::1] features not None, const int32_t[::1] starts not None, int reach,
               const float[:, :, ::1] maps not None, const int32_t[::1] which not None):
    cdef Py_ssize_t piece, i, j, frames, dim = features.shape[1], width = dim * (2 * reach + 1), rows = maps.shape[1]
    require(dim > 0 and reach >= 0 and partitions(starts, features.shape[0], 1), "pieces must divide the frames")
    require(rows > 0 and maps.shape[2] == width + 1, "a map must be [dim][spliced dim + 1]")
    require(which.shape[0] == starts.shape[0] - 1 and within(which, maps.shape[0]), "need a map for each piece")
    cdef int stride = padded(rows)
    result = np.empty((features.shape[0], rows), np.float32)
    cdef float[:, ::1] out = result
    cdef float[::1] work = np.zeros((longest_piece(starts) + 2 * reach + TILE) * dim, np.float32)
    cdef float[::1] turned = aligned_floats((width + 1 + TILE) * stride)  # and room for the kernel's sums
    turned[:] = 0
    with nogil:
        for piece in range(which.shape[0]):
            if piece == 0 or which[piece] != which[piece - 1]:
                for i in range(rows):
                    for j in range(width + 1):
                        turned[j * stride + i] = maps[which[piece], i, j]
            frames = starts[piece + 1] - starts[piece]
            pad_piece(&features[starts[piece], 0], frames, dim, reach, &work[0])
            kernels.map_frames(&work[0], frames, dim, width, &turned[0], stride, rows, &out[starts[piece], 0],
                               &turned[(width + 1) * stride])
    return result
