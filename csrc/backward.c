/* Backward passes over a trellis: the best path, posteriors, the N best strings and a lattice. */
#include <math.h>

#include "search.h"

#define EACH_ARC_INTO(graph, state, i) for (int32_t i = (graph)->in_start[state]; i < (graph)->in_start[(state) + 1]; i++)

static inline int emits(const Trellis *trellis, int32_t token) {
    return trellis->tokens[token].state >= trellis->graph->num_nulls;
}

/* The token from which the forward pass followed `arc`, or -1. `layer` is that of the arc's source. */
static inline int32_t predecessor(Trellis *trellis, int32_t layer, const Arc *arc) {
    const int32_t first = trellis->layer_start[layer], end = trellis->layer_start[layer + 1];
    if (trellis->slot_layer != layer) {
        for (int32_t k = first; k < end; k++) trellis->slot[trellis->tokens[k].state] = k;
        trellis->slot_layer = layer;
    }
    const int32_t token = trellis->slot[arc->source];
    if (token < first || token >= end || trellis->tokens[token].state != arc->source) return -1;
    const double cutoff = arc->target < trellis->graph->num_nulls ? -INFINITY : trellis->cutoff[layer];
    return trellis->tokens[token].score + arc_weight(trellis, arc, layer) > cutoff ? token : -1;
}

int trellis_best_path(Trellis *trellis, Records *out) {
    int32_t layer = trellis->num_frames;
    for (int32_t k = trellis->final; k > 0; k = trellis->tokens[k].back) {
        layer -= emits(trellis, k);
        if (!append(out, (Record){.a = layer, .b = trellis->tokens[k].arc})) return 0;
    }
    return 1;
}

/* Each token hands its posterior to its predecessors, in proportion to what they gave it. Unlike a pass of betas,
   this visits only the few tokens that matter. */
int trellis_posteriors(Trellis *trellis, double smallest, double *leaves, Records *out) {
    const Graph *graph = trellis->graph;
    float *posterior = calloc(trellis->count, sizeof *posterior);
    int whole = posterior != NULL;
    if (whole) posterior[trellis->final] = 1;
    for (int32_t layer = trellis->num_frames; whole && layer > 0; layer--) {
        double frame_total = 0, rescale = 0;
        for (int32_t k = trellis->layer_start[layer + 1] - 1; whole && k >= trellis->layer_start[layer]; k--) {
            if (posterior[k] < smallest) continue;
            const Token *token = trellis->tokens + k;
            const int emitting = emits(trellis, k);
            if (emitting && !rescale) { /* what was dropped as too small must not add up over a long utterance */
                for (int32_t j = trellis->layer_start[layer]; j <= k; j++)
                    if (posterior[j] >= smallest) frame_total += posterior[j];
                rescale = 1 / frame_total;
            }
            const double mass = emitting ? posterior[k] * rescale : posterior[k];
            if (emitting) whole = append(out, (Record){.a = layer - 1, .b = graph->pdf[token->state], .value = mass});
            EACH_ARC_INTO(graph, token->state, i) {
                const Arc *arc = graph->arcs + graph->in_arcs[i];
                const int32_t from = predecessor(trellis, layer - emitting, arc);
                if (from < 0) continue;
                const double weight = arc_weight(trellis, arc, layer - emitting);
                const double gap = trellis->tokens[from].score + weight + token->emission - token->score;
                if (gap < -30) continue;
                const double share = mass * expf((float)gap);
                posterior[from] += share;
                if (emits(trellis, from) && (arc->origin >= 0 || arc->source != arc->target))
                    leaves[graph->pdf[arc->source]] += share;
            }
        }
    }
    free(posterior);
    return whole;
}

/* An A* hypothesis: a way from `token` to the end. The forward score is an exact estimate of the rest. */
typedef struct {
    double total, score;
    uint64_t string; /* a hash of the labels so far */
    int32_t token, layer, arc, next;
    int32_t rival; /* the hypothesis that was expanded at this token before this one */
} Suffix;

typedef struct {
    Suffix *items;
    int32_t *heap;
    size_t count, capacity, heap_size, heap_capacity;
} Agenda;

static int push(Agenda *agenda, Suffix suffix) {
    if (!grow((void **)&agenda->items, &agenda->capacity, agenda->count + 1, sizeof suffix) ||
        !grow((void **)&agenda->heap, &agenda->heap_capacity, agenda->heap_size + 1, sizeof(int32_t)))
        return 0;
    size_t at = agenda->heap_size++;
    for (; at && agenda->items[agenda->heap[(at - 1) / 2]].total <= suffix.total; at = (at - 1) / 2)
        agenda->heap[at] = agenda->heap[(at - 1) / 2];
    agenda->heap[at] = agenda->count;
    agenda->items[agenda->count++] = suffix;
    return 1;
}

