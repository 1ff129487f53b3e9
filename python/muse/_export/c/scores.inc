/* ---- From counted words to scores, probabilities and familiarity ---- */

enum { N_STATISTICS = 7 };

/* Adds one word's feature to the novelty products, and to the squared length after them. */
static void add_to_novelty(muse_run *run, size_t row, float feature, float counted) {
    const muse_novelty *novelty = run->model->novelty;
    float mean = number(&novelty->means, row), scale = number(&novelty->scales, row);
    float point = (feature - mean) * scale, gap = (counted - mean) * scale;
    add_row(&novelty->directions, row, novelty->n_directions, point, run->products);
    run->products[novelty->n_directions] += gap * gap;
}

/* Adds a block to the scores. Its tables and rows then give way to the next block's. */
static void score_block(muse_run *run, block_tables *cursor, size_t *row) {
    const muse_model *model = run->model;
    const muse_classifier *classifier = model->classifier;
    const muse_block *block = cursor->block;
    const uint32_t alphabet_size = classifier->alphabet_size;
    const uint32_t n_windows = count_windows(run, cursor);
    uint32_t n_words = 1, per_window = 1, n_with_edges = 0;
    const int is_spectrum = block->flags & IS_SPECTRUM;
    if (is_spectrum) {
        per_window = block->span / 2u;
        n_words = per_window * alphabet_size;
        for (uint32_t k = 0; k < per_window; k++) {
            n_with_edges += has_edges(cursor, k, alphabet_size);
        }
    } else {
        for (; n_with_edges < block->n_symbols; n_with_edges++) n_words *= alphabet_size;
    }

    for (uint32_t word = 0; word < n_words; word++) run->counts[word] = 0;
    if (n_windows && is_spectrum) count_frequencies(run, cursor, n_windows);
    if (n_windows && !is_spectrum) count_words(run, cursor, n_windows);

    const float share = n_windows ? 1 / ((float)n_windows * (float)per_window) : 0;
    for (uint32_t word = 0; word < n_words; word++) {
        if (!is_set(cursor->kept, word)) continue;
        float counted = run->counts[word] ? sqrtf((float)run->counts[word] * share) : 0;
        float feature = n_windows ? counted : number(&classifier->stand_ins, *row);
        if (feature != 0) {
            add_scores(&classifier->weights, *row, model->n_classes, feature, run->scores);
        }
        if (model->novelty) add_to_novelty(run, *row, feature, counted);
        ++*row;
    }
    cursor->block++;
    cursor->symbols += block->n_symbols;
    cursor->edges += n_with_edges * (alphabet_size - 1);
    cursor->kept += (n_words + 7) / 8;
}

static float log_size(float size) { return logf(size > 1e9f ? 1e9f : size + 0.01f); }

/* The mean squared gap between the sizes of the case's channels and those of a class. */
static float distance_in_sizes(const muse_run *run, uint32_t best) {
    const muse_novelty *novelty = run->model->novelty;
    const uint32_t n_channels = run->model->n_channels;
    float total = 0;
    for (uint32_t c = 0; c < n_channels; c++) {
        const uint32_t n = run->lengths[c];
        if (n == 0) continue;
        const float *x = signal_of(run, 2 * c);
        float statistics[N_STATISTICS], level = x[0] + mean_from(x, n, x[0], 0);
        statistics[0] = clipped(level, 100);
        statistics[1] = log_size(mean_from(x, n, level, 1));
        statistics[2] = log_size(mean_from(signal_of(run, 2 * c + 1), n - 1, 0, 1)) - statistics[1];
        for (uint32_t i = 0; i < 4; i++) {
            uint32_t start = i * n / 4, stop = (i + 1) * n / 4;
            statistics[3 + i] = clipped(x[0] + mean_from(x + start, stop - start, x[0], 0), 100);
        }
        for (uint32_t i = 0; i < N_STATISTICS; i++) {
            size_t at = ((size_t)best * N_STATISTICS + i) * n_channels + c;
            float gap = (statistics[i] - number(&novelty->statistic_means, at)) /
                        number(&novelty->statistic_spreads, at);
            if (!isnan(gap)) total += gap * gap;
        }
    }
    return total / (float)(N_STATISTICS * n_channels);
}

static float distance_in_words(const muse_run *run, uint32_t best) {
    const muse_novelty *novelty = run->model->novelty;
    const float *products = run->products;
    float distance = products[novelty->n_directions] - 2 * products[best] + novelty->squares[best];
    for (uint32_t i = run->model->n_classes; i < novelty->n_directions; i++) {
        distance -= products[i] * products[i];
    }
    return larger(distance, 0);
}

static float knot_logit(uint32_t i, uint32_t n) { return logf((float)(i + 1) / (float)(n - i)); }

/* The share of held-out training cases that looked stranger. */
static float familiarity_of(const muse_run *run) {
    const muse_novelty *novelty = run->model->novelty;
    const uint32_t best = best_of(run->scores, run->model->n_classes), n = novelty->n_knots;
    const float *knots = novelty->knots, *factors = novelty->factors;
    float total = factors[0] * run->scores[best];
    total += factors[1] * logf((distance_in_words(run, best) + 1e-3f) / novelty->usual[best]);
    total += factors[2] * logf(distance_in_sizes(run, best) + 0.1f);
    uint32_t i = 0;
    while (i + 1 < n && knots[i + 1] <= total) i++;
    float logit = knot_logit(i, n), slope = 1.2f;
    if (i + 1 < n && knots[i] <= total) {
        slope = (knot_logit(i + 1, n) - logit) / (knots[i + 1] - knots[i]);
    }
    return 1 / (1 + expf(-clipped(logit + slope * (total - knots[i]), 80)));
}

/* Mixes a very unfamiliar case's probabilities with even ones, until the largest is in bounds. */
static void temper(muse_run *run, float familiarity) {
    const uint32_t n = run->model->n_classes;
    if (familiarity >= 0.01f || n < 2) return;
    float *shares = run->probabilities, even = 1 / (float)n, top = shares[best_of(shares, n)];
    float trust = familiarity > 0.002f ? logf(familiarity / 0.002f) / logf(5) : 0;
    float most = 0.65f + 0.35f * trust;
    if (top <= most) return;
    float kept = (most - even) / (top - even);
    for (uint32_t k = 0; k < n; k++) shares[k] = kept * shares[k] + (1 - kept) * even;
}

/* Fills in the scores and the probabilities of the case. Returns its familiarity, or NAN. */
static float score_case(muse_run *run) {
    const muse_model *model = run->model;
    const muse_classifier *classifier = model->classifier;
    block_tables cursor = {classifier->blocks, classifier->symbols, classifier->edges,
                        classifier->kept};
    size_t row = 0;
    for (uint32_t k = 0; k < model->n_classes; k++) run->scores[k] = classifier->intercept[k];
    if (model->novelty) fill(run->products, model->novelty->n_directions + 1, 0);
    for (uint32_t i = 0; i < classifier->n_blocks; i++) {
        const int is_summary = cursor.block->flags & (IS_INTERVALS | IS_BANDS);
        (is_summary ? score_summary : score_block)(run, &cursor, &row);
    }
    /* Of two classes, each score is already the log odds. */
    softmax(run->scores, model->n_classes, model->n_classes == 2 ? 0.5f : 1, run->probabilities);
    return model->novelty ? familiarity_of(run) : NAN;
}
