/* ---- A scanner's decisions: from the opinions of windows and context to events ----
 *
 * Decision d labels the rows of step d. Each `stride` decisions share a window.
 */

/* A window's evidence for each class, and then its familiarity. NAN if it was empty or flat. */
static float *window_of(const muse_run *run, uint64_t window) {
    size_t slot = (size_t)(window % run->model->scanner->n_windows);
    return run->windows + slot * (run->model->n_classes + 1);
}

static const float *opinion_of(const muse_run *run, uint64_t decision) {
    return window_of(run, decision / run->model->scanner->stride);
}

static float *context_of(const muse_run *run, uint64_t decision) {
    size_t slot = (size_t)(decision % run->model->scanner->n_contexts);
    return run->contexts + slot * run->model->n_classes;
}

/* Makes the case of the latest span of rows, and says whether most of them have some value. Before
 * the stretch, its first row repeats. */
static int read_window(muse_run *run) {
    const muse_scanner *scanner = run->model->scanner;
    const uint32_t span = scanner->span, n_channels = run->model->n_channels;
    const uint32_t n_held = run->n_rows < span ? (uint32_t)run->n_rows : span;
    const uint32_t size = n_held < scanner->wait ? span - scanner->wait + n_held : span;
    uint32_t slot = n_held < span ? 0 : run->head, n_empty = 0;
    begin_case(run);
    for (uint32_t t = 0; t < size; t++) {
        const double *row = run->ring + (size_t)slot * n_channels;
        uint32_t is_empty = 1;
        for (uint32_t c = 0; c < n_channels; c++) {
            if (isnan(row[c])) continue;
            add_value(run, c, t, row[c]);
            is_empty = 0;
        }
        n_empty += is_empty;
        if (t >= size - n_held && ++slot == span) slot = 0;
    }
    /* Unlike a case, a window goes on with each channel's last value. */
    for (uint32_t c = 0; c < n_channels; c++) {
        if (run->lengths[c] && run->lengths[c] < size) add_value(run, c, size - 1, run->latest[c]);
    }
    run->n_case_rows = size;
    return 2 * n_empty <= size;
}

/* No single window can rule a class out, so its probabilities have a floor. */
static void judge_window(muse_run *run, float *out) {
    const muse_scanner *scanner = run->model->scanner;
    const uint32_t n = run->model->n_classes;
    if (run->n_flat || !read_window(run)) {
        fill(out, n + 1, NAN);
        return;
    }
    out[n] = score_case(run);
    const float *probabilities = run->probabilities;
    if (scanner->costs) {
        for (uint32_t k = 0; k < n; k++) {
            out[k] = scanner->weight * logf(larger(probabilities[k], 0.02f)) + scanner->offsets[k];
        }
        return;
    }
    softmax(run->scores, n, (n == 2 ? 0.5f : 1) * scanner->power, out);
    for (uint32_t k = 0; k < n; k++) out[k] = logf(larger(out[k], 1e-4f)) + scanner->offsets[k];
    float top = out[best_of(out, n)];
    for (uint32_t k = 0; k < n; k++) out[k] = expf(scanner->weight * (out[k] - top));
}

/* Brings the judged windows up to `n_windows`. Those that are due together are of the same rows. */
static void judge_windows(muse_run *run, uint64_t n_windows) {
    if (run->n_judged >= n_windows) return;
    float *opinion = window_of(run, run->n_judged);
    judge_window(run, opinion);
    while (++run->n_judged < n_windows) {
        float *same = window_of(run, run->n_judged);
        for (uint32_t k = 0; k <= run->model->n_classes; k++) same[k] = opinion[k];
    }
}

/* Writes a decision's evidence to `shares`. */
static void weigh_evidence(muse_run *run, uint64_t decision) {
    const muse_scanner *scanner = run->model->scanner;
    const float *window = opinion_of(run, decision);
    const float *context = scanner->context ? context_of(run, decision) : NULL;
    for (uint32_t k = 0; k < run->model->n_classes; k++) {
        float both = context ? window[k] + (1 - scanner->weight) * context[k] : window[k];
        run->shares[k] = isnan(window[0]) ? 0 : both;
    }
}

/* Takes the class from the best path that runs from the last change of class through `n_later`
 * further decisions. It costs evidence for a class to begin, and again to end. */
