/* ---- A scanner's context: statistics at many lengths, and the words over them ----
 *
 * Rows are remembered in blocks of 1, 2, 4, ... steps. Each tier keeps a short ring of them.
 */

enum { N_KINDS = 19, N_LETTERS = 6 };
/* What is remembered of a run of rows. A block is stored without its number of rows. */
enum { MEAN, SQUARES, TRAVEL, LOW, HIGH, LOW_AT, HIGH_AT, N_STORED };
#define LEAST_DIVISOR 1e-4f

typedef struct {
    float of[N_STORED];
    float rows;
} summary;

/* A channel's part of the pyramid: its latest value, its unfinished block, and then the rings. */
static size_t pyramid_size(const muse_context *context) {
    return 1 + N_STORED * (1 + (size_t)context->tiers[context->n_lengths]);
}

static float *latest_of(const muse_run *run, uint32_t channel) {
    return run->pyramid + channel * pyramid_size(run->model->scanner->context);
}

/* The block of a tier that starts at step `at`. */
static float *slot_of(const muse_run *run, uint32_t channel, uint32_t tier, uint64_t at) {
    const uint32_t *ring = run->model->scanner->context->tiers + tier;
    size_t slot = ring[0] + (size_t)((at >> tier) % (ring[1] - ring[0]));
    return latest_of(run, channel) + 1 + N_STORED * (1 + slot);
}

static summary recalled(const float *stored, float rows) {
    summary block;
    for (int i = 0; i < N_STORED; i++) block.of[i] = stored[i];
    block.rows = rows;
    return block;
}

static void remember(float *stored, const summary *block) {
    for (int i = 0; i < N_STORED; i++) stored[i] = block->of[i];
}

static summary block_of(const muse_run *run, uint32_t channel, uint32_t tier, uint64_t at) {
    if (at == run->n_steps) return recalled(latest_of(run, channel) + 1, (float)run->filled);
    float rows = (float)run->model->scanner->step * (float)(UINT32_C(1) << tier);
    return recalled(slot_of(run, channel, tier, at), rows);
}

/* The early rows followed by the late ones. Of equal extremes, the last counts. */
static summary joined(summary early, summary late) {
    summary both;
    both.rows = early.rows + late.rows;
    float share = late.rows / both.rows, shift = late.of[MEAN] - early.of[MEAN];
    int is_lower = late.of[LOW] <= early.of[LOW], is_higher = late.of[HIGH] >= early.of[HIGH];
    both.of[MEAN] = early.of[MEAN] + shift * share;
    both.of[SQUARES] = early.of[SQUARES] + late.of[SQUARES] + shift * shift * (share * early.rows);
    both.of[TRAVEL] = early.of[TRAVEL] + late.of[TRAVEL];
    both.of[LOW] = is_lower ? late.of[LOW] : early.of[LOW];
    both.of[HIGH] = is_higher ? late.of[HIGH] : early.of[HIGH];
    both.of[LOW_AT] = is_lower ? late.of[LOW_AT] + early.rows : early.of[LOW_AT];
    both.of[HIGH_AT] = is_higher ? late.of[HIGH_AT] + early.rows : early.of[HIGH_AT];
    return both;
}

/* Adds the row that follows the `filled` ones of step `n_steps`. A missing value repeats the one
 * before it, or at the start is the channel's centre. */
static void extend_pyramid(muse_run *run, const double *row) {
    const muse_scanner *scanner = run->model->scanner;
    const muse_context *context = scanner->context;
    for (uint32_t c = 0; c < run->model->n_channels; c++) {
        const double *scaling = context->scaling + 2 * (size_t)c;
        float *latest = latest_of(run, c), x = run->n_rows ? *latest : 0;
        if (!isnan(row[c])) x = clipped((float)((row[c] - scaling[0]) * scaling[1]), 1e9f);
        summary block = {{x, 0, run->n_rows ? fabsf(x - *latest) : 0, x, x, 0, 0}, 1};
        if (run->filled) block = joined(block_of(run, c, 0, run->n_steps), block);
        *latest = x;
        remember(latest + 1, &block);
        if (run->filled + 1 < scanner->step) continue;
        /* The step is whole. Each block that ends a pair makes one of the next tier. */
        uint64_t at = run->n_steps;
        for (uint32_t tier = 0;; tier++) {
            remember(slot_of(run, c, tier, at), &block);
            if (tier + 1 == context->n_lengths || (at >> tier & 1) == 0) break;
            at -= UINT32_C(1) << tier;
            block = joined(block_of(run, c, tier, at), block);
        }
    }
}

/* The tier of the longest block that has an end at step `at`, and at most `room` steps. */
static uint32_t tier_within(uint64_t at, uint64_t room) {
    uint32_t tier = 0;
    while ((at >> tier & 1) == 0 && room >> tier > 1) tier++;
    return tier;
}

