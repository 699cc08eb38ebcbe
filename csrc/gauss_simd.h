/* Gaussian mixtures on one tile of frames. */

/* As many Gaussians at once as leave their sums in registers. */
#define GROUP (LANES == 16 ? 8 : LANES / 4)

/* A vector holds two dimensions of LANES / 2 frames. Each parameter load then feeds twice as many multiplications as
   with one dimension of LANES frames, and loads no longer limit the speed. */
INLINE void gaussian_group(const Stream *stream, int first, const int count, const float *columns, float *out) {
    const size_t pairs = (stream->dim + 1) / 2, stride = 4 * pairs;
    const float *params = stream->params + first * stride;
    vf sum[GROUP][2 * PARTS];
    UNROLLED EACH(g, count) UNROLLED EACH(p, 2 * PARTS) sum[g][p] = splat(0);
    for (const float *end = columns + pairs * 2 * TILE; columns < end; columns += 2 * TILE, params += 4)
        UNROLLED EACH(g, count) {
            const vf scale = splat_pair(params + g * stride), shift = splat_pair(params + g * stride + 2);
            UNROLLED EACH(p, 2 * PARTS) {
                /* Centring before squaring costs the same as the expanded form, without its cancellation. */
                const vf z = load(columns + p * LANES) * scale + shift;
                sum[g][p] += z * z;
            }
        }
    UNROLLED EACH(g, count) UNROLLED EACH(p, PARTS)
        store(out + g * TILE + p * LANES,
              stream->log_norm[first + g] - add_pairs(sum[g][2 * p], sum[g][2 * p + 1]));
}

/* Log densities of Gaussians [first, end) into out[gauss - first][TILE]. */
KERNEL void gaussians(const Stream *stream, int first, int end, const float *columns, float *out) {
    for (; first + GROUP <= end; first += GROUP, out += GROUP * TILE)
        gaussian_group(stream, first, GROUP, columns, out);
    if (GROUP > 4 && first + 4 <= end) gaussian_group(stream, first, 4, columns, out), first += 4, out += 4 * TILE;
    if (GROUP > 2 && first + 2 <= end) gaussian_group(stream, first, 2, columns, out), first += 2, out += 2 * TILE;
    if (GROUP > 1 && first < end) gaussian_group(stream, first, 1, columns, out);
}

/* Densities relative to the peak, for each frame's top_n Gaussians; the others count as zero. */
KERNEL void keep_top_n(const Stream *stream, StreamCache *cache, int codebook) {
    const int first = stream->codebook_start[codebook], end = stream->codebook_start[codebook + 1], n = stream->top_n;
    vf top[PARTS][MAX_TOP_N];
    EACH(p, PARTS) {
        EACH(k, MAX_TOP_N) top[p][k] = splat(-INFINITY);
        for (int g = first; g < end; g++) {
            vf value = load(cache->density + (size_t)g * TILE + p * LANES);
            EACH(k, n) {
                vf higher = vmax(top[p][k], value);
                value = vmin(top[p][k], value);
                top[p][k] = higher;
            }
        }
        store(cache->peak + codebook * TILE + p * LANES, top[p][0]);
    }
    int count = 0;
    for (int g = first; g < end; g++) {
        int used = 0;
        EACH(p, PARTS) {
            float *at = cache->density + (size_t)g * TILE + p * LANES;
            vf density = choose(load(at) >= top[p][n - 1], vexp(load(at) - top[p][0]), splat(0));
            used |= lanes_above(density, splat(0));
            store(at, density);
        }
        if (used) cache->live[first + count++] = g - first;
    }
    cache->num_live[codebook] = count;
}

/* Turn a codebook's log densities into densities relative to its peak. */
INLINE void normalise(const Stream *stream, StreamCache *cache, int codebook, int64_t tile) {
    const int first = stream->codebook_start[codebook], size = stream->codebook_start[codebook + 1] - first;
    float *density = cache->density + (size_t)first * TILE;
    cache->tile_seen[codebook] = tile;
    if (stream->top_n && stream->top_n < size) {
        keep_top_n(stream, cache, codebook);
        return;
    }
    EACH(p, PARTS) {
        float *at = density + p * LANES;
        vf peak = load(at);
        for (int g = 1; g < size; g++) peak = vmax(peak, load(at + g * TILE));
        store(cache->peak + codebook * TILE + p * LANES, peak);
        if (size == 1) store(at, splat(1));
        else EACH(g, size) store(at + g * TILE, vexp(load(at + g * TILE) - peak));
    }
}

