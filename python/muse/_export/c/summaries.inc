/* ---- A regressor's summaries: statistics of a whole signal ---- */

enum { LEAVES = 8, N_INTERVALS = 2 * LEAVES - 1, MOST_STATISTICS = 4 * N_INTERVALS + 2 };

static float smaller(float a, float b) { return a < b ? a : b; }

static float ratio(float a, float b) { return b > 0 ? a / b : 0; }

static uint32_t count_statistics(const muse_block *block) {
    if (block->flags & IS_INTERVALS) return MOST_STATISTICS;
    uint32_t n = 0;
    for (uint32_t size = block->span; size > 2; size /= 2) n += 3;
    return n;
}

/* The mean, deviation, least and greatest value of the whole, its halves, quarters and eighths.
 * Then the first and the last value. */
static void measure_intervals(const float *x, uint32_t n, float *out) {
    float counts[N_INTERVALS];
    /* Until the end, the place of the deviation holds the variance. */
    for (uint32_t leaf = 0; leaf < LEAVES; leaf++) {
        uint32_t start = (uint32_t)((uint64_t)leaf * n / LEAVES);
        uint32_t stop = (uint32_t)((uint64_t)(leaf + 1) * n / LEAVES);
        float sum = 0, squares = 0, low = 0, high = 0, *own = out + 4 * (LEAVES - 1 + leaf);
        if (stop == start) stop++;
        for (uint32_t t = start; t < stop; t++) {
            float offset = x[t] - x[start];
            sum += offset;
            squares += offset * offset;
            low = smaller(offset, low);
            high = larger(offset, high);
        }
        const float count = counts[LEAVES - 1 + leaf] = (float)(stop - start), shift = sum / count;
        own[0] = x[start] + shift;
        own[1] = larger(squares / count - shift * shift, 0);
        own[2] = x[start] + low;
        own[3] = x[start] + high;
    }
    for (uint32_t i = LEAVES - 1; i--;) {
        const float *a = out + 4 * (2 * i + 1), *b = a + 4;
        counts[i] = counts[2 * i + 1] + counts[2 * i + 2];
        const float share = counts[2 * i + 2] / counts[i], gap = b[0] - a[0], moved = share * gap;
        out[4 * i] = a[0] + moved;
        out[4 * i + 1] = a[1] + share * (b[1] - a[1]) + moved * (gap - moved);
        out[4 * i + 2] = smaller(a[2], b[2]);
        out[4 * i + 3] = larger(a[3], b[3]);
    }
    for (uint32_t i = 0; i < N_INTERVALS; i++) out[4 * i + 1] = sqrtf(larger(out[4 * i + 1], 0));
    out[4 * N_INTERVALS] = x[0];
    out[4 * N_INTERVALS + 1] = x[n - 1];
}

/* The amplitude, the root of the share of the power, and the pitch: of the whole spectrum, and then
 * of bands of two octaves. Frames of `size` steps do not overlap, and zeros fill the last. */
static void measure_bands(muse_run *run, const float *x, uint32_t n, uint32_t size, float *out) {
    const float mean = mean_from(x, n, x[0], 0), per_step = 1 / (float)size;
    float *powers = run->runs, whole = 0;
    fill(powers, size / 2, 0);
    for (uint32_t start = 0; start < n; start += size) {
        for (uint32_t t = 0; t < size; t++) {
            run->parts[t] = start + t < n ? (x[start + t] - x[0] - mean) * per_step : 0;
        }
        transform_frame(run, size);
        for (uint32_t k = 0; k < size / 2; k++) powers[k] += run->parts[k];
    }
    for (uint32_t band = 0; 2u << band <= size / 2; band++, out += 3) {
        const uint32_t first = band ? 1u << (band - 1) : 1, last = band ? 2u << band : size / 2;
        float total = 0, top = 0, mass = 0, moment = 0;
        for (uint32_t k = first; k <= last; k++) {
            total += powers[k - 1];
            top = larger(powers[k - 1], top);
        }
        if (band == 0) whole = total;
        const float least = whole * 1e-9f, per_top = top + least > 1e-30f ? 1 / (top + least) : 0;
        for (uint32_t k = first; k <= last; k++) {
            float share = (powers[k - 1] + least) * per_top;
            float weight = (share * share) * (share * share);
            mass += weight;
            moment += weight * (float)k;
        }
        out[0] = sqrtf(total / (float)n * (float)(size / 2));
        out[1] = sqrtf(ratio(total, whole));
        out[2] = ratio(moment, mass);
    }
}

/* Adds a summary to the score. Its tables and rows then give way to the next block's. */
static void score_summary(muse_run *run, block_tables *cursor, size_t *row) {
    const muse_classifier *classifier = run->model->classifier;
    const uint32_t signal = cursor->symbols->signal, n = signal_length(run, signal);
    const uint32_t n_statistics = count_statistics(cursor->block);
    const uint32_t n_edges = classifier->alphabet_size - 1;
    float statistics[MOST_STATISTICS];
    fill(statistics, MOST_STATISTICS, 0);
    if (n && cursor->block->flags & IS_INTERVALS) {
        measure_intervals(signal_of(run, signal), n, statistics);
    } else if (n) {
        measure_bands(run, signal_of(run, signal), n, cursor->block->span, statistics);
    }
    for (uint32_t i = 0; i < n_statistics; i++) {
        if (!is_set(cursor->kept, i)) continue;
        const float low = cursor->edges[0], range = cursor->edges[n_edges - 1] - low;
        const float place = smaller(larger((statistics[i] - low) * ratio(1, range), 0), 1);
        const float feature = n ? place : number(&classifier->stand_ins, *row);
        add_row(&classifier->weights, (*row)++, 1, feature, run->scores);
        cursor->edges += n_edges;
    }
    cursor->block++;
    cursor->symbols++;
    cursor->kept += (n_statistics + 7) / 8;
}
