/* ---- Spectra: a word for each frequency of each frame ---- */

typedef struct {
    float re, im;
} phasor;

static phasor phasor_of(float re, float im) {
    phasor z = {re, im};
    return z;
}

static phasor load(const float *z, uint32_t i) { return phasor_of(z[2 * i], z[2 * i + 1]); }

static phasor plus(phasor a, phasor b) { return phasor_of(a.re + b.re, a.im + b.im); }

static phasor minus(phasor a, phasor b) { return phasor_of(a.re - b.re, a.im - b.im); }

/* Turned back by point `j` of the circle. */
static phasor turned(phasor z, const float *circle, uint32_t j) {
    float c = circle[2 * j], s = circle[2 * j + 1];
    return phasor_of(z.re * c + z.im * s, z.im * c - z.re * s);
}

/* Writes `a + b` at `i`, and `a - b` at `j`. */
static void store_both(float *z, uint32_t i, uint32_t j, phasor a, phasor b) {
    phasor sum = plus(a, b), difference = minus(a, b);
    z[2 * i] = sum.re;
    z[2 * i + 1] = sum.im;
    z[2 * j] = difference.re;
    z[2 * j + 1] = difference.im;
}

/* The transform of four values, written `stride` apart. */
static void transform_four(phasor a, phasor b, phasor c, phasor d, float *out, uint32_t stride) {
    phasor odd = minus(b, d);
    store_both(out, 0, 2 * stride, plus(a, c), plus(b, d));
    store_both(out, stride, 3 * stride, minus(a, c), phasor_of(odd.im, -odd.re));
}

/* The transform of `n` values that lie `stride` apart. The circle has `2 * stride * n` points. */
static void transform_short(const float *z, uint32_t stride, uint32_t n, const float *circle,
                            float *out) {
    if (n == 8) {
        const float root = 0.707106781f;
        for (uint32_t half = 0; half < 2; half++) {
            const float *points = z + 2 * half * stride;
            transform_four(load(points, 0), load(points, 2 * stride), load(points, 4 * stride),
                           load(points, 6 * stride), out + 8 * half, 1);
        }
        phasor b = load(out, 5), c = load(out, 6), d = load(out, 7);
        store_both(out, 0, 4, load(out, 0), load(out, 4));
        store_both(out, 1, 5, load(out, 1), phasor_of((b.im + b.re) * root, (b.im - b.re) * root));
        store_both(out, 2, 6, load(out, 2), phasor_of(c.im, -c.re));
        store_both(out, 3, 7, load(out, 3), phasor_of((d.im - d.re) * root, (-d.re - d.im) * root));
        return;
    }
    for (uint32_t k = 0; k < n; k++) {
        phasor sum = {0, 0};
        for (uint32_t j = 0; j < n; j++) {
            sum = plus(sum, turned(load(z, j * stride), circle, j * k % n * 2 * stride));
        }
        out[2 * k] = sum.re;
        out[2 * k + 1] = sum.im;
    }
}

/* An FFT of `n` values: short transforms, joined four at a time. The circle has `2 * n` points. */
static void transform(const float *z, uint32_t n, const float *circle, float *out) {
    uint32_t size = n;
    while (size > 8 && size % 4 == 0) size /= 4;
    for (uint32_t part = 0; part < n / size; part++) {
        uint32_t first = 0; /* The part's number, with its digits in base 4 reversed. */
        for (uint32_t unit = 1; unit < n / size; unit *= 4) first = 4 * first + part / unit % 4;
        transform_short(z + 2 * first, n / size, size, circle, out + 2 * part * size);
    }
    for (; size < n; size *= 4) {
        for (uint32_t start = 0; start < n; start += 4 * size) {
            for (uint32_t i = 0; i < size; i++) {
                float *points = out + 2 * (start + i);
                uint32_t angle = i * (n / size / 2);
                transform_four(load(points, 0), turned(load(points, size), circle, angle),
                               turned(load(points, 2 * size), circle, 2 * angle),
                               turned(load(points, 3 * size), circle, 3 * angle), points, size);
            }
        }
    }
}

/* Turns the frame in `run->parts` into its powers, from frequency 1 on, and returns their sum. Even
 * and odd values are the two parts of one FFT of half the size. */
static float transform_frame(muse_run *run, uint32_t size) {
    const float *circle = circle_of(run, size);
    float *out = run->parts, *spectrum = out + size, total = 0;
    const uint32_t half = size / 2;
    transform(out, half, circle, spectrum);
    for (uint32_t k = 1; k <= half; k++) {
        phasor a = load(spectrum, k == half ? 0 : k), b = load(spectrum, half - k);
        float c = circle[2 * k], s = circle[2 * k + 1], odd_re = a.im + b.im, odd_im = b.re - a.re;
        float re = a.re + b.re + odd_re * c + odd_im * s;
        float im = a.im - b.im + odd_im * c - odd_re * s;
        total += out[k - 1] = re * re + im * im;
    }
    return total;
}

/* The squared amplitudes of a frame, less its mean and under a Hann window. Returns the factor on
 * them. */
static float frame_powers(muse_run *run, const float *x, uint32_t size, int is_scaled) {
    const float *circle = circle_of(run, size), per_value = 1 / (float)size;
    float mean = 0;
    for (uint32_t t = 0; t < size; t++) mean += x[t] - x[0];
    mean *= per_value;
    for (uint32_t t = 0; t < size; t++) {
        run->parts[t] = (x[t] - x[0] - mean) * ((1 - circle[2 * t]) * per_value);
    }
    float total = transform_frame(run, size), flat = 1e-5f * (mean + x[0]);
    return !is_scaled ? 1 : total > larger(flat * flat, 1e-30f) ? 1 / total : 0;
}

/* Only a frequency that has some word with a row has edges. */
static uint32_t has_edges(const block_tables *cursor, uint32_t frequency, uint32_t alphabet_size) {
    for (uint32_t letter = 0; letter < alphabet_size; letter++) {
        if (is_set(cursor->kept, frequency * alphabet_size + letter)) return 1;
    }
    return 0;
}

/* Adds the words of a spectrum's `n` frames to the counts. */
static void count_frequencies(muse_run *run, const block_tables *cursor, uint32_t n) {
    const muse_block *block = cursor->block;
    const uint32_t size = block->span, alphabet_size = run->model->classifier->alphabet_size;
    read_runs(run, cursor->symbols->signal, 0, 0, 0, ((n - 1) << block->shift) + size);
    for (uint32_t frame = 0; frame < n; frame++) {
        const float *x = run->runs + (frame << block->shift), *edges = cursor->edges;
        float factor = frame_powers(run, x, size, block->flags & IS_SCALED);
        for (uint32_t k = 0; k < size / 2; k++) {
            if (!has_edges(cursor, k, alphabet_size)) continue;
            float amplitude = sqrtf(run->parts[k] * factor);
            run->counts[k * alphabet_size + letter_of(amplitude, edges, alphabet_size - 1)]++;
            edges += alphabet_size - 1;
        }
    }
}
