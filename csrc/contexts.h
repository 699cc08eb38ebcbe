/* Splitting a network's nodes by the units on their two sides. */
#ifndef HMMTOK_CONTEXTS_H
#define HMMTOK_CONTEXTS_H

#include "search.h"

/* Node s is the root of state s. A side of 0 asks about the left unit, 1 about the right, and -1 is a leaf. */
typedef struct {
    int32_t num_units; /* with the one that stands for no unit */
    const int8_t *side;
    const uint8_t *question; /* [node][unit] */
    const int32_t *yes;      /* the next node, and "no" is the one after it; in a leaf, the pdf */
} Tree;

/* The draft's `pdfs` are states, or ~pdf where no context matters. A node whose unit is negative passes contexts on,
   and has a copy for each pair of them. A copy of any other node has a set of left units and a set of right ones. */
typedef struct {
    const Network *draft;
    const int32_t *unit; /* [draft node] */
    int32_t words;       /* in a set of units */
    uint64_t *around;    /* [draft node][left, right][word] */
    int32_t *first_copy; /* [draft node + 1] */
    int32_t *first_set;  /* [draft node] into `sets` */
    uint64_t *sets;      /* [copy of a node with a unit][left, right][word] */
    int32_t *pdfs;       /* of all copies, end to end */
    size_t num_sets, num_pdfs, set_capacity, pdf_capacity;
    int too_large;
} Contexts;

/* The utterance's ends count as the unit `edge`. Returns 0 when out of memory, or with `too_large` past `most` states. */
int contexts_split(Contexts *, const Tree *, int32_t edge, int64_t most);
/* The number of arcs between the copies. They are listed too, each with its draft arc, unless `source` is NULL. */
int64_t contexts_join(const Contexts *, int32_t *source, int32_t *target, int32_t *origin);
void contexts_free(Contexts *);

#endif