KERNEL void score_pdf(Scorer *scorer, int pdf) {
    const Mixtures *mixtures = scorer->mixtures;
    vf score[PARTS];
    EACH(p, PARTS) score[p] = mixtures->is_silence[pdf] ? load(scorer->bonus + p * LANES) : splat(0);
    EACH(s, mixtures->num_streams) {
        const Stream *stream = mixtures->streams + s;
        StreamCache *cache = scorer->streams + s;
        const int codebook = stream->pdf_codebook[pdf], first = stream->codebook_start[codebook];
        if (cache->tile_seen[codebook] != scorer->tile) {
            gaussians(stream, first, stream->codebook_start[codebook + 1], cache->columns, cache->density + (size_t)first * TILE);
            normalise(stream, cache, codebook, scorer->tile);
        }
        const float *weights = stream->weights + stream->weight_start[pdf];
        const float *density = cache->density + (size_t)first * TILE;
        const int32_t *live = cache->live + first;
        const int count = cache->num_live[codebook];
        EACH(p, PARTS) {
            vf even = splat(0), odd = splat(0); /* two sums hide the latency of the additions */
            int k = 0;
            for (; k + 1 < count; k += 2) {
                even += weights[live[k]] * load(density + live[k] * TILE + p * LANES);
                odd += weights[live[k + 1]] * load(density + live[k + 1] * TILE + p * LANES);
            }
            if (k < count) even += weights[live[k]] * load(density + live[k] * TILE + p * LANES);
            score[p] += vlog(even + odd) + load(cache->peak + codebook * TILE + p * LANES);
        }
    }
    EACH(p, PARTS) store(scorer->scores + (size_t)pdf * TILE + p * LANES, vmax(score[p], splat(LOG_ZERO)));
    scorer->tile_seen[pdf] = scorer->tile;
}

/* A pdf that has Gaussians of its own, in a model with one stream: no other pdf will need its densities. */
INLINE void mix_own(Scorer *scorer, int pdf, const float *weights, const float *log_density, const int size) {
    EACH(p, PARTS) {
        const float *at = log_density + p * LANES;
        vf score = load(at), sum[2] = {splat(0), splat(0)};
        UNROLLED for (int g = 1; g < size; g++) score = vmax(score, load(at + g * TILE));
        UNROLLED EACH(g, size) sum[g % 2] += weights[g] * vexp(load(at + g * TILE) - score);
        score += vlog(sum[0] + sum[1]);
        if (scorer->mixtures->is_silence[pdf]) score += load(scorer->bonus + p * LANES);
        store(scorer->scores + (size_t)pdf * TILE + p * LANES, vmax(score, splat(LOG_ZERO)));
    }
}

/* Some pdfs of a continuous model, in rising order. Their densities pass through one small part of the cache's
   memory, which stays in the first-level cache. */
KERNEL void score_continuous(Scorer *scorer, const int32_t *pdfs, int count) {
    const Stream *stream = scorer->mixtures->streams;
    const int32_t *start = stream->codebook_start;
    float *density = scorer->streams->density;
    for (int first = 0, end; first < count; first = end) {
        int filled = 0;
        for (end = first; end < count && filled < 64;) { /* a run of neighbours at a time, to fill whole groups */
            const int from = start[pdfs[end++]];
            while (end < count && pdfs[end] == pdfs[end - 1] + 1 && filled + start[pdfs[end]] - from < 64) end++;
            gaussians(stream, from, start[pdfs[end - 1] + 1], scorer->streams->columns, density + filled * TILE);
            filled += start[pdfs[end - 1] + 1] - from;
        }
        const float *at = density;
        for (int k = first; k < end; k++) {
            const int pdf = pdfs[k], size = start[pdf + 1] - start[pdf];
            const float *weights = stream->weights + start[pdf];
            if (size == 8) mix_own(scorer, pdf, weights, at, 8);
            else if (size == 4) mix_own(scorer, pdf, weights, at, 4);
            else mix_own(scorer, pdf, weights, at, size);
            at += size * TILE;
        }
    }
}

KERNEL void score_pdfs(Scorer *scorer, const int32_t *pdfs, int count) {
    if (scorer->continuous) score_continuous(scorer, pdfs, count);
    else EACH(k, count) score_pdf(scorer, pdfs[k]);
}

INLINE void write_tile(const Scorer *scorer, float *out, int stride) {
    const int64_t first = scorer->tile * TILE, left = scorer->num_frames - first;
    transpose(scorer->scores, TILE, scorer->mixtures->num_pdfs, left < TILE ? left : TILE, out + first * stride, stride);
}

KERNEL void score_all(Scorer *scorer, float *out, int stride) {
    EACH(pdf, scorer->mixtures->num_pdfs) scorer->chosen[pdf] = pdf;
    for (int64_t tile = 0; tile * TILE < scorer->num_frames; tile++) {
        scorer_seek(scorer, tile);
        score_pdfs(scorer, scorer->chosen, scorer->mixtures->num_pdfs);
        write_tile(scorer, out, stride);
    }
}

/* out[t] = log sum of weights[pdf] * exp(table[t][pdf]). Rows and weights are padded to `stride`, the latter with 0. */
KERNEL void mix_scores(const float *table, int64_t frames, int stride, const float *weights, float *out) {
    for (int64_t t = 0; t < frames; t++, table += stride) {
        vf best = splat(LOG_ZERO), sum = splat(0);
        for (int k = 0; k < stride; k += LANES) best = vmax(best, choose(load(weights + k) > 0, load(table + k), splat(LOG_ZERO)));
        const float peak = largest(best);
        for (int k = 0; k < stride; k += LANES) sum += load(weights + k) * vexp(vmin(load(table + k) - peak, splat(0)));
        float total = 0;
        EACH(lane, LANES) total += sum[lane];
        out[t] = peak + logf(total);
    }
}

KERNEL void add_moments(const float *restrict x, int dim, double weight, double *restrict sum, double *restrict squares) {
    EACH(d, dim) {
        const double weighted = weight * x[d];
        sum[d] += weighted;
        squares[d] += weighted * x[d];
    }
}
