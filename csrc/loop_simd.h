/* The forward pass over a unit loop: the dense special case of search.c. */

/* entry[v] = max or sum over u of exits[u] * bigram[u][v], in logs. */
INLINE void enter_units(const Loop *loop, const float *exits, const int sum, float *entry) {
    const int stride = loop->unit_stride;
    vf best = splat(LOG_ZERO), surely = splat(LOG_ZERO);
    for (int u = 0; u < stride; u += LANES) {
        best = vmax(best, load(exits + u));
        surely = vmax(surely, load(exits + u) + load(loop->row_min + u));
    }
    /* Every entry reaches `bound`, so a row that cannot reach it changes no maximum, nor any sum if far below. */
    const float peak = largest(best), bound = fmaxf(largest(surely) - (sum ? 20.f : 0.1f), LOG_ZERO / 2);
    for (int v = 0; v < stride; v += LANES) store(entry + v, splat(sum ? 1e-37f : LOG_ZERO));
    for (int first = 0; first < loop->num_units; first += LANES) {
        const vf reach = load(exits + first) + load(loop->row_max + first);
        for (unsigned near = lanes_above(reach, splat(bound)); near; near &= near - 1) {
            const int u = first + __builtin_ctz(near);
            const float from = sum ? expf(exits[u] - peak) : exits[u];
            const float *row = (sum ? loop->bigram_linear : loop->bigram) + (size_t)u * stride;
            for (int v = 0; v < stride; v += LANES) {
                const vf so_far = load(entry + v);
                store(entry + v, sum ? so_far + from * load(row + v) : vmax(so_far, from + load(row + v)));
            }
        }
    }
    for (int v = 0; sum && v < stride; v += LANES) {
        vf total = vlog(load(entry + v)) + (peak + load(loop->column_max + v));
        if (lanes_above(splat(1e-19f), load(entry + v))) { /* only exits near vexp's floor lead here */
            total = splat(LOG_ZERO);
            EACH(u, loop->num_units) total = vlogadd(total, exits[u] + load(loop->bigram + (size_t)u * stride + v));
        }
        store(entry + v, total);
    }
}

INLINE double forward(const Loop *loop, float *table, int64_t frames, const float *boundary, const int sum, float *work) {
    const int states = loop->state_stride, units = loop->num_units;
    float *moved = work + TILE; /* moved[s]: the score of arriving in state s from another state */
    float *exits = moved + states + TILE, *entry = exits + loop->unit_stride, *nowhere = entry + loop->unit_stride;
    EACH(s, states + 1) moved[s] = LOG_ZERO;
    EACH(s, states) nowhere[s] = LOG_ZERO;
    EACH(u, loop->unit_stride) exits[u] = LOG_ZERO, entry[u] = loop->initial[u];
    const float *previous = nowhere;
    float peak = 0; /* of the previous row; taking it out keeps the rows near zero, where floats are precise */
    double removed = 0;
    for (int64_t t = 0; t < frames; t++) {
        float *row = table + t * states;
        const float weight = t && boundary ? boundary[t] : 0;
        if (t && weight > LOG_ZERO) enter_units(loop, exits, sum, entry);
        EACH(u, units) moved[loop->unit_start[u]] = entry[u] + weight;
        vf best = splat(LOG_ZERO);
        for (int s = 0; s < states; s += LANES) {
            vf stayed = load(previous + s) + load(loop->self_loop + s), arrived = load(moved + s);
            vf score = (sum ? vlogadd(stayed, arrived) : vmax(stayed, arrived)) - peak + load(row + s);
            score = vmax(score, splat(LOG_ZERO));
            best = vmax(best, score);
            store(row + s, score);
        }
        for (int s = 0; s < states; s += LANES) store(moved + s + 1, load(row + s) + load(loop->leave + s));
        EACH(u, units) exits[u] = moved[loop->unit_start[u + 1]];
        removed += peak;
        peak = largest(best);
        if (peak < LOG_ZERO / 2) return -INFINITY;
        previous = row;
    }
    double top = -INFINITY, total = 0;
    /* Not fmax: GCC 12 for aarch64 crashes when it vectorises that reduction. */
    EACH(u, units) if (exits[u] + loop->final[u] > top) top = exits[u] + loop->final[u];
    if (top < LOG_ZERO / 2) return -INFINITY;
    EACH(u, units) total += exp(exits[u] + loop->final[u] - top);
    return removed + top + (sum ? log(total) : 0);
}

/* Replaces the scores in table[frame][state] by forward scores, each row up to a constant; returns the total.
   boundary[t] is a log weight for a unit that starts at frame t > 0.
   work holds 2 * (state_stride + unit_stride + TILE) floats. */
KERNEL double loop_forward(const Loop *loop, float *table, int64_t frames, const float *boundary, int sum, float *work) {
    return sum ? forward(loop, table, frames, boundary, 1, work) : forward(loop, table, frames, boundary, 0, work);
}
