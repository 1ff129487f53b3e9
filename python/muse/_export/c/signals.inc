/* ---- From rows to signals: signal 2c is channel c, scaled, and 2c + 1 its differences ---- */

#define LARGEST_SIGNAL 1e15f

static float *signal_of(const muse_run *run, uint32_t signal) {
    return run->signals + (size_t)signal * run->capacity;
}

static void begin_case(muse_run *run) {
    const muse_model *model = run->model;
    for (uint32_t c = 0; c < model->n_channels; c++) run->lengths[c] = 0;
    fill(run->moments, 2 * (size_t)(model->n_channels + model->classifier->n_mixes), NAN);
    run->n_case_rows = 0;
}

/* Gives a channel its value at row `t`. Rows that it missed lie on the line that leads there. */
static void add_value(muse_run *run, uint32_t channel, uint32_t t, double x) {
    const double *scaling = run->model->classifier->scaling + 3 * (size_t)channel;
    float *values = signal_of(run, 2 * channel), *changes = signal_of(run, 2 * channel + 1);
    uint32_t first = run->lengths[channel];
    double from = first ? run->latest[channel] : x, before = from;
    double slope = t > first ? (x - from) / (t + 1 - first) : 0;
    for (uint32_t i = first; i <= t; i++) {
        double value = i == t ? x : slope * (i + 1 - first) + from;
        values[i] = clipped((float)((value - scaling[0]) * scaling[1]), LARGEST_SIGNAL);
        if (i) changes[i - 1] = clipped((float)((value - before) * scaling[2]), LARGEST_SIGNAL);
        before = value;
    }
    run->latest[channel] = x;
    run->lengths[channel] = t + 1;
}

/* Null for a channel of the data. Mixes follow those, as further channels. */
static const float *mix_of(const muse_model *model, uint32_t channel) {
    if (channel < model->n_channels) return NULL;
    return model->classifier->mixes + (size_t)(channel - model->n_channels) * model->n_channels;
}

/* A mix reaches as far as the shortest channel in it. */
static uint32_t signal_length(const muse_run *run, uint32_t signal) {
    const float *mix = mix_of(run->model, signal / 2);
    uint32_t n = mix ? run->n_case_rows : run->lengths[signal / 2];
    for (uint32_t c = 0; mix && c < run->model->n_channels; c++) {
        if (mix[c] != 0 && run->lengths[c] < n) n = run->lengths[c];
    }
    return n && signal % 2 ? n - 1 : n;
}

/* The signal's `n` values: where they lie, or for a mix in `room`, which has one more. */
static const float *signal_values(const muse_run *run, uint32_t signal, uint32_t n, float *room) {
    const float *mix = mix_of(run->model, signal / 2);
    if (!mix) return signal_of(run, signal);
    for (uint32_t t = 0; t < n + signal % 2; t++) {
        float sum = 0;
        for (uint32_t c = 0; c < run->model->n_channels; c++) {
            if (mix[c] != 0) sum += signal_of(run, 2 * c)[t] * mix[c];
        }
        room[t] = clipped(sum, LARGEST_SIGNAL);
    }
    for (uint32_t t = 0; signal % 2 && t < n; t++) room[t] = room[t + 1] - room[t];
    return room;
}

/* The channel's mean in this case, and one over its deviation, which is 0 if it is flat. */
static const float *case_scale(muse_run *run, uint32_t channel) {
    float *moments = run->moments + 2 * (size_t)channel;
    if (!isnan(moments[0])) return moments;
    uint32_t n = signal_length(run, 2 * channel);
    const float *x = signal_values(run, 2 * channel, n, run->runs);
    double last = (double)x[n - 1], sum = 0, squares = 0;
    for (uint32_t t = 0; t < n; t++) {
        double offset = (double)x[t] - last;
        sum += offset;
        squares += offset * offset;
    }
    double shift = sum / n, variance = squares / n - shift * shift, mean = shift + last;
    double deviation = variance > 0 ? sqrt(variance) : 0;
    int is_flat = deviation <= 4e-6 * fabs(mean) || deviation <= 1e-15;
    moments[0] = (float)mean;
    moments[1] = is_flat ? 0 : (float)(1 / deviation);
    return moments;
}

/* Fills `run->runs` with `size` means of runs of 2^shift values, after `margin` of padding. The
 * signal is not empty, and goes on with its end values. */
static void read_runs(muse_run *run, uint32_t signal, uint32_t shift, int is_scaled,
                      uint32_t margin, uint32_t size) {
    const float *scale = is_scaled ? case_scale(run, signal / 2) : NULL;
    float *out = run->runs, *body = out + margin;
    uint32_t n = signal_length(run, signal);
    const float *x = signal_values(run, signal, n, body);
    float first = x[0], last = x[n - 1];
    for (; shift; shift--, x = body, n = (n + 1) / 2) {
        for (uint32_t t = 0; t < n; t += 2) {
            body[t / 2] = (x[t] + (t + 1 < n ? x[t + 1] : last)) * 0.5f;
        }
    }
    fill(out, margin, first);
    if (n > size - margin) n = size - margin;
    for (uint32_t t = 0; t < n; t++) body[t] = x[t];
    fill(body + n, size - margin - n, last);
    if (scale) {
        const float mean = signal % 2 ? 0 : scale[0], factor = scale[1];
        for (uint32_t t = 0; t < size; t++) out[t] = (out[t] - mean) * factor;
    }
}
