cdef class Graph:
    cdef CGraph* graph
    cdef int num_pdfs, num_network_arcs

    def __cinit__(self, const int32_t[::1] node_start not None, const int32_t[::1] pdfs not None,
                  const int32_t[::1] source not None, const int32_t[::1] target not None,
                  const float[::1] weight not None, const float[::1] self_loop not None, const float[::1] leave not None):
        cdef Py_ssize_t a, nodes = node_start.shape[0] - 1, arcs = source.shape[0]
        require(nodes >= 2 and pdfs.shape[0] > 0 and partitions(node_start, pdfs.shape[0], 0), "nodes must divide pdfs")
        require(node_start[1] == 0 and node_start[nodes - 1] == node_start[nodes], "the ends must be non-emitting")
        require(self_loop.shape[0] == leave.shape[0] and within(pdfs, self_loop.shape[0]), "bad pdf")
        require(target.shape[0] == arcs == weight.shape[0] and arcs > 0, "need a target and a weight for each arc")
        require(within(source, nodes - 1) and within(target, nodes), "bad node")
        cdef bint ordered = True
        for a in range(arcs):
            ordered &= target[a] > source[a] or (target[a] > 0 and (
                node_start[source[a]] < node_start[source[a] + 1] or node_start[target[a]] < node_start[target[a] + 1]))
        require(ordered, "arcs between non-emitting nodes must point upwards, and none at the start")
        self.num_pdfs, self.num_network_arcs = self_loop.shape[0], arcs
        cdef Network network = Network(nodes, arcs, &node_start[0], &pdfs[0], &source[0], &target[0], &weight[0])
        if arcs + pdfs.shape[0] < WORTH_RELEASING:
            self.graph = graph_new(&network, &self_loop[0], &leave[0])
        else:
            with nogil:
                self.graph = graph_new(&network, &self_loop[0], &leave[0])
        if not self.graph:
            raise MemoryError()

    def __dealloc__(self):
        graph_free(self.graph)

    @property
    def frames_needed(self):
        return self.graph.frames_needed[0]

    cdef tuple path(self, const Record* records, Py_ssize_t count, Py_ssize_t frames, double score):
        cdef const CGraph* graph = self.graph
        cdef const Arc* arc
        cdef Py_ssize_t k, crossed = 0
        for k in range(count):
            crossed += graph.arcs[records[k].b].origin >= 0
        pdfs, crossings = np.empty(frames, np.int32), np.empty((2, crossed), np.int32)
        cdef int32_t[::1] pdf_view = pdfs
        cdef int32_t[:, ::1] crossing_view = crossings
        for k in range(count):
            arc = graph.arcs + records[k].b
            if arc.target >= graph.num_nulls:
                pdf_view[records[k].a] = graph.pdf[arc.target]
            if arc.origin >= 0:
                crossed -= 1
                crossing_view[0, crossed], crossing_view[1, crossed] = arc.origin, records[k].a
        return score, pdfs, crossings[0], crossings[1]

    def search(self, const float[:, ::1] values not None, Mixtures mixtures, const float[::1] silence_bonus,
               bint sum_paths, double beam, int max_active, int pause_first=0, int pause_end=0,
               const float[::1] boundary=None):
        require(beam > 0 and max_active > 0 and 0 < values.shape[0] < 2 ** 31 - 2, "bad beam or length")
        require((values.shape[1] if mixtures is None else mixtures.mixtures.num_pdfs) >= self.num_pdfs, "too few pdfs")
        cdef const float* weights = per_frame(boundary, values.shape[0])
        cdef Trellis result = Trellis.__new__(Trellis)
        cdef Pruning pruning = Pruning(beam, max_active, pause_first, pause_end)
        result.graph, result.summed = self, sum_paths
        cdef Scorer* scorer = NULL if mixtures is None else mixtures.scorer(values, silence_bonus)
        with nogil:
            result.trellis = trellis_new(self.graph, scorer, &values[0, 0], values.shape[1], weights, values.shape[0],
                                         sum_paths, pruning)
            scorer_free(scorer)
        if not result.trellis:
            raise MemoryError()
        return result if result.trellis.final >= 0 else None