static int32_t pop(Agenda *agenda) {
    int32_t *heap = agenda->heap;
    const int32_t best = heap[0], last = heap[--agenda->heap_size];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < agenda->heap_size; at = child) {
        child += child + 1 < agenda->heap_size && agenda->items[heap[child + 1]].total > agenda->items[heap[child]].total;
        if (agenda->items[heap[child]].total <= agenda->items[last].total) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return best;
}

static int write_path(const Agenda *agenda, int32_t index, Records *out) {
    const size_t first = out->count;
    for (const Suffix *at = agenda->items + index; at->next >= 0; at = agenda->items + at->next)
        if (!append(out, (Record){.a = at->layer, .b = at->arc})) return 0;
    for (size_t i = first, j = out->count - 1; i < j; i++, j--) {
        const Record swap = out->items[i];
        out->items[i] = out->items[j], out->items[j] = swap;
    }
    return append(out, (Record){.a = -1, .value = agenda->items[index].total});
}

/* Only a token's n best suffixes with distinct strings can be part of the n best strings, so the search is exact. */
int trellis_nbest(Trellis *trellis, const int32_t *labels, int n, Records *out) {
    const Graph *graph = trellis->graph;
    Agenda agenda = {0};
    int32_t *expanded = calloc(trellis->count, sizeof *expanded); /* 1 + the latest hypothesis at each token */
    int found = 0, whole = expanded && push(&agenda, (Suffix){.token = trellis->final, .layer = trellis->num_frames, .next = -1});
    while (whole && found < n && agenda.heap_size) {
        const int32_t index = pop(&agenda);
        const Suffix suffix = agenda.items[index];
        int32_t rival = expanded[suffix.token] - 1, rivals = 0;
        for (; rival >= 0 && agenda.items[rival].string != suffix.string; rival = agenda.items[rival].rival) rivals++;
        if (rival >= 0 || rivals >= n) continue;
        agenda.items[index].rival = expanded[suffix.token] - 1;
        expanded[suffix.token] = index + 1;
        if (suffix.token == 0) whole = write_path(&agenda, index, out), found++;
        const Token *token = trellis->tokens + suffix.token;
        const int32_t layer = suffix.layer - emits(trellis, suffix.token);
        EACH_ARC_INTO(graph, token->state, i) {
            const Arc *arc = graph->arcs + graph->in_arcs[i];
            const int32_t from = predecessor(trellis, layer, arc), label = arc->origin < 0 ? -1 : labels[arc->origin];
            if (from < 0 || !whole) continue;
            uint64_t string = suffix.string;
            if (label >= 0) string = (string + label + 1) * 0x9e3779b97f4a7c15u, string ^= string >> 29;
            const double score = suffix.score + token->emission + arc_weight(trellis, arc, layer);
            whole = push(&agenda, (Suffix){trellis->tokens[from].score + score, score, string, from, layer,
                                           graph->in_arcs[i], index, -1});
        }
    }
    free(agenda.items), free(agenda.heap), free(expanded);
    return whole;
}

/* Lattice nodes are the tokens at which a network node is entered. From each, every network arc within the beam is
   followed backwards, and then that HMM's best path back to its own entry. */
int trellis_lattice(Trellis *trellis, double beam, Records *out) {
    const Graph *graph = trellis->graph;
    const Token *tokens = trellis->tokens;
    double *rest = malloc(trellis->count * sizeof *rest); /* the best score from here to the end */
    int whole = rest != NULL;
    for (size_t k = 0; whole && k < trellis->count; k++) rest[k] = (int32_t)k == trellis->final ? 0 : -INFINITY;
    const double threshold = tokens[trellis->final].score - beam - 1e-6;
    for (int32_t layer = trellis->num_frames; whole && layer >= 0; layer--)
        for (int32_t k = trellis->layer_start[layer + 1] - 1; k >= trellis->layer_start[layer]; k--) {
            if (rest[k] == -INFINITY) continue;
            const int32_t frame = layer - emits(trellis, k);
            EACH_ARC_INTO(graph, tokens[k].state, i) {
                const Arc *arc = graph->arcs + graph->in_arcs[i];
                int32_t from = arc->origin < 0 ? -1 : predecessor(trellis, frame, arc);
                if (from < 0 || !whole) continue;
                const double reached = tokens[from].score + arc_weight(trellis, arc, frame) + tokens[k].emission;
                if (reached + rest[k] < threshold) continue;
                while (from > 0 && graph->arcs[tokens[from].arc].origin < 0) from = tokens[from].back;
                const double weight = reached - tokens[from].score;
                rest[from] = fmax(rest[from], weight + rest[k]);
                whole = append(out, (Record){from, k, arc->origin, frame, weight});
            }
        }
    free(rest);
    return whole;
}
