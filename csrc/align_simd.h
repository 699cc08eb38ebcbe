/* Local alignment of short queries with a long string, as Smith and Waterman's but with the steps of dtw_simd.h.

   A cell scores the likeness of its row and its column's symbol. An alignment goes on by (1, 1), or by (1, 2) or
   (2, 1), which add half the cell that they pass and cost `gap`. No cell depends on its own row, so rows vectorise.
   The sweep keeps scores alone; only the few ends that are kept are traced to their starts. */

INLINE int is_worse(const Match *a, const Match *b) {
    return a->score < b->score || (a->score == b->score && a->end_column > b->end_column);
}

/* The heap has the worst match first. It starts full of places that score `floor`, and have no end. */
INLINE void replace_worst(Match *heap, int size, Match match) {
    if (!is_worse(heap, &match)) return;
    int place = 0;
    for (int child = 1; child < size; place = child, child = 2 * child + 1) {
        child += child + 1 < size && is_worse(heap + child + 1, heap + child);
        if (!is_worse(heap + child, &match)) break;
        heap[place] = heap[child];
    }
    heap[place] = match;
}

/* An alignment's score climbs along several columns, which must count once: an end waits until `apart` have passed. */
INLINE void offer_ends(const Aligner *a, const float *best, int64_t first, int count, Match *waiting, Match *heap) {
    for (int j = 0; j < count; j += LANES)
        for (int lanes = lanes_above(load(best + j), splat(heap->score)); lanes; lanes &= lanes - 1) {
            const int column = j + __builtin_ctz(lanes);
            const Match end = {.score = best[column], .end_column = first + column + 1};
            if (column >= count) break;
            if (waiting->end_column && end.end_column - waiting->end_column > a->apart) {
                replace_worst(heap, a->keep, *waiting);
                *waiting = end;
            } else if (!waiting->end_column || end.score > waiting->score) {
                *waiting = end;
            }
        }
}

/* One query against one strip. edge[row][2] carries each row's last two scores to the next strip. */
INLINE void sweep_strip(const int32_t *rows, int count, const float *table, float gap, float *edge, float *best) {
    float scores[3][STRIP_STRIDE] __attribute__((aligned(64)));
    float *two = scores[0] + TILE, *one = scores[1] + TILE, *now = scores[2] + TILE;
    for (int j = -2; j < STRIP; j++) one[j] = two[j] = LOG_ZERO;
    EACH(j, STRIP) best[j] = LOG_ZERO;
    EACH(i, count) {
        const float *here = table + (size_t)rows[i] * STRIP_STRIDE + TILE;
        const float *above = table + (size_t)rows[i ? i - 1 : 0] * STRIP_STRIDE + TILE;
        now[-2] = edge[2 * i], now[-1] = edge[2 * i + 1];
        for (int j = 0; j < STRIP; j += LANES) {
            const vf slow = load(one + j - 2) + 0.5f * load(here + j - 1), fast = load(two + j - 1) + 0.5f * load(above + j);
            const vf score = vmax(vmax(load(one + j - 1), splat(0)), vmax(slow, fast) - gap) + load(here + j);
            store(now + j, score);
            store(best + j, vmax(load(best + j), score));
        }
        edge[2 * i] = now[STRIP - 2], edge[2 * i + 1] = now[STRIP - 1];
        float *oldest = two;
        two = one, one = now, now = oldest;
    }
}

/* The same recursion again, with origins, on the columns from which `match` may have come. An origin is a cell's
   number, which a float holds exactly. work: 8 * (2 * count + 2 * TILE) floats. */
