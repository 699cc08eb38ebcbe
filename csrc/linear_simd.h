/* Small matrix products: affine maps of frames, and each class's sum of outer products. */

#define ROWS 4 /* of the result at a time; with up to three vectors each, the sums stay in registers */

/* out[row][0:vectors * LANES] += sum over k of left[row * row_step + k * k_step] * right[k * stride + ...] */
INLINE void multiply_block(const float *left, size_t row_step, size_t k_step, const float *right, size_t stride,
                           int depth, const int vectors, float *out) {
    vf sum[ROWS][3];
    UNROLLED EACH(r, ROWS) UNROLLED EACH(v, vectors) sum[r][v] = load(out + r * stride + v * LANES);
    for (int k = 0; k < depth; k++, left += k_step, right += stride)
        UNROLLED EACH(r, ROWS) UNROLLED EACH(v, vectors) sum[r][v] += left[r * row_step] * load(right + v * LANES);
    UNROLLED EACH(r, ROWS) UNROLLED EACH(v, vectors) store(out + r * stride + v * LANES, sum[r][v]);
}

/* The same for the columns from `first` up to `end`, rounded out to whole vectors. */
INLINE void multiply_rows(const float *left, size_t row_step, size_t k_step, const float *right, size_t stride, int depth,
                          int first, int end, float *out) {
    for (int at = first - first % LANES; at < end;) {
        const int remaining = (end - at + LANES - 1) / LANES, vectors = remaining == 4 ? 2 : remaining < 3 ? remaining : 3;
        if (vectors == 3) multiply_block(left, row_step, k_step, right + at, stride, depth, 3, out + at);
        else if (vectors == 2) multiply_block(left, row_step, k_step, right + at, stride, depth, 2, out + at);
        else multiply_block(left, row_step, k_step, right + at, stride, depth, 1, out + at);
        at += vectors * LANES;
    }
}

/* out[t] = (`width` values from frames + t * step, 1) times matrix[width + 1][stride]. Windows may overlap, which
   splices them with no copy. Up to ROWS - 1 windows past the last are read. work: ROWS * stride floats. */
KERNEL void map_frames(const float *frames, int64_t count, int step, int width, const float *matrix, int stride, int dim,
                       float *out, float *work) {
    for (int64_t t = 0; t < count; t += ROWS) {
        EACH(r, ROWS) for (int d = 0; d < dim; d += LANES) store(work + r * stride + d, load(matrix + (size_t)width * stride + d));
        multiply_rows(frames + t * step, step, 1, matrix, stride, width, 0, dim, work);
        for (int r = 0; r < ROWS && t + r < count; r++) memcpy(out + (t + r) * dim, work + r * stride, dim * sizeof *out);
    }
}

/* square[i][j] += sum over the rows of rows[i] * rows[j], at least for j >= i. Both have `stride` columns. */
KERNEL void add_outer_products(const float *rows, int count, int dim, int stride, float *square) {
    for (int i = 0; i < dim; i += ROWS) multiply_rows(rows + i, 1, stride, rows, stride, count, i, dim, square + (size_t)i * stride);
}
