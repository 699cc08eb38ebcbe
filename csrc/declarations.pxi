cdef extern from "kernels.h" nogil:
    enum:
        TILE
        MAX_TOP_N
        MAX_ORDERS
        LINEAR_UNIT
        SQUARE_UNIT
        MOST_SQUARES
        STRIP
        STRIP_STRIDE
        MAX_QUERY_ROWS
    const float LOG_ZERO

    ctypedef struct Stream:
        int first_column, dim, num_gauss, num_codebooks, top_n
        const float* params
        const float* log_norm
        const int32_t* codebook_start
        const int32_t* pdf_codebook
        const int32_t* weight_start
        const float* weights

    ctypedef struct Rounded:
        const float* centre
        const float* spread
        const int16_t* terms
        const float* offset
        const float* scale

    ctypedef struct CMixtures "Mixtures":
        int dim, num_pdfs, num_streams
        const Stream* streams
        const uint8_t* is_silence
        Rounded rounded

    ctypedef struct StreamCache:
        float* density
        int32_t* live
        int32_t* num_live

    ctypedef struct Scorer:
        const CMixtures* mixtures
        int64_t num_frames
        StreamCache* streams

    ctypedef struct CLoop "Loop":
        int num_states, num_units, state_stride, unit_stride
        const int32_t* unit_start
        const float* self_loop
        const float* leave
        const float* bigram
        const float* bigram_linear
        const float* row_min
        const float* row_max
        const float* initial
        const float* final
        const float* column_max

    ctypedef struct FrontEnd:
        int window_length, shift, fft_size, num_bins, num_ceps
        float preemphasis
        const float* window
        const float* twiddles
        const int32_t* reversed
        const int32_t* bin_range
        const float* filters
        const float* dct

    ctypedef struct Aligner:
        const float* profile
        int num_profiles, num_symbols, num_queries
        const int32_t* rows
        const int32_t* query_start
        const uint16_t* string
        int64_t length
        float gap, floor
        int apart, keep

    ctypedef struct Match:
        float score

    ctypedef struct Kernels:
        const char* name
        void (*score_all)(Scorer*, float*, int) noexcept nogil
        void (*score_selected)(Scorer*, const CMixtures*, float, float*, int) noexcept nogil
        void (*mix_scores)(const float*, int64_t, int, const float*, float*) noexcept nogil
        void (*add_moments)(const float*, int, double, double*, double*) noexcept nogil
        double (*loop_forward)(const CLoop*, float*, int64_t, const float*, int, float*) noexcept nogil
        void (*front_end)(const FrontEnd*, const float*, int64_t, float*, float*) noexcept nogil
        void (*dither)(float*, int64_t, uint32_t, uint32_t, float) noexcept nogil
        void (*derive)(const float*, int64_t, int, const float*, int, int, float*) noexcept nogil
        void (*map_frames)(const float*, int64_t, int, int, const float*, int, int, float*, float*) noexcept nogil
        void (*add_outer_products)(const float*, int, int, int, float*) noexcept nogil
        void (*segment)(const double*, int64_t, int, int, double, int32_t*, double*) noexcept nogil
        void (*negative_log)(float*, int64_t) noexcept nogil
        void (*dtw)(const float*, int, int64_t, float*, int32_t*, float*) noexcept nogil
        void (*dtw_path)(const float*, int, int64_t, int, int, int32_t*, float*) noexcept nogil
        void (*sparse_distances)(
            const float*, int, const uint16_t*, const uint8_t*, int, int64_t, float*, float*
        ) noexcept nogil
        void (*align)(const Aligner*, Match*, float*, float*, Match*, float*) noexcept nogil
        void (*run_gains)(const float*, const uint8_t*, int, int, int, float, float, float*, float*) noexcept nogil

    const Kernels* kernels
    int select_kernels(const char*)
    Scorer* scorer_new(const CMixtures*, const float*, int64_t, const float*)
    void scorer_free(Scorer*)
    float scorer_get(Scorer*, int64_t, int)


cdef extern from "search.h" nogil:
    ctypedef struct Arc:
        int32_t source, target, origin

    ctypedef struct CGraph "Graph":
        int32_t num_states, num_nulls, num_arcs
        int32_t* pdf
        int32_t* frames_needed
        Arc* arcs

    ctypedef struct Network:
        int32_t num_nodes, num_arcs
        const int32_t* node_start
        const int32_t* pdfs
        const int32_t* source
        const int32_t* target
        const float* weight

    ctypedef struct Token:
        double score

    ctypedef struct CTrellis "Trellis":
        int32_t num_frames, final
        Token* tokens

    ctypedef struct Record:
        int32_t a, b, c, d
        double value

    ctypedef struct Records:
        Record* items
        size_t count, capacity

    CGraph* graph_new(const Network*, const float*, const float*)
    void graph_free(CGraph*)
    ctypedef struct Pruning:
        double beam
        int32_t max_active, pause_first, pause_end
    CTrellis* trellis_new(const CGraph*, Scorer*, const float*, int, const float*, int32_t, int, Pruning)
    void trellis_free(CTrellis*)
    int trellis_best_path(CTrellis*, Records*)
    int trellis_nbest(CTrellis*, const int32_t*, int, Records*)
    int trellis_posteriors(CTrellis*, double, double*, Records*)
    int trellis_lattice(CTrellis*, double, Records*)
    int append(Records*, Record)


cdef enum:
    WORTH_RELEASING = 5000  # elements; for fewer, getting the GIL back takes longer than the work


cdef class RecordList:
    """Owns the records that a kernel appends, and hands them over as arrays."""

    cdef Records records

    def __dealloc__(self):
        free(self.records.items)

    cdef void copy_out(self, int32_t[:, ::1] fields, double[::1] values, bint backwards) noexcept nogil:
        cdef Py_ssize_t k, field, count = self.records.count
        cdef const Record* record
        for k in range(count):
            record = self.records.items + (count - 1 - k if backwards else k)
            for field in range(fields.shape[0]):
                fields[field, k] = (<const int32_t*>record)[field]
            values[k] = record.value

    cdef tuple columns(self, int width, bint backwards):
        """The first `width` integer fields, then the values."""
        cdef Py_ssize_t count = self.records.count
        fields, values = np.empty((width, count), np.int32), np.empty(count)
        cdef int32_t[:, ::1] field_view = fields
        cdef double[::1] value_view = values
        if count < WORTH_RELEASING:
            self.copy_out(field_view, value_view, backwards)
        else:
            with nogil:
                self.copy_out(field_view, value_view, backwards)
        return (*fields, values)
