/* The vectorised kernels. Each is written once (*_simd.h) and compiled once per instruction set (isa_*.c). */
#ifndef HMMTOK_KERNELS_H
#define HMMTOK_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* Vector lanes hold frames, TILE at a time. So any subset of states can be scored at full speed, and sums over
   Gaussians need no shuffles. */
#define TILE 16
#define MAX_TOP_N 32
#define MAX_ORDERS 8 /* of deltas */
#define LOG_ZERO (-1e30f) /* finite, so that differences never give NaN */

typedef struct {
    int first_column, dim, num_gauss, num_codebooks, top_n;
    const float *params;           /* [gauss][pair of dimensions][s, s, m, m]: log_norm - sum (s x + m)^2 */
    const float *log_norm;         /* [gauss] */
    const int32_t *codebook_start; /* [codebook + 1] into gauss */
    const int32_t *pdf_codebook;   /* [pdf] */
    const int32_t *weight_start;   /* [pdf + 1] into weights */
    const float *weights;
} Stream;

/* Single Gaussians in 16 bits, as polynomials of y = (x - centre) * spread:
   offset + scale * sum over dimensions of (a * LINEAR_UNIT y + b * SQUARE_UNIT y^2). */
#define LINEAR_UNIT 4096
#define SQUARE_UNIT 512
#define MOST_SQUARES 10 /* the mean of a frame's y^2 up to which no sum may overflow */
typedef struct {
    const float *centre, *spread; /* [dim] */
    const int16_t *terms;         /* [gauss][dim][a, b]; NULL if there are none */
    const float *offset, *scale;  /* [gauss] */
} Rounded;

typedef struct {
    int dim, num_pdfs, num_streams;
    const Stream *streams;
    const uint8_t *is_silence; /* [pdf] */
    Rounded rounded;
} Mixtures;

/* What is known of one stream on the current tile. */
typedef struct {
    float *columns;     /* [pair of dimensions][TILE][2] */
    float *density;     /* [gauss][TILE], relative to the codebook's peak */
    float *peak;        /* [codebook][TILE] log density of the best Gaussian */
    int32_t *live;      /* [gauss]: for each codebook, its Gaussians that count in some frame */
    int32_t *num_live;  /* [codebook] */
    int64_t *tile_seen; /* [codebook] */
} StreamCache;

/* Scores of one utterance, computed on demand a tile at a time. */
typedef struct {
    const Mixtures *mixtures;
    const float *features;      /* [frame][dim] */
    const float *silence_bonus; /* [frame] or NULL */
    int64_t num_frames, tile;
    float *bonus;       /* [TILE] */
    float *scores;      /* [pdf][TILE] */
    int64_t *tile_seen; /* [pdf] */
    int32_t *powers;    /* [dim][TILE]: a frame's y and y^2, in 16 bits each */
    int32_t *chosen;    /* [pdf] room for a list */
    int continuous;     /* one stream, and each pdf has the codebook of its own number, in full */
    StreamCache *streams;
} Scorer;

/* A loop over left-to-right units with a dense bigram. Rows are padded to a multiple of TILE. */
typedef struct {
    int num_states, num_units, state_stride, unit_stride;
    const int32_t *unit_start;  /* [unit + 1] into states */
    const float *self_loop, *leave;  /* [state_stride] log probabilities */
    const float *bigram;        /* [unit][unit_stride] log weights */
    const float *bigram_linear; /* the same, as exp(weight - column_max) */
    const float *row_min, *row_max, *initial, *final, *column_max; /* [unit_stride] */
} Loop;

typedef struct {
    int window_length, shift, fft_size, num_bins, num_ceps; /* num_ceps 0 gives the log filter bank itself */
    float preemphasis;
    const float *window;
    const float *twiddles;   /* [fft_size / 2][2]: cos and sin of -2 pi k / fft_size */
    const int32_t *reversed; /* [fft_size / 2] bit reversal */
    const int32_t *bin_range; /* [num_bins][2] first and past-last FFT bin */
    const float *filters;    /* [num_bins][fft_size / 2] */
    const float *dct;        /* [num_ceps][num_bins]; row 0 is unused, as log energy takes its place */
} FrontEnd;

#define STRIP 256                   /* columns that are aligned at a time */
#define STRIP_STRIDE (TILE + STRIP) /* with room before them for the last strip's end */
#define MAX_QUERY_ROWS 2048

/* Queries, and the string that they are aligned with. */
typedef struct {
    const float *profile; /* [num_profiles][num_symbols] scores */
    int num_profiles, num_symbols, num_queries;
    const int32_t *rows;        /* the queries end to end, as lines of the profile */
    const int32_t *query_start; /* [query + 1] into rows */
    const uint16_t *string;
    int64_t length;
    float gap, floor; /* a match must score above the floor */
    int apart, keep;  /* columns between the ends of two matches; matches for each query */
} Aligner;

typedef struct {
    float score;
    int32_t first_row, end_row, first_column, end_column;
} Match;

typedef struct {
    const char *name;
    void (*score_pdf)(Scorer *, int pdf);
    void (*score_all)(Scorer *, float *out, int stride);
    void (*score_selected)(Scorer *, const Mixtures *coarse, float beam, float *out, int stride);
    void (*mix_scores)(const float *table, int64_t frames, int stride, const float *weights, float *out);
    void (*add_moments)(const float *x, int dim, double weight, double *sum, double *squares);
    double (*loop_forward)(const Loop *, float *table, int64_t frames, const float *boundary, int sum, float *work);
    void (*front_end)(const FrontEnd *, const float *samples, int64_t frames, float *out, float *work);
    void (*dither)(float *samples, int64_t count, uint32_t seed, uint32_t position, float amount);
    void (*derive)(const float *padded, int64_t frames, int dim, const float *taps, int orders, int reach, float *out);
    void (*map_frames)(const float *frames, int64_t count, int step, int width, const float *matrix, int stride, int dim,
                       float *out, float *work);
    void (*add_outer_products)(const float *rows, int count, int dim, int stride, float *square);
    void (*segment)(const double *sums, int64_t frames, int dim, int longest, double cost, int32_t *back, double *work);
    void (*negative_log)(float *values, int64_t count);
    void (*dtw)(const float *distance, int rows, int64_t columns, float *cost, int32_t *start, float *work);
    void (*dtw_path)(const float *distance, int rows, int64_t columns, int first, int end, int32_t *path, float *work);
    void (*sparse_distances)(const float *query, int rows, const uint16_t *columns, const uint8_t *roots, int width,
                             int64_t frames, float *distance, float *work);
    void (*align)(const Aligner *, Match *matches, float *table, float *edges, Match *waiting, float *work);
    void (*run_gains)(const float *scores, const uint8_t *fresh, int matches, int rows, int shortest, float least,
                      float least_fresh, float *gains, float *work);
} Kernels;

/* The kernels in use, and the choice of them: "avx512", "avx2", "portable", or "" for the best. 0 if unavailable. */
extern const Kernels *kernels;
int select_kernels(const char *name);

Scorer *scorer_new(const Mixtures *, const float *features, int64_t num_frames, const float *silence_bonus);
void scorer_free(Scorer *);
void scorer_seek(Scorer *, int64_t tile);

static inline float scorer_get(Scorer *scorer, int64_t frame, int pdf) {
    if (scorer->tile != frame / TILE) scorer_seek(scorer, frame / TILE);
    if (scorer->tile_seen[pdf] != scorer->tile) kernels->score_pdf(scorer, pdf);
    return scorer->scores[(size_t)pdf * TILE + frame % TILE];
}

#endif
