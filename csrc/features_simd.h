/* The front end, with one frame in each lane, and deltas. */

#define SMALLEST_POWER 1.1920929e-7f /* Kaldi's floor before the log */

/* In-place radix-2 FFT of `size` complex points (re, im interleaved) that arrive in bit-reversed order. */
INLINE void fft(vf *z, int size, const float *twiddles) {
    for (int half = 1; half < size; half *= 2)
        EACH(k, half) {
            const float c = twiddles[2 * k * (size / half)], s = twiddles[2 * k * (size / half) + 1];
            for (vf *a = z + 2 * k, *b = a + 2 * half; a < z + 2 * size; a += 4 * half, b += 4 * half) {
                const vf re = b[0] * c - b[1] * s, im = b[0] * s + b[1] * c;
                b[0] = a[0] - re, b[1] = a[1] - im;
                a[0] += re, a[1] += im;
            }
        }
}

/* Remove the mean, pre-emphasise and window x into z, two real samples to a complex point. Returns the energy. */
INLINE vf prepare_frames(const FrontEnd *front, const vf *x, vf *z) {
    const int length = front->window_length;
    vf mean = splat(0), energy = splat(0);
    EACH(n, length) mean += x[n];
    mean /= (float)length;
    vf previous = x[0] - mean;
    EACH(n, length) {
        const vf sample = x[n] - mean;
        energy += sample * sample;
        z[2 * front->reversed[n / 2] + n % 2] = (sample - front->preemphasis * previous) * front->window[n];
        previous = sample;
    }
    for (int n = length; n < front->fft_size; n++) z[2 * front->reversed[n / 2] + n % 2] = splat(0);
    return energy;
}

/* work: 2 * fft_size + 2 * num_bins tiles, aligned to 64 bytes. */
KERNEL void front_end(const FrontEnd *front, const float *samples, int64_t frames, float *out, float *work) {
    const int half = front->fft_size / 2, bins = front->num_bins, dim = front->num_ceps ? front->num_ceps : bins;
    vf *x = (vf *)work, *z = x + front->fft_size, *mel = z + front->fft_size, *ceps = mel + bins, *power = x;
    for (int64_t first = 0; first < frames; first += LANES) {
        const int count = frames - first < LANES ? frames - first : LANES;
        if (count < LANES) memset(x, 0, front->window_length * sizeof(vf));
        transpose(samples + first * front->shift, front->shift, count, front->window_length, (float *)x, LANES);
        const vf energy = prepare_frames(front, x, z);
        fft(z, half, front->twiddles);
        EACH(k, half) { /* X[k] = E[k] + w^k O[k], E and O being the spectra of the even and the odd samples */
            const vf *a = z + 2 * k, *b = z + 2 * (k ? half - k : 0);
            const float c = front->twiddles[2 * k], s = front->twiddles[2 * k + 1];
            const vf odd_re = a[1] + b[1], odd_im = b[0] - a[0];
            const vf re = a[0] + b[0] + odd_re * c - odd_im * s, im = a[1] - b[1] + odd_re * s + odd_im * c;
            power[k] = 0.25f * (re * re + im * im);
        }
        EACH(m, bins) {
            vf sum = splat(0);
            for (int k = front->bin_range[2 * m]; k < front->bin_range[2 * m + 1]; k++)
                sum += front->filters[(size_t)m * half + k] * power[k];
            mel[m] = vlog(vmax(sum, splat(SMALLEST_POWER)));
        }
        ceps[0] = vlog(vmax(energy, splat(SMALLEST_POWER)));
        for (int c = 1; c < front->num_ceps; c++) {
            vf sum = splat(0);
            EACH(m, bins) sum += front->dct[c * bins + m] * mel[m];
            ceps[c] = sum;
        }
        transpose((float *)(front->num_ceps ? ceps : mel), LANES, dim, count, out + first * dim, dim);
    }
}

/* Noise that depends on the seed and the sample's position alone, however the recording is cut into blocks.
   The four bytes of a hash add up to something close to a Gaussian, with mean 510 and deviation 147.8. */
KERNEL void dither(float *samples, int64_t count, uint32_t seed, uint32_t position, float amount) {
    const float scale = amount / 147.8f;
    for (int64_t n = 0; n < count; n++) {
        uint32_t hash = (position + (uint32_t)n) * 0x9e3779b1u + seed;
        hash = (hash ^ hash >> 16) * 0x85ebca6bu;
        hash = (hash ^ hash >> 13) * 0xc2b2ae35u;
        hash ^= hash >> 16;
        hash = (hash & 0x00ff00ff) + (hash >> 8 & 0x00ff00ff);
        samples[n] += scale * (float)((int32_t)((hash & 0xffff) + (hash >> 16)) - 510);
    }
}

/* Each frame, followed by its filter over time with each row of taps[orders][2 * reach + 1]. `padded` has `reach` more
   frames at each end. Up to a tile past its end is read, and as much past that of `out` is written. */
KERNEL void derive(const float *padded, int64_t frames, int dim, const float *taps, int orders, int reach, float *out) {
    const int width = 2 * reach + 1;
    int skipped[MAX_ORDERS];
    EACH(order, orders)
        for (skipped[order] = 0; skipped[order] < reach; skipped[order]++)
            if (taps[order * width + skipped[order]] || taps[(order + 1) * width - 1 - skipped[order]]) break;
    for (int64_t t = 0; t < frames; t++, padded += dim) {
        for (int d = 0; d < dim; d += LANES) store(out + d, load(padded + reach * dim + d));
        out += dim;
        for (int order = 0; order < orders; order++, out += dim)
            for (int d = 0; d < dim; d += TILE) {
                vf sum[PARTS] = {0};
                for (int k = skipped[order]; k < width - skipped[order]; k++)
                    UNROLLED EACH(p, PARTS) sum[p] += taps[order * width + k] * load(padded + k * dim + d + p * LANES);
                UNROLLED EACH(p, PARTS) store(out + d + p * LANES, sum[p]);
            }
    }
}
