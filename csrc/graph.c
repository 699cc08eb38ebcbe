/* From a network of HMMs to a graph of states. */
#include <string.h>

#include "search.h"

#define UNREACHABLE (INT32_MAX / 2)

/* Number the states, and list the arcs in no particular order. */
static void expand(Graph *graph, const Network *net, const float *self_loop, const float *leave, int32_t *entry, Arc *arcs) {
    int32_t nulls = 0, count = 0;
    for (int32_t n = 0; n < net->num_nodes; n++) {
        const int32_t first = net->node_start[n], end = net->node_start[n + 1];
        entry[n] = first == end ? nulls++ : graph->num_nulls + first;
        if (first == end) graph->pdf[entry[n]] = -1;
        for (int32_t k = first; k < end; k++) {
            const int32_t state = graph->num_nulls + k, pdf = graph->pdf[state] = net->pdfs[k];
            arcs[count++] = (Arc){state, state, -1, self_loop[pdf]};
            if (k + 1 < end) arcs[count++] = (Arc){state, state + 1, -1, leave[pdf]};
        }
    }
    for (int32_t a = 0; a < net->num_arcs; a++) {
        const int32_t node = net->source[a], length = net->node_start[node + 1] - net->node_start[node];
        const int32_t last = entry[node] + (length ? length - 1 : 0);
        arcs[count++] = (Arc){last, entry[net->target[a]], a, net->weight[a] + (length ? leave[graph->pdf[last]] : 0)};
    }
    graph->num_arcs = count;
}

/* Counting sorts. Each `start` array is filled two places late, so that placing the arcs moves it into position. */
static void index_arcs(Graph *graph, const Arc *arcs) {
    int32_t *out = graph->out_start, *in = graph->in_start;
    for (int32_t a = 0; a < graph->num_arcs; a++) {
        out[2 * arcs[a].source + (arcs[a].target >= graph->num_nulls) + 2]++;
        in[arcs[a].target + 2]++;
    }
    for (int32_t k = 2; k < 2 * graph->num_states + 2; k++) out[k] += out[k - 1];
    for (int32_t k = 2; k < graph->num_states + 2; k++) in[k] += in[k - 1];
    for (int32_t a = 0; a < graph->num_arcs; a++) {
        const int32_t place = out[2 * arcs[a].source + (arcs[a].target >= graph->num_nulls) + 1]++;
        graph->arcs[place] = arcs[a];
        graph->in_arcs[in[arcs[a].target + 1]++] = place;
    }
}

/* Breadth first from the end; an arc into a null costs no frame. Each level does its nulls before its other states. */
static void count_frames_needed(Graph *graph, int32_t *queue) {
    int32_t *needed = graph->frames_needed, head = 0, tail = 0;
    for (int32_t s = 0; s < graph->num_states; s++) needed[s] = UNREACHABLE;
    needed[queue[tail++] = graph->num_nulls - 1] = 0;
    while (head < tail) {
        for (int emitting = 0; emitting < 2; emitting++) {
            const int32_t level_end = tail;
            for (int32_t k = head; k < (emitting ? level_end : tail); k++) {
                const int32_t state = queue[k];
                if ((state >= graph->num_nulls) != emitting) continue;
                for (int32_t i = graph->in_start[state]; i < graph->in_start[state + 1]; i++) {
                    const int32_t source = graph->arcs[graph->in_arcs[i]].source;
                    if (needed[source] == UNREACHABLE) needed[queue[tail++] = source] = needed[state] + emitting;
                }
            }
            if (emitting) head = level_end;
        }
    }
}

Graph *graph_new(const Network *net, const float *self_loop, const float *leave) {
    Graph *graph = calloc(1, sizeof *graph);
    if (!graph) return NULL;
    for (int32_t n = 0; n < net->num_nodes; n++) graph->num_nulls += net->node_start[n] == net->node_start[n + 1];
    const size_t emitting = net->node_start[net->num_nodes], most_arcs = 2 * emitting + net->num_arcs + 1;
    const size_t states = graph->num_states = graph->num_nulls + emitting;
    graph->pdf = malloc(states * sizeof(int32_t));
    graph->frames_needed = malloc(states * sizeof(int32_t));
    graph->arcs = malloc(most_arcs * sizeof(Arc));
    graph->in_arcs = malloc(most_arcs * sizeof(int32_t));
    graph->out_start = calloc(2 * states + 2, sizeof(int32_t));
    graph->in_start = calloc(states + 2, sizeof(int32_t));
    int32_t *scratch = malloc(states * sizeof(int32_t));
    Arc *unsorted = malloc(most_arcs * sizeof(Arc));
    if (graph->pdf && graph->frames_needed && graph->arcs && graph->in_arcs && graph->out_start && graph->in_start &&
        scratch && unsorted) {
        expand(graph, net, self_loop, leave, scratch, unsorted);
        index_arcs(graph, unsorted);
        count_frames_needed(graph, scratch);
    } else {
        graph_free(graph);
        graph = NULL;
    }
    free(scratch), free(unsorted);
    return graph;
}

void graph_free(Graph *graph) {
    if (!graph) return;
    free(graph->pdf), free(graph->frames_needed), free(graph->arcs), free(graph->in_arcs);
    free(graph->out_start), free(graph->in_start), free(graph);
}
