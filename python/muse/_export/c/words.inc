/* ---- From signals to counted words ---- */

enum { IS_SPECTRUM = 1, IS_SCALED = 2, IS_INTERVALS = 4, IS_BANDS = 8 };
/* In place of a Fourier value: the letter says where in the case the window lies. */
#define PLACE 0xFFFFu
#define TAU 6.283185307179586
/* A quarter turn is their sum. The head has 33 bits, so its small multiples are exact. */
#define QUARTER_HEAD 1.5707963267341256
#define QUARTER_TAIL 6.077100506506192e-11

/* One block, and its parts of the tables. */
typedef struct {
    const muse_block *block;
    const muse_symbol *symbols;
    const float *edges;
    const uint8_t *kept;
} block_tables;

/* The cosine and sine of an angle of up to a whole turn: the series at a 32nd of it, doubled five
 * times. Without a unit for doubles, libm's would add 5 kB of code and 600 bytes of stack. */
static void point_at(double angle, double *x, double *y) {
    static const double inverses[] = {1 / 12., 1 / 11., 1 / 10., 1 / 9., 1 / 8., 1 / 7.,
                                      1 / 6.,  1 / 5.,  1 / 4.,  1 / 3., 1 / 2., 1};
    double c = 1, s = 0;
    for (int i = 0; i < 12; i++) {
        double step = angle * (1 / 32.) * inverses[i], next = 1 - step * s;
        s = step * c;
        c = next;
    }
    for (int i = 0; i < 5; i++) {
        double next = (c - s) * (c + s);
        s = 2 * c * s;
        c = next;
    }
    *x = c;
    *y = s;
}

/* Cosine and sine at `size` even steps around the circle. Blocks of one size follow each other.
 * Each point is the one before it, turned, or another's mirror image. */
static const float *circle_of(muse_run *run, uint32_t size) {
    float *circle = run->circle;
    if (run->circle_size == size) return circle;
    double turn_x, turn_y, x = 1, y = 0;
    point_at(TAU / size, &turn_x, &turn_y);
    circle[0] = 1;
    circle[1] = 0;
    for (uint32_t j = 1; j < size; j++) {
        float *point = circle + 2 * j;
        if (4 * j % size == 0) {
            /* In place of 0 is the angle's rounding error, which a huge flat signal shows. */
            uint32_t quarter = 4 * j / size;
            double error = quarter * QUARTER_HEAD - TAU * j / size + quarter * QUARTER_TAIL;
            x = quarter == 1 ? error : quarter == 2 ? -1 : -error;
            y = quarter == 1 ? 1 : quarter == 2 ? error : -1;
        } else if (2 * j < size) {
            double next = x * turn_x - y * turn_y;
            y = x * turn_y + y * turn_x;
            x = next;
        } else {
            point[0] = circle[2 * (size - j)];
            point[1] = -circle[2 * (size - j) + 1];
            continue;
        }
        point[0] = (float)x;
        point[1] = (float)y;
    }
    run->circle_size = size;
    return circle;
}

/* A value's letter is the number of edges below it. */
static uint32_t letter_of(float value, const float *edges, uint32_t n_edges) {
    uint32_t letter = 0;
    for (uint32_t i = 0; i < n_edges; i++) letter += value > edges[i];
    return letter;
}

/* Gives each of `n` words the letter of every second one of the values. */
static void spell(const muse_run *run, const float *values, const float *edges, uint16_t *words,
                  uint32_t n) {
    const uint32_t size = run->model->classifier->alphabet_size;
    const uint16_t *end = words + n;
    if (size == 4) { /* The usual alphabet keeps its edges in registers. */
        for (const float a = edges[0], b = edges[1], c = edges[2]; words < end; values += 2) {
            uint32_t word = 4u * *words;
            if (*values > a) word++;
            if (*values > b) word++;
            if (*values > c) word++;
            *words++ = (uint16_t)word;
        }
    }
    for (; words < end; words++, values += 2) {
        *words = (uint16_t)(size * *words + letter_of(*values, edges, size - 1));
    }
}

/* Writes the real and imaginary parts at one frequency of `n` windows, at most a span of them.
 *
 * Each window is a tail of the span at `x` and a head of the next. So no value is ever subtracted,
 * and rounding errors do not pile up. */