INLINE void trace_match(const Aligner *a, const int32_t *rows, int count, Match *match, float *work) {
    const int width = match->end_column < 2 * count ? match->end_column : 2 * count, stride = 2 * count + 2 * TILE;
    const uint16_t *string = a->string + match->end_column - width;
    float *lines = work + TILE, best = -INFINITY;
    EACH(k, 8 * stride) work[k] = LOG_ZERO;
    vf lane;
    EACH(k, LANES) lane[k] = k;
    EACH(i, count) {
        float *now = lines + i % 3 * stride, *here = lines + (6 + i % 2) * stride, *from = now + 3 * stride;
        const float *one = lines + (i + 2) % 3 * stride, *two = lines + (i + 1) % 3 * stride;
        const float *above = lines + (7 - i % 2) * stride, *likeness = a->profile + (size_t)rows[i] * a->num_symbols;
        EACH(j, width) here[j] = likeness[string[j]];
        for (int j = 0; j < width; j += LANES) {
            const vf even = load(one + j - 1), slow = load(one + j - 2) + 0.5f * load(here + j - 1);
            const vf fast = load(two + j - 1) + 0.5f * load(above + j);
            const vf straight = vmax(even, splat(0)), bent = vmax(slow, fast) - a->gap;
            const vf straight_from = choose(even > 0, load(one + 3 * stride + j - 1), lane + (float)(i * width + j));
            const vf bent_from = choose(slow > fast, load(one + 3 * stride + j - 2), load(two + 3 * stride + j - 1));
            store(from + j, choose(bent > straight, bent_from, straight_from));
            store(now + j, vmax(straight, bent) + load(here + j));
        }
        if (now[width - 1] > best) {
            const int origin = from[width - 1];
            best = now[width - 1];
            match->first_row = origin / width, match->end_row = i + 1;
            match->first_column = match->end_column - width + origin % width;
        }
    }
}

/* matches[query][keep] gets each query's best, in no order; those left over have no end_column.
   table: num_profiles * STRIP_STRIDE floats. edges: 2 for each row. waiting: one for each query. */
KERNEL void align(const Aligner *a, Match *matches, float *table, float *edges, Match *waiting, float *work) {
    const int32_t *starts = a->query_start;
    float best[STRIP] __attribute__((aligned(64)));
    for (size_t k = 0; k < (size_t)a->num_queries * a->keep; k++) matches[k] = (Match){.score = a->floor};
    EACH(query, a->num_queries) waiting[query] = (Match){.score = a->floor};
    EACH(k, 2 * starts[a->num_queries]) edges[k] = LOG_ZERO;
    for (int64_t first = 0; first < a->length; first += STRIP) {
        const int count = a->length - first < STRIP ? a->length - first : STRIP;
        EACH(k, a->num_profiles) {
            const float *likeness = a->profile + (size_t)k * a->num_symbols;
            float *line = table + (size_t)k * STRIP_STRIDE + TILE;
            line[-1] = first ? line[STRIP - 1] : LOG_ZERO;
            _Pragma("GCC unroll 8") EACH(j, count) line[j] = likeness[a->string[first + j]];
            for (int j = count; j < STRIP; j++) line[j] = LOG_ZERO;
        }
        EACH(query, a->num_queries) {
            const int row = starts[query];
            sweep_strip(a->rows + row, starts[query + 1] - row, table, a->gap, edges + 2 * (size_t)row, best);
            offer_ends(a, best, first, count, waiting + query, matches + (size_t)query * a->keep);
        }
    }
    EACH(query, a->num_queries) {
        Match *own = matches + (size_t)query * a->keep;
        if (waiting[query].end_column) replace_worst(own, a->keep, waiting[query]);
        EACH(k, a->keep) if (own[k].end_column)
            trace_match(a, a->rows + starts[query], starts[query + 1] - starts[query], own + k, work);
    }
}

/* gains[first][end] for each run of rows: the sum, over the matches but the first, of what each scores there above
   `least`, times the share of the run in which it is fresh. A share below `least_fresh` gains nothing, and if it is the
   first match's, nor does the run. gains: rows * stride zeros, where stride = rows + 1 + TILE. work: 2 * stride zeros. */
KERNEL void run_gains(const float *scores, const uint8_t *fresh, int matches, int rows, int shortest, float least,
                      float least_fresh, float *gains, float *work) {
    const int stride = rows + 1 + TILE;
    float *sums = work, *counts = work + stride;
    vf lane;
    EACH(k, LANES) lane[k] = k;
    for (int match = matches - 1; match >= 0; match--) {
        const size_t own = (size_t)match * rows;
        EACH(i, rows) sums[i + 1] = sums[i] + scores[own + i], counts[i + 1] = counts[i] + (fresh[own + i] != 0);
        for (int first = 0; first + shortest <= rows; first++)
            for (int end = first + shortest; end <= rows; end += LANES) {
                float *gain = gains + (size_t)first * stride + end;
                const vf share = (load(counts + end) - counts[first]) / (lane + (float)(end - first));
                const vf excess = vmax(load(sums + end) - sums[first] - least, splat(0));
                const vi is_fresh = share >= least_fresh;
                store(gain, match ? load(gain) + choose(is_fresh, excess * share, splat(0)) : choose(is_fresh, load(gain), splat(0)));
            }
    }
}
