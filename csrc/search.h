/* Beam search over a sparse graph. One forward pass fills a trellis; backward passes read it in different ways. */
#ifndef HMMTOK_SEARCH_H
#define HMMTOK_SEARCH_H

#include <stdlib.h>

#include "kernels.h"

typedef struct {
    int32_t source, target;
    int32_t origin; /* the network arc that this is, or -1 inside an HMM */
    float weight;
} Arc;

/* States below num_nulls emit nothing: 0 is the start, num_nulls - 1 the end, and arcs among them point upwards. */
typedef struct {
    int32_t num_states, num_nulls, num_arcs;
    int32_t *pdf;
    int32_t *frames_needed; /* the fewest further frames that reach the end */
    Arc *arcs;              /* by source; of each source's, those into nulls come first */
    int32_t *out_start;     /* [2 * state]: into nulls, [2 * state + 1]: into emitting states */
    int32_t *in_start, *in_arcs;
} Graph;

/* Nodes are left-to-right HMMs over pdfs[node_start[n]:node_start[n + 1]], or non-emitting if that is empty. */
typedef struct {
    int32_t num_nodes, num_arcs;
    const int32_t *node_start, *pdfs, *source, *target;
    const float *weight;
} Network;

Graph *graph_new(const Network *, const float *self_loop, const float *leave);
void graph_free(Graph *);

typedef struct {
    double score; /* of all or of the best of the paths that get here, with this frame's emission */
    float emission;
    int32_t state, back, arc; /* the best predecessor, and the arc from it */
} Token;

/* Layer t holds the tokens that have consumed t frames: emitting states first, then nulls in order. */
typedef struct {
    const Graph *graph;
    int32_t num_frames;
    Token *tokens;
    size_t count, capacity;
    int32_t *layer_start; /* [frames + 2] */
    double *cutoff;       /* [layer]: arcs into the next frame that scored less were not followed */
    float *boundary;      /* [frame] log weight of entering a node's HMM there; may be NULL */
    int32_t *slot;        /* [state] its token in the layer last looked at */
    int32_t slot_layer;
    int32_t final; /* the token at the end, or -1 if no path got there */
} Trellis;

/* The beam is measured from the best token outside the pause pdfs. A broad first state of silence can lead its narrow
 * later ones by more than any beam; if it set the beam, they would be pruned, and no path could ever leave it. */
typedef struct {
    double beam;
    int32_t max_active, pause_first, pause_end;
} Pruning;

/* Scores come from `scorer` if given, else from table[frame][stride]. NULL means out of memory, here and below. */
Trellis *trellis_new(const Graph *, Scorer *scorer, const float *table, int stride, const float *boundary,
                     int32_t frames, int sum, Pruning);
void trellis_free(Trellis *);

/* Of an arc whose source is in `layer`. The first unit starts where it must, and so has no boundary weight. */
static inline double arc_weight(const Trellis *trellis, const Arc *arc, int32_t layer) {
    const int weighed = trellis->boundary && layer && arc->origin >= 0 && arc->target >= trellis->graph->num_nulls;
    return weighed ? (double)arc->weight + trellis->boundary[layer] : arc->weight;
}

/* A growing list of records. */
typedef struct {
    int32_t a, b, c, d;
    double value;
} Record;
typedef struct {
    Record *items;
    size_t count, capacity;
} Records;

/* Each returns 0 when out of memory. A path is, from its end backwards, records (layer of the source, arc). */
int trellis_best_path(Trellis *, Records *out);
/* Paths with distinct labels[origin] strings, each closed by a record with a = -1 and the path's score. */
int trellis_nbest(Trellis *, const int32_t *labels, int n, Records *out);
/* (frame, pdf, posterior), from the last frame backwards; adds the expected departures from each pdf to `leaves`. */
int trellis_posteriors(Trellis *, double smallest, double *leaves, Records *out);
/* (source token, target token, origin, frame at which the target starts, log weight), backwards. */
int trellis_lattice(Trellis *, double beam, Records *out);

static inline int grow(void **items, size_t *capacity, size_t needed, size_t size) {
    if (needed <= *capacity) return 1;
    if (needed > INT32_MAX) return 0;
    void *larger = realloc(*items, (needed + needed / 2 + 1024) * size);
    if (!larger) return 0;
    *items = larger, *capacity = needed + needed / 2 + 1024;
    return 1;
}

static inline int append(Records *list, Record record) {
    if (!grow((void **)&list->items, &list->capacity, list->count + 1, sizeof record)) return 0;
    list->items[list->count++] = record;
    return 1;
}

#endif
