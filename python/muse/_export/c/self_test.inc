/* ---- The self-test ----
 *
 * One real case can take more flash than a whole model. So a vector's rows are made from its
 * number, by integer arithmetic that Python repeats.
 */

/* From -128 to 127. */
static int32_t noise(uint32_t vector, uint32_t channel, uint32_t t) {
    uint32_t x = (t + 7919u * channel + 104729u * vector + 1) * 2654435761u;
    x = (x ^ x >> 15) * 2654435761u;
    return (int32_t)(x >> 24) - 128;
}

/* Noise at three scales, whose strength changes now and then. Every 32nd row misses a value. */
static void make_row(muse_run *run, uint32_t vector, uint32_t t) {
    const muse_model *model = run->model;
    const int is_last = t + 1 == model->vectors[vector].n_rows;
    const int has_gap = !model->refuses_gaps && t % 32 == 5 && !is_last;
    const int32_t strength = noise(vector + 10, 0, t / 128);
    for (uint32_t c = 0; c < model->n_channels; c++) {
        const double *scaling = model->classifier->scaling + 3 * (size_t)c;
        int32_t swing = noise(vector, c, t) + 2 * noise(vector + 20, c, t / 8);
        int32_t sum = strength * swing + 128 * noise(vector + 30, c, t / 256);
        run->row[c] = scaling[0] + sum / 32768.0 / scaling[1];
        if (has_gap && c == t / 32 % model->n_channels) run->row[c] = (double)NAN;
    }
}

static void add_to_digest(const muse_event *event, void *digest) {
    float n_rows = (float)(event->stop - event->start);
    *(float *)digest += (float)(event->label + 1) * n_rows * event->probability;
}

static int is_near(float found, float expected) {
    return fabsf(found - expected) <= 2e-3f + 1e-4f * fabsf(expected);
}

/* A case must give Python's scores and familiarity. A stream must give the logarithms of its last
 * decision's probabilities, and a sum over its events. */
static int passes(muse_run *run, uint32_t vector) {
    const muse_model *model = run->model;
    const muse_vector *plan = model->vectors + vector;
    const float *expected = model->expected + vector * (model->n_classes + 1);
    float last = 0;
    for (uint32_t t = 0; t < plan->n_rows; t++) {
        make_row(run, vector, t);
        if (plan->is_stream) {
            run->wakes = UINT64_MAX; /* A trigger would keep the rest from being tested. */
            scan_row(run, run->row, add_to_digest, &last);
        } else {
            add_case_row(run, run->row);
        }
    }
    if (plan->is_stream) {
        end_stretch(run, add_to_digest, &last);
        last /= (float)plan->n_rows;
    } else {
        float familiarity = score_case(run);
        last = model->novelty ? familiarity : 0;
    }
    for (uint32_t k = 0; k < model->n_classes; k++) {
        float found = plan->is_stream ? logf(larger(run->shares[k], 1e-12f)) : run->scores[k];
        if (!is_near(found, expected[k])) return 0;
    }
    return is_near(last, expected[model->n_classes]);
}

muse_status muse_self_test(const muse_model *model, void *scratch, size_t size) {
    muse_run run;
    uint32_t vector = 0;
    do {
        muse_status status = muse_start(&run, model, scratch, size);
        if (status) return status;
        if (!passes(&run, vector)) return MUSE_ERROR_SELF_TEST;
    } while (++vector < model->n_vectors);
    return MUSE_OK;
}
