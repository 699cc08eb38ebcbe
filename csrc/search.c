/* The forward pass: Viterbi, or the sum over paths. */
#include <math.h>
#include <string.h>

#include "search.h"

#define HISTOGRAM_BINS 128

typedef struct {
    Trellis *trellis;
    Token *pending;    /* [state]: what has arrived so far. Its `state` is only a flag, 0 if nothing has */
    int32_t *arrived;  /* emitting states with something pending */
    int32_t num_arrived;
    uint64_t *nulls;   /* a bit for each null with something pending */
    uint64_t *words;   /* and one for each word of those that is not zero */
} Search;

static inline double log_add(double a, double b) {
    const double high = a > b ? a : b, gap = -fabs(a - b);
    return gap > -17 ? high + logf(1 + expf((float)gap)) : high;
}

/* Returns whether this is the first arrival. */
static inline int arrive(Token *pending, double score, int32_t back, int32_t arc, const int sum) {
    const int first = !pending->state;
    pending->state = 1;
    if (sum && !first) pending->score = log_add(pending->score, score);
    else if (first || score > pending->score) pending->score = score, pending->back = back, pending->arc = arc;
    return first;
}

static inline void follow_into_nulls(Search *search, int32_t token, const int sum) {
    const Graph *graph = search->trellis->graph;
    const Token *from = search->trellis->tokens + token;
    for (int32_t a = graph->out_start[2 * from->state]; a < graph->out_start[2 * from->state + 1]; a++) {
        const int32_t target = graph->arcs[a].target, word = target / 64;
        if (!arrive(search->pending + target, from->score + graph->arcs[a].weight, token, a, sum)) continue;
        search->nulls[word] |= (uint64_t)1 << target % 64;
        search->words[word / 64] |= (uint64_t)1 << word % 64;
    }
}

static inline int32_t settle(Search *search, int32_t state) {
    Trellis *trellis = search->trellis;
    trellis->tokens[trellis->count] = search->pending[state];
    trellis->tokens[trellis->count].state = state;
    search->pending[state].state = 0;
    return trellis->count++;
}

/* Complete the newest layer with the nulls that it reaches, lowest first. */
static inline void close_layer(Search *search, int32_t layer, const int sum) {
    Trellis *trellis = search->trellis;
    for (int32_t k = trellis->layer_start[layer], end = trellis->count; k < end; k++) follow_into_nulls(search, k, sum);
    for (int32_t group = 0; group <= trellis->graph->num_nulls / 4096; group++)
        while (search->words[group]) {
            const int32_t word = group * 64 + __builtin_ctzll(search->words[group]);
            const int32_t state = word * 64 + __builtin_ctzll(search->nulls[word]);
            if (!(search->nulls[word] &= search->nulls[word] - 1)) search->words[group] &= search->words[group] - 1;
            follow_into_nulls(search, settle(search, state), sum);
        }
    trellis->layer_start[layer + 1] = trellis->count;
}

static inline void advance(Search *search, int32_t layer, const int sum) {
    const Trellis *trellis = search->trellis;
    const Graph *graph = trellis->graph;
    const int32_t frames_after = trellis->num_frames - layer - 1;
    const double cutoff = trellis->cutoff[layer];
    search->num_arrived = 0;
    for (int32_t k = trellis->layer_start[layer]; k < trellis->layer_start[layer + 1]; k++) {
        const Token *from = trellis->tokens + k;
        for (int32_t a = graph->out_start[2 * from->state + 1]; a < graph->out_start[2 * from->state + 2]; a++) {
            const double score = from->score + arc_weight(trellis, graph->arcs + a, layer);
            const int32_t target = graph->arcs[a].target;
            if (score > cutoff && graph->frames_needed[target] <= frames_after &&
                arrive(search->pending + target, score, k, a, sum))
                search->arrived[search->num_arrived++] = target;
        }
    }
}

/* A beam that keeps about max_active of the pending tokens. */
static double narrowed(const Search *search, double best, double beam, int32_t max_active) {
    int32_t counts[HISTOGRAM_BINS] = {0}, kept = 0;
    for (int32_t k = 0; k < search->num_arrived; k++) {
        const double bin = (best - search->pending[search->arrived[k]].score) * HISTOGRAM_BINS / beam;
        if (bin < HISTOGRAM_BINS) counts[bin > 0 ? (int)bin : 0]++;
    }
    for (int bin = 0; bin < HISTOGRAM_BINS; bin++)
        if ((kept += counts[bin]) >= max_active) return beam * (bin + 1) / HISTOGRAM_BINS;
    return beam;
}