static uint32_t follow_path(muse_run *run, uint64_t decision, uint32_t n_later) {
    const uint32_t n = run->model->n_classes;
    const float *costs = run->model->scanner->costs;
    float *past = run->past, *future = run->future, *evidence = run->shares, begun = -FLT_MAX;
    fill(future, n, 0);
    for (uint32_t distance = n_later + 1; distance--;) {
        float later = begun;
        begun = -FLT_MAX;
        weigh_evidence(run, decision + distance);
        for (uint32_t k = 0; k < n; k++) {
            future[k] = larger(future[k], later - costs[k]) + evidence[k];
            begun = larger(begun, future[k] - costs[k]);
        }
    }
    for (uint32_t k = 0; k < n; k++) future[k] += past[k];
    const uint32_t best = best_of(future, n);

    float ended = -FLT_MAX;
    for (uint32_t k = 0; k < n; k++) {
        /* Paths that disagree with a change are dropped, or they would soon undo it. */
        int lasts = (int32_t)best == run->last_class || k == best;
        past[k] = lasts ? past[k] + evidence[k] : -FLT_MAX;
        ended = larger(ended, past[k] - costs[k]);
    }
    for (uint32_t k = 0; k < n; k++) past[k] = larger(past[k] - ended, -costs[k]);
    run->last_class = (int32_t)best;

    /* Where the path overrules the decision's own evidence, its class ties with the best. */
    evidence[best] = evidence[best_of(evidence, n)];
    softmax(evidence, n, run->model->scanner->inverse_temperatures[0], run->shares);
    return best;
}

/* Multiplies odds by a decision's evidence, if it has any. */
static void hear(const muse_run *run, uint64_t decision, float *odds) {
    const float *evidence = opinion_of(run, decision);
    if (isnan(evidence[0])) return;
    for (uint32_t k = 0; k < run->model->n_classes; k++) odds[k] *= evidence[k];
}

/* Moves odds one step through the hidden Markov model, forwards or backwards in time. */
static void drift(const muse_run *run, float *odds, int is_forwards) {
    const uint32_t n = run->model->n_classes;
    const float *leave = run->model->scanner->leave;
    float total = 0;
    for (uint32_t k = 0; k < n; k++) total += (is_forwards ? leave[k] : 1) * odds[k] / (float)n;
    for (uint32_t k = 0; k < n; k++) {
        odds[k] = (1 - leave[k]) * odds[k] + (is_forwards ? 1 : leave[k]) * total;
    }
    float top = odds[best_of(odds, n)];
    for (uint32_t k = 0; k < n; k++) odds[k] /= top;
}

static uint32_t follow_markov(muse_run *run, uint64_t decision, uint32_t n_later) {
    const muse_scanner *scanner = run->model->scanner;
    const uint32_t n = run->model->n_classes;
    float *past = run->past, *future = run->future, *shares = run->shares;
    for (uint32_t k = 0; k < n; k++) past[k] = 1 / scanner->leave[k];
    fill(future, n, 1);
    for (uint32_t distance = scanner->reach; distance; distance--) {
        if (distance <= decision) hear(run, decision - distance, past);
        if (distance <= n_later) hear(run, decision + distance, future);
        drift(run, past, 1);
        drift(run, future, 0);
    }
    hear(run, decision, past);
    for (uint32_t k = 0; k < n; k++) shares[k] = logf(larger(past[k] * future[k], FLT_MIN));
    const uint32_t best = best_of(shares, n);
    softmax(shares, n, scanner->inverse_temperatures[best], shares);
    return best;
}

/* The median familiarity of five windows, so that one or two odd ones make no event. */
static float steady_familiarity(const muse_run *run, uint64_t decision, uint32_t n_later) {
    const uint32_t reach = run->model->scanner->steadying, n = run->model->n_classes;
    float sorted[5];
    sorted[0] = opinion_of(run, decision)[n];
    const float latest = sorted[0];
    for (int i = 1; i < 5; i++) {
        uint32_t distance = i % 2 ? reach : reach / 2;
        uint64_t other = decision + (distance < n_later ? distance : n_later);
        if (i > 2) other = decision > distance ? decision - distance : 0;
        float value = opinion_of(run, other)[n];
        if (isnan(value)) value = latest;
        int place = i;
        for (; place && sorted[place - 1] > value; place--) sorted[place] = sorted[place - 1];
        sorted[place] = value;
    }
    return sorted[2];
}

static void end_event(muse_run *run, muse_listener *listener, void *user) {
    muse_event event;
    muse_ongoing(run, &event);
    run->event.label = -1;
    run->event.start = run->event.stop;
    run->sureness = 0;
    if (event.label >= 0) listener(&event, user);
}

/* Whether a trigger rules out an event at a decision, which is then one row. */
static int is_asleep(const muse_run *run, uint64_t decision) {
    const uint32_t margin = run->model->scanner->margin;
    if (!margin) return 0;
    const uint32_t age = (uint32_t)(run->n_rows - 1 - decision);
    const uint64_t recent = run->wakes & ((UINT64_C(1) << (age + margin)) - 1);
    return !(age < margin ? recent : recent >> (age - margin + 1));
}