static void slide(const float *x, uint32_t span, uint32_t n, const float *circle,
                  uint32_t frequency, float *parts) {
    if (frequency == 0) {
        float tail = 0, head = 0;
        for (uint32_t j = span; j--;) parts[2 * j] = tail += x[j];
        for (uint32_t t = 1; t < n; t++) parts[2 * t] += head += x[span + t - 1];
        return;
    }
    const uint32_t turn = 2 * frequency, whole = 2 * span;
    uint32_t phase = 0;
    float cosines = 0, sines = 0;
    for (uint32_t j = span; j--;) {
        if (phase < turn) phase += whole;
        phase -= turn;
        const float value = x[j], *point = circle + phase;
        cosines += value * point[0];
        sines += value * point[1];
        parts[2 * j] = cosines;
        parts[2 * j + 1] = sines;
    }
    cosines = sines = 0;
    for (const float *next = x + span;; next++, parts += 2) {
        const float c = circle[phase], s = circle[phase + 1];
        const float a = parts[0] + cosines, b = parts[1] + sines;
        parts[0] = a * c + b * s;
        parts[1] = a * s - b * c;
        if (--n == 0) return;
        cosines += *next * c;
        sines += *next * s;
        phase += turn;
        if (phase >= whole) phase -= whole;
    }
}

/* Divides every second value by its window's deviation, unless the window is flat. */
static void normalize(const float *x, uint32_t span, uint32_t n, double *tails, float *values) {
    double sum = 0, squares = 0;
    for (uint32_t j = span; j--;) {
        tails[2 * j] = sum += (double)x[j];
        tails[2 * j + 1] = squares += (double)x[j] * (double)x[j];
    }
    sum = squares = 0;
    for (uint32_t t = 0; t < n; t++) {
        double entering = t ? (double)x[span + t - 1] : 0;
        sum += entering;
        squares += entering * entering;
        double mean = (tails[2 * t] + sum) / span;
        double variance = (tails[2 * t + 1] + squares) / span - mean * mean;
        double deviation = variance > 0 ? sqrt(variance) : 0;
        if (deviation > 1e-5 * fabs(mean) && deviation > 1e-5) values[2 * t] /= (float)deviation;
    }
}

/* A block reaches as far as its shortest signal. */
static uint32_t count_windows(const muse_run *run, const block_tables *cursor) {
    const muse_block *block = cursor->block;
    uint32_t n = UINT32_MAX;
    for (uint32_t i = 0; i < block->n_symbols; i++) {
        uint32_t length = signal_length(run, cursor->symbols[i].signal);
        if (length < n) n = length;
    }
    if (n == 0) return 0;
    uint32_t span = (uint32_t)block->span >> (block->flags & IS_SPECTRUM ? block->shift : 0);
    uint32_t size = ((n - 1) >> block->shift) + 1 + 2u * block->margin;
    return size < span ? 0 : size - span + 1;
}

/* Gives `n` words the letter of a symbol, and with `is_paired` that of its imaginary part too. */
static void add_letters(muse_run *run, uint32_t span, uint32_t n, uint32_t value, int is_paired,
                        const float *edges) {
    const muse_classifier *classifier = run->model->classifier;
    float *parts = run->parts, *values = parts + (value && value % 2 == 0);
    for (uint32_t first = 0; first < n; first += span) {
        const uint32_t size = n - first < span ? n - first : span;
        const float *x = run->runs + first;
        if (value == PLACE) {
            for (uint32_t t = 0; t < size; t++) {
                values[2 * t] = ((float)(first + t) + 0.5f) / (float)n;
            }
        } else {
            slide(x, span, size, value ? circle_of(run, span) : NULL, (value + 1) / 2, parts);
            if (classifier->normalize_windows) normalize(x, span, size, run->tails, values);
        }
        spell(run, values, edges, run->words + first, size);
        if (!is_paired) continue;
        spell(run, parts + 1, edges + classifier->alphabet_size - 1, run->words + first, size);
    }
}

/* Adds the words of an ordinary block's `n` windows to the counts. */
static void count_words(muse_run *run, const block_tables *cursor, uint32_t n) {
    const muse_block *block = cursor->block;
    const uint32_t n_edges = run->model->classifier->alphabet_size - 1;
    uint32_t in_runs = UINT32_MAX, *counts = run->counts;
    uint16_t *words = run->words;
    for (uint32_t t = 0; t < n; t++) words[t] = 0;
    for (uint32_t i = 0; i < block->n_symbols; i++) {
        const muse_symbol *symbol = cursor->symbols + i;
        if (symbol->value != PLACE && symbol->signal != in_runs) {
            in_runs = symbol->signal;
            read_runs(run, in_runs, block->shift, block->flags & IS_SCALED, block->margin,
                      n + block->span - 1);
        }
        int is_paired = symbol->value % 2 && i + 1 < block->n_symbols &&
                        !run->model->classifier->normalize_windows &&
                        symbol[1].signal == symbol->signal && symbol[1].value == symbol->value + 1;
        add_letters(run, block->span, n, symbol->value, is_paired, cursor->edges + i * n_edges);
        if (is_paired) i++;
    }
    for (uint32_t t = 0; t < n; t++) counts[words[t]]++;
}
