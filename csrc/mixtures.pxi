ROUNDING = LINEAR_UNIT, SQUARE_UNIT, MOST_SQUARES


cdef class Mixtures:
    cdef CMixtures mixtures
    cdef Stream* streams
    cdef list arrays  # what the pointers point into

    def __cinit__(self, list streams, int dim, const uint8_t[::1] is_silence, tuple rounded=None):
        require(len(streams) > 0 and is_silence.shape[0] > 0, "need a stream and a pdf")
        self.arrays = [is_silence, list(streams), rounded]
        self.streams = <Stream*>calloc(len(streams), sizeof(Stream))
        if not self.streams:
            raise MemoryError()
        self.mixtures = CMixtures(dim, is_silence.shape[0], len(streams), self.streams, &is_silence[0],
                                  Rounded(NULL, NULL, NULL, NULL, NULL))
        for index, stream in enumerate(streams):
            self.describe(self.streams + <int>index, stream[0], stream[1], stream[2], stream[3], stream[4], stream[5],
                          stream[6], stream[7], stream[8])
        if rounded:
            self.describe_rounded(rounded[0], rounded[1], rounded[2], rounded[3], rounded[4])

    def __dealloc__(self):
        free(self.streams)

    cdef int describe(self, Stream* stream, int first_column, int dim, int top_n, const float[:, :, ::1] params,
                      const float[::1] log_norm, const int32_t[::1] codebook_start, const int32_t[::1] pdf_codebook,
                      const int32_t[::1] weight_start, const float[::1] weights) except -1:
        cdef int pdf, num_pdfs = self.mixtures.num_pdfs
        require(params.shape[1] == (dim + 1) // 2 and params.shape[2] == 4, "params must be [gauss][pair][4]")
        require(log_norm.shape[0] == params.shape[0], "need a normaliser for each Gaussian")
        require(dim > 0 and 0 <= first_column <= self.mixtures.dim - dim, "a stream lies outside the features")
        require(0 <= top_n <= MAX_TOP_N, "top_n is out of range")
        require(partitions(codebook_start, params.shape[0], 1), "codebooks must divide the Gaussians")
        require(pdf_codebook.shape[0] == num_pdfs and within(pdf_codebook, codebook_start.shape[0] - 1), "bad codebook")
        require(weight_start.shape[0] == num_pdfs + 1 and partitions(weight_start, weights.shape[0], 1), "bad weights")
        for pdf in range(num_pdfs):
            require(weight_start[pdf + 1] - weight_start[pdf]
                    == codebook_start[pdf_codebook[pdf] + 1] - codebook_start[pdf_codebook[pdf]],
                    "a pdf needs one weight for each Gaussian of its codebook")
        stream[0] = Stream(first_column, dim, params.shape[0], codebook_start.shape[0] - 1, top_n, &params[0, 0, 0],
                           &log_norm[0], &codebook_start[0], &pdf_codebook[0], &weight_start[0], &weights[0])
        return 0

    cdef int describe_rounded(self, const float[::1] centre, const float[::1] spread, const int16_t[:, :, ::1] terms,
                              const float[::1] offset, const float[::1] scale) except -1:
        require(centre.shape[0] == spread.shape[0] == terms.shape[1] == self.streams.dim and terms.shape[2] == 2
                and terms.shape[0] == offset.shape[0] == scale.shape[0] == self.mixtures.num_pdfs, "bad rounded terms")
        self.mixtures.rounded = Rounded(&centre[0], &spread[0], &terms[0, 0, 0], &offset[0], &scale[0])
        return 0

    cdef const CMixtures* checked_coarse(self, Mixtures coarse) except? NULL:
        if coarse is None:
            return NULL
        require(coarse.mixtures.num_streams == self.mixtures.num_streams == 1 and coarse.streams.dim == self.streams.dim
                and coarse.streams.num_gauss == coarse.mixtures.num_pdfs == self.mixtures.num_pdfs,
                "selection needs one stream, and one coarse Gaussian for each pdf")
        return &coarse.mixtures

    cdef Scorer* scorer(self, const float[:, ::1] features, const float[::1] silence_bonus) except NULL:
        require(features.shape[0] > 0 and features.shape[1] == self.mixtures.dim, "features have the wrong shape")
        cdef const float* bonus = per_frame(silence_bonus, features.shape[0])
        cdef Scorer* scorer = scorer_new(&self.mixtures, &features[0, 0], features.shape[0], bonus)
        if not scorer:
            raise MemoryError()
        return scorer

    def score(self, const float[:, ::1] features not None, const float[::1] silence_bonus=None, Mixtures coarse=None,
              float beam=0):
        cdef int stride = padded(self.mixtures.num_pdfs)
        cdef const CMixtures* rough = self.checked_coarse(coarse)
        table = aligned_floats(features.shape[0] * stride).reshape(-1, stride)
        cdef float[:, ::1] out = table
        cdef Scorer* scorer = self.scorer(features, silence_bonus)
        with nogil:
            fill_table(scorer, rough, beam, &out[0, 0])
            scorer_free(scorer)
        return table

    def components(self, const float[:, ::1] features not None, const int32_t[::1] frames not None,
                   const int32_t[::1] pdfs not None, const double[::1] posteriors not None, double smallest,
                   const double[:, ::1] uniforms=None):
        cdef Py_ssize_t k, count = frames.shape[0]
        require(pdfs.shape[0] == count == posteriors.shape[0], "need a pdf and a posterior for each entry")
        require(within(frames, features.shape[0]) and within(pdfs, self.mixtures.num_pdfs), "bad frame or pdf")
        cdef bint sample = uniforms is not None, whole = True
        require(not sample or (uniforms.shape[0] == count and uniforms.shape[1] == self.mixtures.num_streams),
                "need a uniform number for each entry and stream")
        cdef int s
        cdef RecordList out
        results = []
        cdef Scorer* scorer = self.scorer(features, None)
        cdef Records* lists = <Records*>calloc(self.mixtures.num_streams, sizeof(Records))
        if not lists:
            scorer_free(scorer)
            raise MemoryError()
        with nogil:
            for k in range(count):
                scorer_get(scorer, frames[k], pdfs[k])
                for s in range(self.mixtures.num_streams):
                    whole &= share_out(self.streams + s, scorer.streams + s, frames[k], pdfs[k], posteriors[k], smallest,
                                       uniforms[k, s] if sample else -1, lists + s)
        scorer_free(scorer)
        for s in range(self.mixtures.num_streams):
            out = RecordList()
            out.records = lists[s]
            results.append(out)
        free(lists)
        if not whole:
            raise MemoryError()
        return [(<RecordList>result).columns(3, False) for result in results]


def mix_scores(const float[:, ::1] table not None, const float[::1] weights not None):
    require(table.shape[0] > 0 and 0 < padded(weights.shape[0]) == table.shape[1], "need a weight for each pdf")
    result = np.empty(table.shape[0], np.float32)
    cdef float[::1] out = result, all_weights = np.zeros(table.shape[1], np.float32)
    all_weights[:weights.shape[0]] = weights
    with nogil:
        kernels.mix_scores(&table[0, 0], table.shape[0], table.shape[1], &all_weights[0], &out[0])
    return result


cdef void fill_table(Scorer* scorer, const CMixtures* coarse, float beam, float* table) noexcept nogil:
    cdef int pdf, stride = padded(scorer.mixtures.num_pdfs)
    cdef int64_t t
    if coarse:
        kernels.score_selected(scorer, coarse, beam, table, stride)
    else:
        kernels.score_all(scorer, table, stride)
    for t in range(scorer.num_frames):
        for pdf in range(scorer.mixtures.num_pdfs, stride):
            table[t * stride + pdf] = LOG_ZERO


cdef bint share_out(const Stream* stream, const StreamCache* cache, int32_t frame, int pdf, double posterior,
                    double smallest, double uniform, Records* out) noexcept nogil:
    """Divide a pdf's posterior among its Gaussians, or, given a uniform number, give it all to one drawn at random."""
    cdef int k, g, codebook = stream.pdf_codebook[pdf], count = cache.num_live[codebook]
    cdef int first = stream.codebook_start[codebook], first_weight = stream.weight_start[pdf]
    cdef const float* density = cache.density + <size_t>first * TILE + frame % TILE
    cdef const float* weights = stream.weights + first_weight
    cdef const int32_t* live = cache.live + first
    cdef double share, total = 0, passed = 0
    for k in range(count):
        total += weights[live[k]] * density[live[k] * TILE]
    cdef double scale = 1 / total
    for k in range(count):
        g = live[k]
        share = weights[g] * density[g * TILE] * scale
        passed += share
        if uniform >= 0:
            if passed > uniform or k == count - 1:
                return append(out, Record(frame, first + g, first_weight + g, 0, posterior))
        elif posterior * share > smallest:
            if not append(out, Record(frame, first + g, first_weight + g, 0, posterior * share)):
                return False
    return True


cdef int padded(int count) noexcept nogil:
    return (count + TILE - 1) // TILE * TILE


cdef aligned_floats(Py_ssize_t count):
    """Vectors that straddle cache lines cost twice as much."""
    spare = np.empty(count + TILE, np.float32)
    cdef float[::1] view = spare
    cdef Py_ssize_t skip = (64 - <size_t>&view[0] % 64) % 64 // 4
    return spare[skip:skip + count]
