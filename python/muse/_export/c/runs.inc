/* ---- What a program calls ---- */

static void *take(unsigned char **room, size_t size) {
    *room += size;
    return *room - size;
}

#define TAKE(type, count) ((type *)take(&room, sizeof(type) * (size_t)(count)))

/* Wider types come first, so that each part is aligned. */
static void lay_out(muse_run *run, unsigned char *room) {
    const muse_model *model = run->model;
    const muse_classifier *classifier = model->classifier;
    const muse_scanner *scanner = model->scanner;
    const muse_context *context = scanner ? scanner->context : NULL;
    const size_t n_channels = model->n_channels, n_classes = model->n_classes;
    const size_t n_rows = run->capacity, span = classifier->longest_span;
    const size_t n_statistics = context ? context->n_lengths * (size_t)N_KINDS : 0;
    const size_t per_channel = n_statistics > 2 * n_rows ? n_statistics : 2 * n_rows;
    run->row = TAKE(double, n_channels);
    run->latest = TAKE(double, n_channels);
    run->tails = TAKE(double, classifier->normalize_windows ? 2 * span : 0);
    run->ring = TAKE(double, scanner ? n_rows * n_channels : 0);
    run->signals = TAKE(float, n_channels * per_channel);
    run->moments = TAKE(float, 2 * (n_channels + classifier->n_mixes));
    run->runs = TAKE(float, n_rows + span);
    run->parts = TAKE(float, 2 * span);
    run->circle = TAKE(float, 2 * span);
    run->scores = TAKE(float, n_classes);
    run->probabilities = TAKE(float, n_classes);
    run->products = TAKE(float, model->novelty ? model->novelty->n_directions + 1 : 0);
    if (scanner) {
        run->pyramid = TAKE(float, context ? n_channels * pyramid_size(context) : 0);
        run->windows = TAKE(float, scanner->n_windows * (n_classes + 1));
        run->contexts = TAKE(float, scanner->n_contexts * n_classes);
        run->past = TAKE(float, n_classes);
        run->future = TAKE(float, n_classes);
        run->shares = TAKE(float, n_classes);
    }
    run->lengths = TAKE(uint32_t, n_channels);
    run->counts = TAKE(uint32_t, classifier->most_words);
    run->words = TAKE(uint16_t, n_rows + 1);
}

muse_status muse_start(muse_run *run, const muse_model *model, void *scratch, size_t size) {
    const uint32_t most_rows = (UINT32_C(1) << 30) - 1;
    if (run) run->model = NULL;
    if (!run || !model || !scratch) return MUSE_ERROR_NULL;
    if (size < model->scratch_bytes) return MUSE_ERROR_SCRATCH;
    size_t n_rows = model->n_rows;
    if (!model->scanner) n_rows += (size - model->scratch_bytes) / model->row_bytes;
    run->model = model;
    run->capacity = n_rows < most_rows ? (uint32_t)n_rows : most_rows;
    run->circle_size = 0;
    lay_out(run, (unsigned char *)scratch + (8 - (uintptr_t)scratch % 8) % 8);
    begin_case(run);
    if (model->scanner) begin_stretch(run);
    run->event.label = -1;
    run->event.start = run->event.stop = 0;
    run->sureness = 0;
    return MUSE_OK;
}

static muse_status check_run(const muse_run *run, int wants_scanner) {
    if (!run) return MUSE_ERROR_NULL;
    if (!run->model) return MUSE_ERROR_NOT_STARTED;
    return (run->model->scanner != NULL) == wants_scanner ? MUSE_OK : MUSE_ERROR_KIND;
}

static muse_status check_row(const muse_run *run, int wants_scanner, const double *row, size_t n) {
    muse_status status = check_run(run, wants_scanner);
    if (status) return status;
    if (!row) return MUSE_ERROR_NULL;
    if (n != run->model->n_channels) return MUSE_ERROR_CHANNELS;
    for (size_t c = 0; c < n; c++) {
        if (isinf(row[c])) return MUSE_ERROR_INFINITY;
        if (!run->model->refuses_gaps) continue;
        /* In a case, missing values are padding until another value follows them. */
        int is_known = !isnan(row[c]);
        if (wants_scanner ? !is_known : is_known && run->lengths[c] < run->n_case_rows) {
            return MUSE_ERROR_GAP;
        }
    }
    return MUSE_OK;
}