/* Settles each decision that has heard `reach` later ones, or with `is_last` all that are left. */
static void settle(muse_run *run, int is_last, muse_listener *listener, void *user) {
    const muse_scanner *scanner = run->model->scanner;
    const muse_novelty *novelty = run->model->novelty;
    uint64_t n_known = run->n_steps + (run->filled > 0);
    if (run->n_judged * scanner->stride < n_known) n_known = run->n_judged * scanner->stride;
    if (scanner->context && run->n_scored < n_known) n_known = run->n_scored;
    while (run->n_settled + (is_last ? 0 : scanner->reach) < n_known) {
        const uint64_t decision = run->n_settled++, n_left = n_known - run->n_settled;
        const uint32_t n_later = n_left < scanner->reach ? (uint32_t)n_left : scanner->reach;
        uint32_t best = (scanner->costs ? follow_path : follow_markov)(run, decision, n_later);
        int32_t label = isnan(opinion_of(run, decision)[0]) ? -1 : (int32_t)best;
        float sureness = run->shares[best];
        float familiarity =
            novelty && label >= 0 ? steady_familiarity(run, decision, n_later) : NAN;
        if (novelty && familiarity < novelty->least) {
            label = novelty->label;
            sureness = 1 - familiarity;
        }
        if (is_asleep(run, decision) && label >= 0) {
            label = scanner->background;
            sureness = 1;
        }
        if (label != run->event.label) end_event(run, listener, user);
        uint32_t n_rows = decision == run->n_steps ? run->filled : scanner->step;
        run->event.label = label;
        run->event.stop += n_rows;
        run->sureness += (double)(sureness * (float)n_rows);
    }
}

static void score_next_context(muse_run *run) {
    score_context(run, run->n_scored, context_of(run, run->n_scored));
    run->n_scored++;
}

static void begin_stretch(muse_run *run) {
    run->n_rows = run->n_steps = run->n_judged = run->n_scored = run->n_settled = 0;
    run->head = run->filled = run->n_still = run->n_flat = 0;
    run->wakes = 0;
    run->last_class = -1;
    fill(run->past, run->model->n_classes, 0);
}

/* Counts the rows in which no channel has moved. An empty row counts as a move. */
static void note_stillness(muse_run *run, const double *row) {
    const muse_scanner *scanner = run->model->scanner;
    const uint32_t n_channels = run->model->n_channels;
    const size_t slot = (run->head ? run->head : scanner->span) - 1;
    const double *last = run->ring + slot * n_channels;
    uint32_t has_value = 0, moves = !run->n_rows;
    for (uint32_t c = 0; c < n_channels && !moves; c++) {
        if (!isnan(row[c])) has_value = 1;
        moves = row[c] < last[c] || row[c] > last[c];
    }
    if (moves || !has_value) run->n_still = 0;
    else if (run->n_still < INT32_MAX) run->n_still++;
    if (run->n_still > scanner->flat) run->n_flat = scanner->span - scanner->span / 2;
    else if (run->n_flat) run->n_flat--;
}

static void scan_row(muse_run *run, const double *row, muse_listener *listener, void *user) {
    const muse_scanner *scanner = run->model->scanner;
    const uint32_t n_channels = run->model->n_channels;
    double *slot = run->ring + (size_t)run->head * n_channels;
    note_stillness(run, row);
    run->wakes <<= 1;
    for (uint32_t c = 0; c < n_channels; c++) {
        const double *bounds = scanner->bounds;
        slot[c] = row[c];
        if (bounds && !(row[c] >= bounds[2 * c] && row[c] <= bounds[2 * c + 1])) run->wakes |= 1;
    }
    if (++run->head == scanner->span) run->head = 0;
    if (scanner->context) extend_pyramid(run, row);
    run->n_rows++;
    if (++run->filled == scanner->step) {
        run->filled = 0;
        run->n_steps++;
        if (scanner->context && run->n_steps >= scanner->context->ahead) score_next_context(run);
    }
    if (run->n_rows >= scanner->wait) {
        judge_windows(run, (run->n_rows - scanner->lag) / (scanner->stride * scanner->step) + 1);
    }
    settle(run, 0, listener, user);
}

static void end_stretch(muse_run *run, muse_listener *listener, void *user) {
    const muse_scanner *scanner = run->model->scanner;
    const uint64_t n_decisions = run->n_steps + (run->filled > 0);
    judge_windows(run, (n_decisions + scanner->stride - 1) / scanner->stride);
    while (scanner->context && run->n_scored < n_decisions) {
        settle(run, 0, listener, user);
        score_next_context(run);
    }
    settle(run, 1, listener, user);
    end_event(run, listener, user);
    begin_stretch(run);
}