/* A far end moves inwards to a multiple of a quarter of the largest power of two in the reach. */
static uint64_t spare_of(uint32_t reach) {
    uint32_t grain = 1;
    while (8 * grain <= reach) grain *= 2;
    return grain - 1;
}

static float motion_of(const summary *block) { return block->of[TRAVEL] * (1 / block->rows); }

static float contrast(float a, float b) { return (a - b) / (a + b + LEAST_DIVISOR); }

/* All kinds but the last three, which compare a length with the longest. */
static void describe(float now, const summary *before, const summary *after, float *out) {
    summary around = joined(*before, *after);
    out[0] = around.of[MEAN];
    out[1] = sqrtf(around.of[SQUARES] * (1 / around.rows));
    out[2] = motion_of(&around);
    out[3] = around.of[MEAN] - around.of[LOW];
    out[4] = around.of[HIGH] - around.of[MEAN];
    out[5] = out[2] / (out[1] + LEAST_DIVISOR);
    out[6] = after->of[MEAN] - before->of[MEAN];
    out[7] = contrast(motion_of(after), motion_of(before));
    out[8] = now - before->of[LOW];
    out[9] = before->of[HIGH] - now;
    out[10] = now - after->of[LOW];
    out[11] = after->of[HIGH] - now;
    out[12] = before->rows - before->of[LOW_AT];
    out[13] = before->rows - before->of[HIGH_AT];
    out[14] = after->of[LOW_AT];
    out[15] = after->of[HIGH_AT];
}

/* Every statistic of a channel about one step. Each length's windows grow out of shorter ones. */
static void measure(const muse_run *run, uint32_t channel, uint64_t centre_step, float *out) {
    const muse_context *context = run->model->scanner->context;
    const uint64_t n_whole = run->n_steps, n_begun = n_whole + (run->filled > 0);
    /* The first step has nothing before it, so it stands in for that itself. */
    uint64_t start = centre_step ? centre_step - 1 : 0, stop = centre_step + 1;
    summary before = block_of(run, channel, 0, start);
    summary after = block_of(run, channel, 0, centre_step);
    const float now = after.of[MEAN];
    for (uint32_t length = 0; length < context->n_lengths; length++) {
        uint32_t reach = UINT32_C(1) << length;
        uint32_t back = context->back < reach ? context->back : reach;
        uint32_t ahead = context->ahead < reach ? context->ahead : reach;
        uint64_t first =
            centre_step > back ? (centre_step - back + spare_of(back)) & ~spare_of(back) : 0;
        uint64_t last = (centre_step + ahead) & ~spare_of(ahead);
        while (start > first) {
            uint32_t tier = tier_within(start, start - first);
            start -= UINT32_C(1) << tier;
            before = joined(block_of(run, channel, tier, start), before);
        }
        while (stop < last && stop < n_begun) {
            uint32_t tier = tier_within(stop, (last < n_whole ? last : n_whole) - stop);
            after = joined(after, block_of(run, channel, tier, stop));
            stop += UINT32_C(1) << tier;
        }
        describe(now, &before, &after, out + length * N_KINDS);
    }
    const float *longest = out + (context->n_lengths - 1) * N_KINDS;
    for (; out <= longest; out += N_KINDS) {
        out[16] = out[0] - longest[0];
        out[17] = contrast(out[1], longest[1]);
        out[18] = contrast(out[2], longest[2]);
    }
}

static uint32_t count_bits(uint32_t x) {
    x -= x >> 1 & 0x55555555u;
    x = (x & 0x33333333u) + (x >> 2 & 0x33333333u);
    return ((x + (x >> 4)) & 0x0F0F0F0Fu) * 0x01010101u >> 24;
}

/* The statistics take the place of the signals, which no window needs meanwhile. */
static void score_context(muse_run *run, uint64_t centre_step, float *scores) {
    const muse_model *model = run->model;
    const muse_context *context = model->scanner->context;
    float *statistics = run->signals;
    for (uint32_t c = 0; c < model->n_channels; c++) {
        measure(run, c, centre_step, statistics + c * context->n_lengths * N_KINDS);
    }
    fill(scores, model->n_classes, 0);
    for (const muse_word *word = context->words; word < context->words + context->n_words; word++) {
        uint32_t spelling = 0;
        for (int i = 0; i < N_LETTERS; i++) {
            spelling = 2 * spelling + (statistics[word->statistics[i]] > word->edges[i]);
        }
        uint32_t kept = word->kept[spelling / 32], mask = UINT32_C(1) << spelling % 32;
        if (!(kept & mask)) continue;
        uint32_t n_before = count_bits(kept & (mask - 1));
        if (spelling >= 32) n_before += count_bits(word->kept[0]);
        add_scores(&context->scores, word->first_row + n_before, model->n_classes, 1, scores);
    }
}
