/* Gaussian selection: one Gaussian for each pdf decides which mixtures are worth scoring. */

#ifdef multiply_halves /* with it, a dimension takes one multiplication where floats take two */

/* The tile's y and y^2. Returns 0 if some frame lies too far out for 16 bits. */
INLINE int round_tile(const Rounded *rounded, const float *columns, int dim, int32_t *powers) {
    vf total[PARTS] = {0}, most = splat(0);
    EACH(d, dim) EACH(p, PARTS) {
        const float *pairs = columns + d / 2 * 2 * TILE + 2 * p * LANES;
        const vf x = d % 2 ? odd_lanes(load(pairs), load(pairs + LANES)) : even_lanes(load(pairs), load(pairs + LANES));
        const vf y = (x - rounded->centre[d]) * rounded->spread[d], square = y * y;
        total[p] += square, most = vmax(most, square);
        store(powers + d * TILE + p * LANES, (vf)join_halves(y * LINEAR_UNIT, square * SQUARE_UNIT));
    }
    int fits = !lanes_above(most, splat(32760.f / SQUARE_UNIT));
    EACH(p, PARTS) fits &= lanes_above(splat(MOST_SQUARES * dim), total[p]) == (1 << LANES) - 1;
    return fits;
}

INLINE void rounded_group(const Rounded *rounded, int first, const int count, int dim, const int32_t *powers, float *out) {
    const int16_t *terms = rounded->terms + 2 * (size_t)first * dim;
    vi sum[4][PARTS] = {0};
    for (const int32_t *end = powers + dim * TILE; powers < end; powers += TILE, terms += 2)
        UNROLLED EACH(g, count) UNROLLED EACH(p, PARTS)
            sum[g][p] += multiply_halves(load(powers + p * LANES), terms + 2 * g * dim);
    UNROLLED EACH(g, count) UNROLLED EACH(p, PARTS)
        store(out + (first + g) * TILE + p * LANES,
              __builtin_convertvector(sum[g][p], vf) * rounded->scale[first + g] + rounded->offset[first + g]);
}
#endif

KERNEL void score_coarsely(Scorer *scorer, const Mixtures *coarse) {
    const int count = coarse->num_pdfs;
#ifdef multiply_halves
    const int dim = coarse->streams->dim;
    if (coarse->rounded.terms && round_tile(&coarse->rounded, scorer->streams->columns, dim, scorer->powers)) {
        int first = 0;
        for (; first + 4 <= count; first += 4) rounded_group(&coarse->rounded, first, 4, dim, scorer->powers, scorer->scores);
        for (; first < count; first++) rounded_group(&coarse->rounded, first, 1, dim, scorer->powers, scorer->scores);
        return;
    }
#endif
    gaussians(coarse->streams, 0, count, scorer->streams->columns, scorer->scores);
}

/* `coarse` has one Gaussian for each pdf of a one-stream model. A pdf is scored in full on a tile only if its coarse
   score comes within `beam` of the best in some frame; otherwise the coarse score stands. */
KERNEL void score_selected(Scorer *scorer, const Mixtures *coarse, float beam, float *out, int stride) {
    const int num_pdfs = scorer->mixtures->num_pdfs;
    const uint8_t *is_silence = scorer->mixtures->is_silence;
    float *scores = scorer->scores;
    int32_t *chosen = scorer->chosen;
    for (int64_t tile = 0; tile * TILE < scorer->num_frames; tile++) {
        scorer_seek(scorer, tile);
        score_coarsely(scorer, coarse);
        vf threshold[PARTS];
        EACH(p, PARTS) threshold[p] = splat(LOG_ZERO);
        EACH(pdf, num_pdfs) UNROLLED EACH(p, PARTS) {
            float *at = scores + (size_t)pdf * TILE + p * LANES;
            if (is_silence[pdf]) store(at, load(at) + load(scorer->bonus + p * LANES));
            threshold[p] = vmax(threshold[p], load(at));
        }
        EACH(p, PARTS) threshold[p] -= beam;
        int count = 0;
        EACH(pdf, num_pdfs) {
            int near = is_silence[pdf]; /* silence is too varied for one Gaussian to judge */
            UNROLLED EACH(p, PARTS) near |= lanes_above(load(scores + (size_t)pdf * TILE + p * LANES), threshold[p]);
            chosen[count] = pdf;
            count += near != 0;
        }
        score_pdfs(scorer, chosen, count);
        write_tile(scorer, out, stride);
    }
}