static muse_status add_case_row(muse_run *run, const double *row) {
    for (uint32_t c = 0; c < run->model->n_channels; c++) {
        if (!isnan(row[c]) && run->n_case_rows == run->capacity) return MUSE_ERROR_FULL;
    }
    for (uint32_t c = 0; c < run->model->n_channels; c++) {
        if (!isnan(row[c])) add_value(run, c, run->n_case_rows, row[c]);
    }
    run->n_case_rows += run->n_case_rows < run->capacity;
    return MUSE_OK;
}

muse_status muse_add(muse_run *run, const double *row, size_t n_channels) {
    muse_status status = check_row(run, 0, row, n_channels);
    return status ? status : add_case_row(run, row);
}

muse_status muse_classify(muse_run *run, muse_answer *answer) {
    muse_status status = answer ? check_run(run, 0) : MUSE_ERROR_NULL;
    if (status) return status;
    if (run->model->response) return MUSE_ERROR_KIND;
    if (run->n_case_rows == 0) return MUSE_ERROR_EMPTY;
    const muse_novelty *novelty = run->model->novelty;
    answer->familiarity = score_case(run);
    if (novelty && novelty->tempers) temper(run, answer->familiarity);
    answer->probabilities = run->probabilities;
    answer->label = (int32_t)best_of(run->scores, run->model->n_classes);
    if (novelty && answer->familiarity < novelty->least) answer->label = novelty->label;
    if (novelty && novelty->label < 0) answer->familiarity = NAN;
    begin_case(run);
    return MUSE_OK;
}

muse_status muse_predict(muse_run *run, double *value) {
    muse_status status = value ? check_run(run, 0) : MUSE_ERROR_NULL;
    if (status) return status;
    const double *response = run->model->response;
    if (!response) return MUSE_ERROR_KIND;
    if (run->n_case_rows == 0) return MUSE_ERROR_EMPTY;
    score_case(run);
    const double free = response[0] + response[1] * (double)run->scores[0];
    *value = free < response[2] ? response[2] : free > response[3] ? response[3] : free;
    begin_case(run);
    return MUSE_OK;
}

muse_status muse_push(muse_run *run, const double *row, size_t n_channels, muse_listener *listener,
                      void *user) {
    muse_status status = listener ? check_row(run, 1, row, n_channels) : MUSE_ERROR_NULL;
    if (!status) scan_row(run, row, listener, user);
    return status;
}

muse_status muse_close(muse_run *run, muse_listener *listener, void *user) {
    muse_status status = listener ? check_run(run, 1) : MUSE_ERROR_NULL;
    if (!status) end_stretch(run, listener, user);
    return status;
}

muse_status muse_ongoing(const muse_run *run, muse_event *event) {
    muse_status status = event ? check_run(run, 1) : MUSE_ERROR_NULL;
    if (status) return status;
    const muse_event *open = &run->event;
    const float n_rows = (float)(open->stop - open->start);
    event->label = open->label == run->model->scanner->background ? -1 : open->label;
    event->start = open->start;
    event->stop = open->stop;
    event->probability = event->label < 0 ? 0 : (float)run->sureness / n_rows;
    return MUSE_OK;
}

const char *muse_message(muse_status status) {
    switch (status) {
    case MUSE_OK: return "no error";
    case MUSE_ERROR_NULL: return "an argument is a null pointer";
    case MUSE_ERROR_SCRATCH: return "the scratch is too small; give it the model's SCRATCH_BYTES";
    case MUSE_ERROR_NOT_STARTED: return "the run has not begun; call muse_start";
    case MUSE_ERROR_KIND: return "muse_classify is for a classifier, muse_predict for a regressor, "
                                 "and muse_push for a scanner";
    case MUSE_ERROR_CHANNELS: return "a row must have one value for each of the model's channels";
    case MUSE_ERROR_INFINITY: return "a value is infinite; give NAN for a missing one";
    case MUSE_ERROR_GAP: return "a value is missing, and the model refuses gaps; fill it";
    case MUSE_ERROR_FULL: return "the case is too long; give the scratch ROW_BYTES for each row";
    case MUSE_ERROR_EMPTY: return "the case has no rows; call muse_add first";
    case MUSE_ERROR_SELF_TEST: return "results differ from Python's; check the compiler's flags";
    }
    return "no such status";
}