def search_each(list graphs, Mixtures mixtures not None, const float[:, ::1] features not None,
                const int32_t[::1] starts not None, const float[::1] silence_bonus, double beam, int max_active,
                double smallest, double[::1] leaves):
    cdef Py_ssize_t item, k, first, frames, items = starts.shape[0] - 1
    cdef bint summing = leaves is not None, whole = True
    require(partitions(starts, features.shape[0], 1) and len(graphs) == items, "need a graph for each item")
    require(features.shape[1] == mixtures.mixtures.dim and beam > 0 and max_active > 0, "bad features or beam")
    require(not summing or (leaves.shape[0] == mixtures.mixtures.num_pdfs and smallest > 0), "bad leaves")
    cdef const float* bonus = per_frame(silence_bonus, features.shape[0])
    cdef size_t[::1] addresses = np.empty(items, np.uintp)
    graphs = list(graphs)  # so that none is freed meanwhile
    for item in range(items):
        require(graphs[item] is not None and (<Graph?>graphs[item]).num_pdfs <= mixtures.mixtures.num_pdfs, "too few pdfs")
        addresses[item] = <size_t>(<Graph>graphs[item]).graph
    scores = np.full(items, -INFINITY)
    cdef double[::1] score = scores
    cdef int64_t[::1] ends = np.zeros(items + 1, np.int64)
    cdef RecordList out = RecordList()
    cdef Scorer* scorer
    cdef CTrellis* trellis
    with nogil:
        for k in range(items):
            item = items - 1 - k  # records run backwards in time
            first, frames = starts[item], starts[item + 1] - starts[item]
            scorer = scorer_new(&mixtures.mixtures, &features[first, 0], frames, bonus + first if bonus else NULL)
            enough_memory(scorer != NULL)
            trellis = trellis_new(<CGraph*>addresses[item], scorer, NULL, 0, NULL, frames, summing,
                                  Pruning(beam, max_active, 0, 0))
            scorer_free(scorer)
            enough_memory(trellis != NULL)
            if trellis.final >= 0:
                score[item] = trellis.tokens[trellis.final].score
                if summing:
                    whole = trellis_posteriors(trellis, smallest, &leaves[0], &out.records)
                else:
                    whole = trellis_best_path(trellis, &out.records)
            trellis_free(trellis)
            enough_memory(whole)
            ends[item] = out.records.count
            if summing:
                shift_frames(out.records.items + ends[item + 1], ends[item] - ends[item + 1], first)
    if summing:
        return scores, out.columns(2, True)
    return scores, [
        (<Graph>graphs[item]).path(out.records.items + ends[item + 1], ends[item] - ends[item + 1],
                                   starts[item + 1] - starts[item], score[item]) if score[item] > -INFINITY else None
        for item in range(items)]


cdef void shift_frames(Record* records, Py_ssize_t count, int32_t offset) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        records[k].a += offset


cdef class Trellis:
    cdef CTrellis* trellis
    cdef Graph graph
    cdef bint summed

    def __init__(self):
        raise TypeError("trellises come from Graph.search")

    def __dealloc__(self):
        trellis_free(self.trellis)

    @property
    def score(self):
        return self.trellis.tokens[self.trellis.final].score

    def best_path(self):
        require(not self.summed, "needs a Viterbi pass")
        cdef RecordList out = RecordList()
        with nogil:
            enough_memory(trellis_best_path(self.trellis, &out.records))
        return self.graph.path(out.records.items, out.records.count, self.trellis.num_frames, self.score)

    def nbest(self, const int32_t[::1] labels not None, int n):
        require(not self.summed and labels.shape[0] == self.graph.num_network_arcs, "needs a Viterbi pass and labels")
        cdef RecordList out = RecordList()
        with nogil:
            enough_memory(trellis_nbest(self.trellis, &labels[0], n, &out.records))
        cdef size_t k, first = 0
        paths = []
        for k in range(out.records.count):
            if out.records.items[k].a < 0:
                paths.append(self.graph.path(out.records.items + first, k - first, self.trellis.num_frames,
                                             out.records.items[k].value))
                first = k + 1
        return paths

    def posteriors(self, double smallest, double[::1] leaves not None):
        require(self.summed and leaves.shape[0] == self.graph.num_pdfs and smallest > 0, "needs a summing pass")
        cdef RecordList out = RecordList()
        with nogil:
            enough_memory(trellis_posteriors(self.trellis, smallest, &leaves[0], &out.records))
        return out.columns(2, True)

    def lattice(self, double beam):
        require(not self.summed and beam >= 0, "needs a Viterbi pass")
        cdef RecordList out = RecordList()
        with nogil:
            enough_memory(trellis_lattice(self.trellis, beam, &out.records))
        return out.columns(4, True)


cdef int enough_memory(int succeeded) except -1 nogil:
    if not succeeded:
        with gil:
            raise MemoryError()
    return 0


cdef inline double log_add(double a, double b) noexcept nogil:
    if a == -INFINITY or b == -INFINITY:
        return max(a, b)
    return max(a, b) + log1p(exp(-fabs(a - b)))


def dag_forward_backward(const int32_t[::1] source not None, const int32_t[::1] target not None,
                         const double[::1] weight not None, int num_nodes):
    cdef Py_ssize_t e, count = source.shape[0]
    require(target.shape[0] == count == weight.shape[0] and num_nodes > 0, "need a target and a weight for each edge")
    require(within(source, num_nodes) and within(target, num_nodes), "bad node")
    for e in range(count):
        require(source[e] < target[e] and (e == 0 or source[e - 1] <= source[e]), "edges must be in order")
    forward, backward = np.full(num_nodes, -INFINITY), np.full(num_nodes, -INFINITY)
    cdef double[::1] alpha = forward, beta = backward
    with nogil:
        alpha[0] = beta[num_nodes - 1] = 0
        for e in range(count):
            alpha[target[e]] = log_add(alpha[target[e]], alpha[source[e]] + weight[e])
        for e in range(count - 1, -1, -1):
            beta[source[e]] = log_add(beta[source[e]], beta[target[e]] + weight[e])
    return forward, backward
