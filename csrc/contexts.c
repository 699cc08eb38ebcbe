/* Context-dependent copies of a network's nodes, across words too, and the arcs between them. */
#include <string.h>

#include "contexts.h"

enum { LEFT, RIGHT };

static inline int holds(const uint64_t *set, int32_t unit) { return set[unit / 64] >> unit % 64 & 1; }
static inline void insert(uint64_t *set, int32_t unit) { set[unit / 64] |= (uint64_t)1 << unit % 64; }

static inline int32_t count_below(const uint64_t *set, int32_t unit) {
    int32_t count = 0;
    for (int32_t word = 0; word < unit / 64; word++) count += __builtin_popcountll(set[word]);
    return unit % 64 ? count + __builtin_popcountll(set[unit / 64] << (64 - unit % 64)) : count;
}

/* The lowest member from `unit` on, or -1. */
static inline int32_t next_in(const uint64_t *set, int32_t words, int32_t unit) {
    for (; unit < 64 * words; unit = (unit | 63) + 1)
        if (set[unit / 64] >> unit % 64) return unit + __builtin_ctzll(set[unit / 64] >> unit % 64);
    return -1;
}

#define EACH_IN(unit, set) for (int32_t unit = next_in(set, all->words, 0); unit >= 0; unit = next_in(set, all->words, unit + 1))

static inline uint64_t *around(const Contexts *all, int32_t node, int side) {
    return all->around + (2 * (size_t)node + side) * all->words;
}

static inline uint64_t *set_of(const Contexts *all, size_t set, int side) { return all->sets + (2 * set + side) * all->words; }

static inline void pass_on(const Contexts *all, int32_t near, int32_t far, int side) {
    if (all->unit[near] >= 0) insert(around(all, far, side), all->unit[near]);
    else for (int32_t word = 0; word < all->words; word++) around(all, far, side)[word] |= around(all, near, side)[word];
}

/* Arcs between nodes with no unit point upwards, so in that order each set is whole before it is passed on. */
static int find_neighbours(Contexts *all, int side) {
    const Network *net = all->draft;
    const int32_t *near = side == LEFT ? net->source : net->target, *far = side == LEFT ? net->target : net->source;
    int32_t *first = malloc(net->num_nodes * sizeof *first), *next = malloc(net->num_arcs * sizeof *next);
    if (first && next) {
        memset(first, 0xff, net->num_nodes * sizeof *first);
        for (int32_t a = 0; a < net->num_arcs; a++)
            if (all->unit[near[a]] >= 0) pass_on(all, near[a], far[a], side);
            else next[a] = first[near[a]], first[near[a]] = a;
        for (int32_t k = 0; k < net->num_nodes; k++) {
            const int32_t node = side == LEFT ? k : net->num_nodes - 1 - k;
            for (int32_t a = first[node]; a >= 0; a = next[a]) pass_on(all, node, far[a], side);
        }
    }
    const int whole = first && next;
    free(first), free(next);
    return whole;
}

static inline int32_t find_pdf(const Tree *tree, int32_t node, int32_t left, int32_t right) {
    while (tree->side[node] >= 0)
        node = tree->yes[node] + !tree->question[(size_t)node * tree->num_units + (tree->side[node] ? right : left)];
    return tree->yes[node];
}

/* Room for one more copy, with empty sets. */
static int reserve(Contexts *all, int32_t length) {
    const size_t size = 2 * all->words * sizeof(uint64_t);
    if (!grow((void **)&all->sets, &all->set_capacity, all->num_sets + 1, size) ||
        !grow((void **)&all->pdfs, &all->pdf_capacity, all->num_pdfs + length + 1, sizeof(int32_t)))
        return 0;
    memset(set_of(all, all->num_sets, LEFT), 0, size);
    return 1;
}

/* For each left unit, the right ones that give the same pdfs share a copy. So do left units whose copies are alike. */
static int split_node(Contexts *all, const Tree *tree, int32_t node, const int32_t *states, int32_t length) {
    const size_t first = all->num_sets, first_pdf = all->num_pdfs, bytes = length * sizeof(int32_t);
    const size_t set_bytes = all->words * sizeof(uint64_t);
#define PDFS(copy) (all->pdfs + first_pdf + ((copy) - first) * length)
    EACH_IN(left, around(all, node, LEFT)) {
        const size_t older = all->num_sets;
        EACH_IN(right, around(all, node, RIGHT)) {
            if (!reserve(all, length)) return 0;
            int32_t *pdfs = PDFS(all->num_sets);
            for (int32_t k = 0; k < length; k++) pdfs[k] = find_pdf(tree, states[k], left, right);
            size_t copy = older;
            while (memcmp(PDFS(copy), pdfs, bytes)) copy++;
            insert(set_of(all, copy, RIGHT), right);
            if (copy == all->num_sets) all->num_sets++, all->num_pdfs += length;
        }
        size_t kept = older;
        for (size_t copy = older; copy < all->num_sets; copy++) {
            size_t like = first;
            while (like < older && (memcmp(PDFS(like), PDFS(copy), bytes) ||
                                    memcmp(set_of(all, like, RIGHT), set_of(all, copy, RIGHT), set_bytes)))
                like++;
            if (like == older) {
                like = kept++;
                memmove(PDFS(like), PDFS(copy), bytes);
                memmove(set_of(all, like, LEFT), set_of(all, copy, LEFT), 2 * set_bytes);
            }
            insert(set_of(all, like, LEFT), left);
        }
        all->num_sets = kept, all->num_pdfs = first_pdf + (kept - first) * length;
    }
#undef PDFS
    return 1;
}

