cdef extern from "contexts.h" nogil:
    ctypedef struct Tree:
        int32_t num_units
        const int8_t* side
        const uint8_t* question
        const int32_t* yes

    ctypedef struct Contexts:
        const Network* draft
        const int32_t* unit
        int32_t* first_copy
        int32_t* pdfs
        size_t num_pdfs
        bint too_large

    int contexts_split(Contexts*, const Tree*, int32_t, int64_t)
    int64_t contexts_join(const Contexts*, int32_t*, int32_t*, int32_t*)
    void contexts_free(Contexts*)


cdef bint can_split(const Network* draft, const int32_t* unit, int num_units, Py_ssize_t num_roots) noexcept nogil:
    cdef int32_t node, k, first
    for node in range(draft.num_nodes):
        first = draft.node_start[node]
        if unit[node] >= num_units or (unit[node] < 0 and first < draft.node_start[node + 1]):
            return False
        for k in range(first, draft.node_start[node + 1]):
            if draft.pdfs[k] >= num_roots or (draft.pdfs[k] < 0) != (draft.pdfs[first] < 0):
                return False
    return unit[0] < 0 and unit[draft.num_nodes - 1] < 0


def split_by_context(const int32_t[::1] unit not None, const int32_t[::1] node_start not None,
                     const int32_t[::1] states not None, const int32_t[::1] source not None,
                     const int32_t[::1] target not None, const int8_t[::1] side not None,
                     const uint8_t[:, ::1] question not None, const int32_t[::1] yes not None, int edge, int64_t most):
    cdef Py_ssize_t k, nodes = unit.shape[0], arcs = source.shape[0], size = side.shape[0]
    require(nodes >= 2 and node_start.shape[0] == nodes + 1 and partitions(node_start, states.shape[0], 0),
            "nodes must divide the states")
    require(target.shape[0] == arcs > 0 and within(source, nodes) and within(target, nodes), "bad node")
    require(question.shape[0] == yes.shape[0] == size > 0 and 0 <= edge < question.shape[1], "bad tree")
    require(0 <= most < 2 ** 30, "bad limit")
    cdef bint ordered = True
    for k in range(size):
        ordered &= side[k] < 0 or k < yes[k] < size - 1
    require(ordered, "a tree's nodes must point onwards")
    cdef Network draft = Network(nodes, arcs, &node_start[0], NULL, &source[0], &target[0], NULL)
    if states.shape[0]:
        draft.pdfs = &states[0]
    require(can_split(&draft, &unit[0], question.shape[1], size), "bad unit or state")
    cdef Tree tree = Tree(question.shape[1], &side[0], &question[0, 0], &yes[0])
    cdef Contexts contexts
    memset(&contexts, 0, sizeof(contexts))
    contexts.draft, contexts.unit = &draft, &unit[0]
    cdef int64_t count = -1
    cdef int32_t[:, ::1] joined
    try:
        with nogil:
            if contexts_split(&contexts, &tree, edge, most):
                count = contexts_join(&contexts, NULL, NULL, NULL)
        if contexts.too_large or count >= 2 ** 30:
            return None
        enough_memory(count >= 0)
        result = np.empty((3, count), np.int32)
        joined = result
        if count:
            with nogil:
                contexts_join(&contexts, &joined[0, 0], &joined[1, 0], &joined[2, 0])
        return (copy_ints(contexts.first_copy, nodes + 1), copy_ints(contexts.pdfs, contexts.num_pdfs), *result)
    finally:
        contexts_free(&contexts)


cdef copy_ints(const int32_t* values, Py_ssize_t count):
    result = np.empty(count, np.int32)
    cdef int32_t[::1] view = result
    if count:
        memcpy(&view[0], values, count * sizeof(int32_t))
    return result
