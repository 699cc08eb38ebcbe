#ifdef __x86_64__
#include <immintrin.h>

#define NAME "avx2"
#define TABLE avx2_kernels
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define vmax(a, b) ((vf)_mm256_max_ps(a, b))
#define vmin(a, b) ((vf)_mm256_min_ps(a, b))
#define lanes_above(a, b) _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ))
#define splat_pair(pair) ((vf)_mm256_broadcast_sd((const double *)(pair)))
#define add_pairs(a, b) ((vf)_mm256_permute4x64_pd((__m256d)_mm256_hadd_ps(a, b), 0xd8))
#define even_lanes(a, b) ((vf)_mm256_permute4x64_pd((__m256d)_mm256_shuffle_ps(a, b, 0x88), 0xd8))
#define odd_lanes(a, b) ((vf)_mm256_permute4x64_pd((__m256d)_mm256_shuffle_ps(a, b, 0xdd), 0xd8))
#define join_halves(low, high) _mm256_blend_epi16(_mm256_cvtps_epi32(low), _mm256_slli_epi32(_mm256_cvtps_epi32(high), 16), 0xaa)
#define multiply_halves(a, pair) ((vi)_mm256_madd_epi16((__m256i)(a), _mm256_broadcastd_epi32(_mm_loadu_si32(pair))))
#include "all_simd.h"
#endif
