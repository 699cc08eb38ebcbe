/* One instruction set's table of kernels, named TABLE. */
#include "vector.h"

#include "align_simd.h"
#include "dtw_simd.h"
#include "features_simd.h"
#include "gauss_simd.h"
#include "linear_simd.h"
#include "loop_simd.h"
#include "segment_simd.h"
#include "selection_simd.h"

const Kernels TABLE = {
    .name = NAME,
    .score_pdf = score_pdf,
    .score_all = score_all,
    .score_selected = score_selected,
    .mix_scores = mix_scores,
    .add_moments = add_moments,
    .loop_forward = loop_forward,
    .front_end = front_end,
    .dither = dither,
    .derive = derive,
    .map_frames = map_frames,
    .add_outer_products = add_outer_products,
    .segment = segment,
    .negative_log = negative_log,
    .dtw = dtw,
    .dtw_path = dtw_path,
    .sparse_distances = sparse_distances,
    .align = align,
    .run_gains = run_gains,
};
