/* ---- From signals to counted words ---- */

enum { IS_SPECTRUM = 1, IS_SCALED = 2 };
/* In place of a Fourier value: the letter says where in the case the window lies. */
#define PLACE 0xFFFFu
#define TAU 6.283185307179586

/* One block, and its parts of the tables. */
typedef struct {
    const muse_block *block;
    const muse_symbol *symbols;
    const float *edges;
    const uint8_t *kept;
} block_tables;

/* Cosine and sine at `size` even steps around the circle. Blocks of one size follow each other.
 *
 * Most points are the one before, turned, or another's mirror image. That is far quicker than libm
 * and rounds to the same floats, except at the quarters, where a point is all rounding error. */
static const float *circle_of(muse_run *run, uint32_t size) {
    float *circle = run->circle;
    if (run->circle_size == size) return circle;
    double turn_cos = cos(TAU / size), turn_sin = sin(TAU / size), x = 1, y = 0;
    circle[0] = 1;
    circle[1] = 0;
    for (uint32_t j = 1; j < size; j++) {
        if (4 * j % size == 0) {
            x = cos(TAU * j / size);
            y = sin(TAU * j / size);
        } else if (2 * j < size) {
            double next = x * turn_cos - y * turn_sin;
            y = x * turn_sin + y * turn_cos;
            x = next;
        } else {
            circle[2 * j] = circle[2 * (size - j)];
            circle[2 * j + 1] = -circle[2 * (size - j) + 1];
            continue;
        }
        circle[2 * j] = (float)x;
        circle[2 * j + 1] = (float)y;
    }
    run->circle_size = size;
    return circle;
}

/* The word with one more letter: the number of edges below the value. */
static uint16_t longer(uint32_t word, float value, const float *edges, uint32_t n_edges) {
    word *= n_edges + 1;
    for (uint32_t i = 0; i < n_edges; i++) word += value > edges[i];
    return (uint16_t)word;
}

/* The deviation of the window at `x + t`, or 1 if it is flat. It is asked for each `t` below the
 * span in turn. `sums` keeps those of the tails, and after them of the head. */
static float window_deviation(const float *x, uint32_t t, uint32_t span, double *sums) {
    double *head = sums + 2 * span;
    if (t == 0) {
        head[0] = head[1] = 0;
        for (uint32_t j = span; j--;) {
            sums[2 * j] = sums[2 * j + 2] + (double)x[j];
            sums[2 * j + 1] = sums[2 * j + 3] + (double)x[j] * (double)x[j];
        }
    } else {
        double entering = (double)x[span + t - 1];
        head[0] += entering;
        head[1] += entering * entering;
    }
    double mean = (sums[2 * t] + head[0]) / span;
    double variance = (sums[2 * t + 1] + head[1]) / span - mean * mean;
    double deviation = variance > 0 ? sqrt(variance) : 0;
    return deviation > 1e-5 * fabs(mean) && deviation > 1e-5 ? (float)deviation : 1;
}

/* Gives `n` windows, at most a span of them, the letters of Fourier values `first` to `last`: one
 * value, or a real part and its imaginary part.
 *
 * Each window is a tail of the span at `x` and a head of the next. So no value is ever subtracted,
 * and rounding errors do not pile up. */
static void slide(muse_run *run, const float *x, uint32_t span, uint32_t first, uint32_t last,
                  const float *edges, uint16_t *words, uint32_t n) {
    const muse_classifier *classifier = run->model->classifier;
    const uint32_t n_edges = classifier->alphabet_size - 1, turn = (first + 1) / 2;
    const int has_real = first == 0 || first % 2, has_imaginary = last && last % 2 == 0;
    const float *circle = circle_of(run, span), *last_edges = edges + (last - first) * n_edges;
    float *tails = run->tails, cosines = 0, sines = 0;
    uint32_t phase = 0;
    for (uint32_t j = span; j--;) {
        phase = phase < turn ? phase + span - turn : phase - turn;
        tails[2 * j] = cosines += x[j] * circle[2 * phase];
        tails[2 * j + 1] = sines += x[j] * circle[2 * phase + 1];
    }
    cosines = sines = 0;
    for (uint32_t t = 0; t < n; t++) {
        float c = circle[2 * phase], s = circle[2 * phase + 1];
        float a = tails[2 * t] + cosines, b = tails[2 * t + 1] + sines;
        float real = a * c + b * s, imaginary = a * s - b * c;
        if (classifier->normalize_windows) {
            float deviation = window_deviation(x, t, span, run->powers);
            real /= deviation;
            imaginary /= deviation;
        }
        if (has_real) words[t] = longer(words[t], real, edges, n_edges);
        if (has_imaginary) words[t] = longer(words[t], imaginary, last_edges, n_edges);
        if (t + 1 < n) {
            cosines += x[span + t] * c;
            sines += x[span + t] * s;
        }
        phase = phase + turn < span ? phase + turn : phase + turn - span;
    }
}

/* A block reaches as far as its shortest signal. */
static uint32_t count_windows(const muse_run *run, const block_tables *own) {
    const muse_block *block = own->block;
    uint32_t n = UINT32_MAX;
    for (uint32_t i = 0; i < block->n_symbols; i++) {
        uint32_t length = signal_length(run, own->symbols[i].signal);
        if (length < n) n = length;
    }
    if (n == 0) return 0;
    uint32_t span = block->flags & IS_SPECTRUM ? (uint32_t)block->span >> block->shift : block->span;
    uint32_t size = ((n - 1) >> block->shift) + 1 + 2u * block->margin;
    return size < span ? 0 : size - span + 1;
}

/* Adds the words of an ordinary block's `n` windows to the counts. */
static void count_words(muse_run *run, const block_tables *own, uint32_t n) {
    const muse_block *block = own->block;
    const uint32_t n_edges = run->model->classifier->alphabet_size - 1, span = block->span;
    uint16_t *words = run->words;
    uint32_t in_runs = UINT32_MAX;
    for (uint32_t t = 0; t < n; t++) words[t] = 0;
    for (uint32_t i = 0; i < block->n_symbols; i++) {
        const muse_symbol *symbol = own->symbols + i;
        const float *edges = own->edges + i * n_edges;
        if (symbol->value == PLACE) {
            for (uint32_t t = 0; t < n; t++) {
                words[t] = longer(words[t], ((float)t + 0.5f) / (float)n, edges, n_edges);
            }
            continue;
        }
        if (symbol->signal != in_runs) {
            in_runs = symbol->signal;
            read_runs(run, in_runs, block->shift, block->flags & IS_SCALED, block->margin,
                      n + span - 1);
        }
        if (symbol->value % 2 && i + 1 < block->n_symbols) {
            i += symbol[1].signal == in_runs && symbol[1].value == symbol->value + 1;
        }
        for (uint32_t t = 0; t < n; t += span) {
            slide(run, run->runs + t, span, symbol->value, own->symbols[i].value, edges, words + t,
                  n - t < span ? n - t : span);
        }
    }
    for (uint32_t t = 0; t < n; t++) run->counts[words[t]]++;
}
