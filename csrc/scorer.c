/* The scorer's memory, and moving it from tile to tile. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

static float *tiles(size_t count) { return aligned_alloc(64, count * TILE * sizeof(float)); }

static int64_t *unseen(size_t count) {
    int64_t *seen = malloc(count * sizeof *seen);
    return seen ? memset(seen, 0xff, count * sizeof *seen) : NULL;
}

static int cache_init(StreamCache *cache, const Stream *stream) {
    cache->columns = tiles(stream->dim + 1);
    cache->density = tiles(stream->num_gauss);
    cache->peak = tiles(stream->num_codebooks);
    cache->live = malloc(stream->num_gauss * sizeof(int32_t));
    cache->num_live = malloc(stream->num_codebooks * sizeof(int32_t));
    cache->tile_seen = unseen(stream->num_codebooks);
    if (!(cache->columns && cache->density && cache->peak && cache->live && cache->num_live && cache->tile_seen))
        return 0;
    memset(cache->columns, 0, (stream->dim + 1) * TILE * sizeof(float));
    for (int c = 0; c < stream->num_codebooks; c++) {
        const int first = stream->codebook_start[c], size = stream->codebook_start[c + 1] - first;
        cache->num_live[c] = size;
        for (int g = 0; g < size; g++) cache->live[first + g] = g;
    }
    return 1;
}

Scorer *scorer_new(const Mixtures *mixtures, const float *features, int64_t num_frames, const float *silence_bonus) {
    Scorer *scorer = malloc(sizeof *scorer);
    if (!scorer) return NULL;
    *scorer = (Scorer){
        .mixtures = mixtures,
        .features = features,
        .silence_bonus = silence_bonus,
        .num_frames = num_frames,
        .tile = -1,
        .bonus = tiles(1),
        .scores = tiles(mixtures->num_pdfs),
        .tile_seen = unseen(mixtures->num_pdfs),
        .powers = (int32_t *)tiles(mixtures->dim + 1),
        .chosen = malloc(mixtures->num_pdfs * sizeof(int32_t)),
        .continuous = mixtures->num_streams == 1 && !mixtures->streams->top_n,
        .streams = calloc(mixtures->num_streams, sizeof(StreamCache)),
    };
    for (int pdf = 0; pdf < mixtures->num_pdfs; pdf++) scorer->continuous &= mixtures->streams->pdf_codebook[pdf] == pdf;
    int whole = scorer->chosen && scorer->powers && scorer->bonus && scorer->scores && scorer->tile_seen && scorer->streams;
    for (int s = 0; whole && s < mixtures->num_streams; s++) whole = cache_init(scorer->streams + s, mixtures->streams + s);
    if (whole) return scorer;
    scorer_free(scorer);
    return NULL;
}

void scorer_free(Scorer *scorer) {
    if (!scorer) return;
    for (int s = 0; scorer->streams && s < scorer->mixtures->num_streams; s++) {
        StreamCache *cache = scorer->streams + s;
        free(cache->columns), free(cache->density), free(cache->peak);
        free(cache->live), free(cache->num_live), free(cache->tile_seen);
    }
    free(scorer->bonus), free(scorer->scores), free(scorer->tile_seen), free(scorer->streams);
    free(scorer->chosen), free(scorer->powers), free(scorer);
}

void scorer_seek(Scorer *scorer, int64_t tile) {
    const Mixtures *mixtures = scorer->mixtures;
    for (int lane = 0; lane < TILE; lane++) {
        int64_t frame = tile * TILE + lane; /* the last frame fills the spare lanes */
        if (frame >= scorer->num_frames) frame = scorer->num_frames - 1;
        for (int s = 0; s < mixtures->num_streams; s++) {
            const float *x = scorer->features + frame * mixtures->dim + mixtures->streams[s].first_column;
            float *column = scorer->streams[s].columns + 2 * lane;
            const int dim = mixtures->streams[s].dim;
            for (int d = 0; d + 1 < dim; d += 2) memcpy(column + d * TILE, x + d, 2 * sizeof *x);
            if (dim % 2) column[(dim - 1) * TILE] = x[dim - 1];
        }
        scorer->bonus[lane] = scorer->silence_bonus ? scorer->silence_bonus[frame] : 0;
    }
    /* On an earlier tile a pdf would pass for scored, though a codebook that it shares has moved on since. */
    if (tile < scorer->tile) memset(scorer->tile_seen, 0xff, mixtures->num_pdfs * sizeof *scorer->tile_seen);
    scorer->tile = tile;
}
