/* ---- Small sums, and reading the tables ---- */

static float larger(float a, float b) { return a > b ? a : b; }

static float clipped(float x, float bound) { return x > bound ? bound : x < -bound ? -bound : x; }

static void fill(float *x, size_t n, float value) {
    for (size_t i = 0; i < n; i++) x[i] = value;
}

/* The mean of `x - from`, or of its size. NAN if there are no values. */
static float mean_from(const float *x, uint32_t n, float from, int is_size) {
    float sum = 0;
    for (uint32_t t = 0; t < n; t++) sum += is_size ? fabsf(x[t] - from) : x[t] - from;
    return n ? sum / (float)n : NAN;
}

static uint32_t best_of(const float *x, uint32_t n) {
    uint32_t best = 0;
    for (uint32_t k = 1; k < n; k++) {
        if (x[k] > x[best]) best = k;
    }
    return best;
}

/* `out` may be `logs`. */
static void softmax(const float *logs, uint32_t n, float factor, float *out) {
    float top = logs[best_of(logs, n)], total = 0;
    for (uint32_t k = 0; k < n; k++) total += out[k] = expf(factor * (logs[k] - top));
    for (uint32_t k = 0; k < n; k++) out[k] /= total;
}

static uint32_t is_set(const uint8_t *bits, uint32_t i) {
    return (uint32_t)bits[i / 8] >> (i % 8) & 1u;
}

static float number(const muse_numbers *table, size_t i) {
    if (table->bits == 32) return table->values[i];
    size_t first = i * table->bits;
    const uint8_t *bytes = table->codes + first / 8;
    uint32_t pair = bytes[0] | (uint32_t)bytes[1] << 8;
    return table->values[pair >> (first % 8) & ((1u << table->bits) - 1)];
}

static void add_row(const muse_numbers *table, size_t row, uint32_t n, float factor, float *sums) {
    for (uint32_t k = 0; k < n; k++) sums[k] += factor * number(table, row * n + k);
}

/* Of two classes only the second has a column, since the first's score is its negative. */
static void add_scores(const muse_numbers *table, size_t row, uint32_t n_classes, float factor,
                       float *scores) {
    if (n_classes == 2) {
        scores[1] += factor * number(table, row);
        scores[0] = -scores[1];
    } else {
        add_row(table, row, n_classes, factor, scores);
    }
}