static inline int forward(Search *search, Scorer *scorer, const float *table, int stride, const int sum,
                          const Pruning pruning) {
    Trellis *trellis = search->trellis;
    const Graph *graph = trellis->graph;
    if (!grow((void **)&trellis->tokens, &trellis->capacity, graph->num_nulls, sizeof(Token))) return 0;
    trellis->tokens[trellis->count++] = (Token){.state = 0, .back = -1, .arc = -1};
    trellis->layer_start[0] = 0;
    trellis->cutoff[0] = -INFINITY;
    close_layer(search, 0, sum);
    for (int32_t t = 0; t < trellis->num_frames; t++) {
        advance(search, t, sum);
        if (!search->num_arrived) return 1;
        double best = -INFINITY;
        for (int32_t k = 0; k < search->num_arrived; k++) {
            Token *token = search->pending + search->arrived[k];
            const int pdf = graph->pdf[search->arrived[k]];
            token->emission = scorer ? scorer_get(scorer, t, pdf) : table[(size_t)t * stride + pdf];
            token->score += token->emission;
            if (token->score > best && (pdf < pruning.pause_first || pdf >= pruning.pause_end)) best = token->score;
        }
        const int crowded = search->num_arrived > pruning.max_active && isfinite(pruning.beam);
        const double beam = crowded ? narrowed(search, best, pruning.beam, pruning.max_active) : pruning.beam;
        const double threshold = best - beam;
        /* Arcs get twice the beam: one with a high cost may lead to a state that fits much better. */
        trellis->cutoff[t + 1] = threshold - beam;
        const size_t needed = trellis->count + search->num_arrived + graph->num_nulls;
        if (!grow((void **)&trellis->tokens, &trellis->capacity, needed, sizeof(Token))) return 0;
        for (int32_t k = 0; k < search->num_arrived; k++) {
            const int32_t state = search->arrived[k];
            if (search->pending[state].score > threshold) settle(search, state);
            else search->pending[state].state = 0;
        }
        close_layer(search, t + 1, sum);
    }
    const int32_t last = trellis->count - 1;
    if (last >= trellis->layer_start[trellis->num_frames] && trellis->tokens[last].state == graph->num_nulls - 1 &&
        trellis->tokens[last].score > LOG_ZERO / 2)
        trellis->final = last;
    return 1;
}

Trellis *trellis_new(const Graph *graph, Scorer *scorer, const float *table, int stride, const float *boundary,
                     int32_t frames, int sum, Pruning pruning) {
    Trellis *trellis = malloc(sizeof *trellis);
    if (!trellis) return NULL;
    *trellis = (Trellis){
        .graph = graph,
        .num_frames = frames,
        .layer_start = malloc((frames + (size_t)2) * sizeof(int32_t)),
        .cutoff = malloc((frames + (size_t)1) * sizeof(double)),
        .boundary = boundary ? malloc(frames * sizeof(float)) : NULL,
        .slot = calloc(graph->num_states, sizeof(int32_t)),
        .slot_layer = -1,
        .final = -1,
    };
    Search search = {
        .trellis = trellis,
        .pending = calloc(graph->num_states, sizeof(Token)), /* of a large graph, only the active pages are touched */
        .arrived = malloc(graph->num_states * sizeof(int32_t)),
        .nulls = calloc(graph->num_nulls / 64 + 1, sizeof(uint64_t)),
        .words = calloc(graph->num_nulls / 4096 + 1, sizeof(uint64_t)),
    };
    if (trellis->boundary) memcpy(trellis->boundary, boundary, frames * sizeof(float));
    const int done = trellis->layer_start && trellis->cutoff && trellis->slot && search.pending && search.arrived &&
                     search.nulls && search.words && (trellis->boundary || !boundary) &&
                     (sum ? forward(&search, scorer, table, stride, 1, pruning)
                          : forward(&search, scorer, table, stride, 0, pruning));
    free(search.pending), free(search.arrived), free(search.nulls), free(search.words);
    if (done) return trellis;
    trellis_free(trellis);
    return NULL;
}

void trellis_free(Trellis *trellis) {
    if (!trellis) return;
    free(trellis->tokens), free(trellis->layer_start), free(trellis->cutoff), free(trellis->boundary);
    free(trellis->slot), free(trellis);
}
