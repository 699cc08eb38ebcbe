/* Subsequence dynamic time warping. */

KERNEL void negative_log(float *values, int64_t count) {
    int64_t n = 0;
    for (; n + LANES <= count; n += LANES) store(values + n, -vlog(vmax(load(values + n), splat(1e-30f))));
    for (; n < count; n++) values[n] = -logf(fmaxf(values[n], 1e-30f));
}

/* distance[query frame][document frame]. Steps are (1, 1), (1, 2) and (2, 1), and every query frame pays once: paths
   compare fairly, their slope stays within a factor of two, and no cell depends on its own row, so rows vectorise.
   cost[j] and start[j] describe the best match that ends at j. work: 6 * (columns + 2) floats. */
KERNEL void dtw(const float *distance, int rows, int64_t columns, float *cost, int32_t *start, float *work) {
    const int64_t stride = columns + 2;
    float *costs[3];
    int32_t *starts[3];
    EACH(k, 3) {
        costs[k] = work + k * stride + 2, starts[k] = (int32_t *)work + (3 + k) * stride + 2;
        for (int64_t j = -2; j < columns; j++) costs[k][j] = INFINITY, starts[k][j] = 0;
    }
    for (int64_t j = 0; j < columns; j++) costs[0][j] = distance[j], starts[0][j] = j;
    for (int64_t j = -1; j < columns; j++) costs[2][j] = 0, starts[2][j] = j + 1; /* the row before the first */
    for (int i = 1; i < rows; i++) {
        const float *here = distance + i * columns, *above = here - columns;
        const float *one_cost = costs[(i + 2) % 3], *two_cost = costs[(i + 1) % 3];
        const int32_t *one_start = starts[(i + 2) % 3], *two_start = starts[(i + 1) % 3];
        float *new_cost = costs[i % 3];
        int32_t *new_start = starts[i % 3];
        new_cost[-1] = INFINITY;
        int64_t j = 0;
        for (; j + LANES <= columns; j += LANES) {
            const vf even = load(one_cost + j - 1), slow = load(one_cost + j - 2);
            const vf fast = load(two_cost + j - 1) + load(above + j), best = vmin(even, slow);
            const vf origin = choose(slow < even, load(one_start + j - 2), load(one_start + j - 1));
            store(new_start + j, choose(fast < best, load(two_start + j - 1), origin));
            store(new_cost + j, vmin(best, fast) + load(here + j));
        }
        for (; j < columns; j++) {
            const int64_t from = one_cost[j - 2] < one_cost[j - 1] ? j - 2 : j - 1;
            const float fast = two_cost[j - 1] + above[j];
            new_start[j] = fast < one_cost[from] ? two_start[j - 1] : one_start[from];
            new_cost[j] = (fast < one_cost[from] ? fast : one_cost[from]) + here[j];
        }
    }
    memcpy(cost, costs[(rows - 1) % 3], columns * sizeof *cost);
    memcpy(start, starts[(rows - 1) % 3], columns * sizeof *start);
}

/* distance[row][frame] = -log(query row . frame), where a frame has `width` columns, weighted by the squares of its
   roots and scaled to sum to one. A frame with no weight is infinitely far.
   query: [column][rows, padded to TILE]. work: TILE such lines. */
KERNEL void sparse_distances(const float *query, int rows, const uint16_t *columns, const uint8_t *roots, int width,
                             int64_t frames, float *distance, float *work) {
    const int stride = (rows + TILE - 1) / TILE * TILE;
    for (int64_t first = 0; first < frames; first += TILE) {
        const int count = frames - first < TILE ? frames - first : TILE;
        EACH(t, count) {
            const uint16_t *column = columns + (first + t) * width;
            const uint8_t *root = roots + (first + t) * width;
            const float *lines[MAX_TOP_N];
            float weights[MAX_TOP_N], total = 0;
            EACH(k, width) lines[k] = query + (size_t)column[k] * stride, total += weights[k] = root[k] * root[k];
            for (int i = 0; i < rows; i += LANES) {
                vf sum = splat(0);
                EACH(k, width) sum += weights[k] * load(lines[k] + i);
                store(work + t * stride + i, total ? -vlog(vmax(sum * (1 / total), splat(1e-30f))) : splat(INFINITY));
            }
        }
        transpose(work, stride, count, rows, distance + first, frames);
    }
}

/* path[row] gets the column of each row on dtw's best match that ends just before column `end`, and that starts at
   `first` or later. There must be one. work: (rows + 1) * (end - first + 2 * TILE) floats. */
KERNEL void dtw_path(const float *distance, int rows, int64_t columns, int first, int end, int32_t *path, float *work) {
    const int width = end - first, stride = width + 2 * TILE;
    float *costs = work + stride + TILE;
    distance += first;
    for (int j = -2; j < width; j++) costs[j - stride] = j < -1 ? INFINITY : 0; /* the row before the first */
    EACH(i, rows) {
        float *now = costs + (size_t)i * stride;
        const float *here = distance + i * columns;
        now[-2] = now[-1] = INFINITY;
        if (!i) {
            memcpy(now, here, width * sizeof *now);
            continue;
        }
        const float *one = now - stride, *two = one - stride, *above = here - columns;
        int j = 0;
        for (; j + LANES <= width; j += LANES) {
            const vf best = vmin(vmin(load(one + j - 1), load(one + j - 2)), load(two + j - 1) + load(above + j));
            store(now + j, best + load(here + j));
        }
        for (; j < width; j++) {
            const float level = one[j - 2] < one[j - 1] ? one[j - 2] : one[j - 1], fast = two[j - 1] + above[j];
            now[j] = (fast < level ? fast : level) + here[j];
        }
    }
    for (int i = rows - 1, j = width - 1; i >= 0; i--) {
        j = j < 0 ? 0 : j;
        path[i] = first + j;
        if (!i) break;
        const float *one = costs + (size_t)(i - 1) * stride;
        const int from = one[j - 2] < one[j - 1] ? j - 2 : j - 1;
        if (one[j - 1 - stride] + distance[(i - 1) * columns + j] < one[from]) path[--i] = first + j--;
        else j = from;
    }
}