static int keep_node(Contexts *all, int32_t node, const int32_t *negated, int32_t length) {
    if (!reserve(all, length)) return 0;
    memcpy(set_of(all, all->num_sets++, LEFT), around(all, node, LEFT), 2 * all->words * sizeof(uint64_t));
    for (int32_t k = 0; k < length; k++) all->pdfs[all->num_pdfs++] = ~negated[k];
    return 1;
}

static inline int is_an_end(const Contexts *all, int32_t node) { return node == 0 || node == all->draft->num_nodes - 1; }
static inline int32_t size_of(const Contexts *all, const uint64_t *set) { return count_below(set, 64 * all->words); }

int contexts_split(Contexts *all, const Tree *tree, int32_t edge, int64_t most) {
    const Network *net = all->draft;
    all->words = (tree->num_units + 63) / 64;
    all->around = calloc(2 * (size_t)net->num_nodes * all->words, sizeof(uint64_t));
    all->first_copy = calloc(net->num_nodes + 1, sizeof(int32_t));
    all->first_set = malloc(net->num_nodes * sizeof(int32_t));
    if (!all->around || !all->first_copy || !all->first_set) return 0;
    insert(around(all, 0, LEFT), edge), insert(around(all, net->num_nodes - 1, RIGHT), edge);
    if (!find_neighbours(all, LEFT) || !find_neighbours(all, RIGHT)) return 0;
    int64_t copies = 0;
    for (int32_t node = 0; node < net->num_nodes; node++) {
        const int32_t *states = net->pdfs + net->node_start[node], length = net->node_start[node + 1] - net->node_start[node];
        all->first_set[node] = all->num_sets;
        if (is_an_end(all, node)) copies++;
        else if (all->unit[node] < 0) copies += size_of(all, around(all, node, LEFT)) * size_of(all, around(all, node, RIGHT));
        else if (length && states[0] >= 0 ? split_node(all, tree, node, states, length) : keep_node(all, node, states, length))
            copies += all->num_sets - all->first_set[node];
        else return 0;
        if ((all->too_large = copies - (int64_t)all->num_sets + (int64_t)all->num_pdfs > most)) return 0;
        all->first_copy[node + 1] = copies;
    }
    return 1;
}

/* Of a node with no unit. */
static inline int32_t copy_between(const Contexts *all, int32_t node, int32_t left, int32_t right) {
    if (is_an_end(all, node)) return all->first_copy[node];
    const uint64_t *rights = around(all, node, RIGHT);
    return all->first_copy[node] + count_below(around(all, node, LEFT), left) * size_of(all, rights) + count_below(rights, right);
}

#define EACH_COPY(copy, node) for (int32_t copy = all->first_copy[node]; copy < all->first_copy[node + 1]; copy++)
#define SET(node, copy, side) set_of(all, all->first_set[node] + copy - all->first_copy[node], side)
#define JOIN(from, to) (source ? source[count] = from, target[count] = to, origin[count] = a : 0, count++)

int64_t contexts_join(const Contexts *all, int32_t *source, int32_t *target, int32_t *origin) {
    int64_t count = 0;
    for (int32_t a = 0; a < all->draft->num_arcs; a++) {
        const int32_t s = all->draft->source[a], t = all->draft->target[a], before = all->unit[s], after = all->unit[t];
        const uint64_t *lefts = around(all, s, LEFT), *rights = around(all, t, RIGHT);
        if (before >= 0 && after >= 0) {
            EACH_COPY(from, s) if (holds(SET(s, from, RIGHT), after))
                EACH_COPY(to, t) if (holds(SET(t, to, LEFT), before)) JOIN(from, to);
        } else if (before >= 0) {
            EACH_COPY(from, s) EACH_IN(right, SET(s, from, RIGHT))
                if (holds(rights, right)) JOIN(from, copy_between(all, t, before, right));
        } else if (after >= 0) {
            EACH_IN(left, lefts) EACH_COPY(to, t)
                if (holds(SET(t, to, LEFT), left)) JOIN(copy_between(all, s, left, after), to);
        } else {
            EACH_IN(left, lefts) EACH_IN(right, rights)
                JOIN(copy_between(all, s, left, right), copy_between(all, t, left, right));
        }
    }
    return count;
}

void contexts_free(Contexts *all) {
    free(all->around), free(all->first_copy), free(all->first_set), free(all->sets), free(all->pdfs);
}
