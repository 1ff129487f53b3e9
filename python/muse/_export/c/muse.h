/* The muse runtime, the same for every model. `muse export` writes this file anew.
 * MIT licence. Copyright (c) the muse developers.
 *
 * It uses no heap and no global state, and no library but libm. Runs share nothing, so each may
 * have a task of its own.
 */
#ifndef MUSE_H
#define MUSE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The build stops here if constants are rounded to floats, which would spoil the tables. */
typedef char muse_needs_doubles_so_drop_fsingle_precision_constant[(long)16777217.0 % 2 * 2 - 1];

/* Changes whenever tables of an earlier export no longer suit this runtime. */
#define MUSE_TABLES_VERSION 3

/* What every function returns. A row that is refused changes nothing. */
typedef enum {
    MUSE_OK = 0,
    MUSE_ERROR_NULL = -1,
    MUSE_ERROR_SCRATCH = -2,
    MUSE_ERROR_NOT_STARTED = -3,
    MUSE_ERROR_KIND = -4,
    MUSE_ERROR_CHANNELS = -5,
    MUSE_ERROR_INFINITY = -6,
    MUSE_ERROR_GAP = -7,
    MUSE_ERROR_FULL = -8,
    MUSE_ERROR_EMPTY = -9,
    MUSE_ERROR_SELF_TEST = -10
} muse_status;

typedef struct muse_model muse_model;
typedef struct muse_run muse_run;

typedef struct {
    /* The place of the answer in the model's `labels`. */
    int32_t label;
    /* One for each class. They lie in the scratch, and last until the next case is classified. */
    const float *probabilities;
    /* From 0 to 1, or NAN if the model was exported without a label for the unknown. */
    float familiarity;
} muse_answer;

typedef struct {
    /* The place of the label in the model's `labels`. */
    int32_t label;
    /* The mean, over the rows, of the probability that the label is right. */
    float probability;
    /* Rows from `muse_start`: the first of the event, and the one after its last. */
    uint64_t start, stop;
} muse_event;

/* Is told of each event that ends. It must not push to the run that calls it. */
typedef void muse_listener(const muse_event *event, void *user);

/* Begins a run, or begins it again. The scratch needs no alignment and no clearing. It has at least
 * the model's SCRATCH_BYTES, and belongs to the run from here on. */
muse_status muse_start(muse_run *run, const muse_model *model, void *scratch, size_t size);

/* For a classifier: adds a row to the case, with a value for each channel and NAN for a missing
 * one. Then `muse_classify` ends the case, and the next row begins another. */
muse_status muse_add(muse_run *run, const double *row, size_t n_channels);
muse_status muse_classify(muse_run *run, muse_answer *answer);

/* For a regressor: ends a case whose rows `muse_add` has taken, and gives its prediction. */
muse_status muse_predict(muse_run *run, double *value);

/* For a scanner: takes a row, and tells the listener of the events that it ends. `muse_close` tells
 * of the rest, at the end or at a break in the rows. More rows may follow it. */
muse_status muse_push(muse_run *run, const double *row, size_t n_channels, muse_listener *listener,
                      void *user);
muse_status muse_close(muse_run *run, muse_listener *listener, void *user);

/* The event that has begun and not yet ended, as far as its rows are settled. Its label is -1 if
 * there is none. */
muse_status muse_ongoing(const muse_run *run, muse_event *event);

/* Runs the model's test vectors, and compares the results with those that Python got. It overwrites
 * the scratch, so call it before `muse_start`. */
muse_status muse_self_test(const muse_model *model, void *scratch, size_t size);

/* The cause of an error, and what to do about it. */
const char *muse_message(muse_status status);

/* ---- Below, only the first four members of `muse_model` are for a program to read. ---- */

/* With 32 `bits`, number i is `values[i]`. With 0 to 8, it is the value whose place is the i-th
 * group of bits in `codes`, from the lowest bit on. */
typedef struct {
    const float *values;
    const uint8_t *codes;
    uint32_t bits;
} muse_numbers;

typedef struct {
    /* Runs in a window and in the padding on each side. With frames, the span is a frame. */
    uint16_t span, margin;
    uint16_t n_symbols;
    /* A run has 2^shift values. */
    uint8_t shift;
    uint8_t flags;
} muse_block;

typedef struct {
    uint16_t signal, value;
} muse_symbol;

/* Blocks take their symbols, edges, bits and rows in turn. */
typedef struct {
    /* For each channel: the centre, and one over the scale and over that of the differences. */
    const double *scaling;
    const float *mixes;
    const muse_block *blocks;
    const muse_symbol *symbols;
    const float *edges;
    /* A bit for each word, set if it has a row. Each block starts a new byte. */
    const uint8_t *kept;
    const float *intercept;
    /* Of two classes, only the second has a column. */
    muse_numbers weights;
    muse_numbers stand_ins;
    uint32_t n_mixes, n_blocks, alphabet_size, longest_span, most_words, normalize_windows;
} muse_classifier;

typedef struct {
    /* By class: its centre's squared length, and the usual distance from that. */
    const float *squares, *usual;
    const float *factors, *knots;
    /* By word. `directions` has the centres and then the axes. */
    muse_numbers means, scales, directions;
    muse_numbers statistic_means, statistic_spreads;
    uint32_t n_directions, n_knots;
    /* The label of what is less familiar than `least`, or -1. */
    int32_t label;
    float least;
    /* Whether a very unfamiliar case gets lower probabilities. */
    uint32_t tempers;
} muse_novelty;

typedef struct {
    float edges[6];
    uint16_t statistics[6];
    /* A bit for each spelling that has a row, and the first of those rows. */
    uint32_t kept[2], first_row;
} muse_word;

typedef struct {
    /* For each channel: the centre, and one over the scale. */
    const double *scaling;
    const muse_word *words;
    /* Where each tier's ring of blocks starts, and where the last one ends. */
    const uint32_t *tiers;
    muse_numbers scores;
    uint32_t n_words, n_lengths, back, ahead;
} muse_context;

typedef struct {
    const muse_context *context;
    /* By class. A best path has `costs`, and a hidden Markov model has `leave`. */
    const float *offsets, *costs, *leave, *inverse_temperatures;
    /* With a trigger: for each channel, the least and the greatest value of a quiet row. */
    const double *bounds;
    float weight, power;
    /* In rows. A window is judged `lag` rows after its first decision starts. */
    uint32_t span, step, wait, lag;
    /* In decisions. */
    uint32_t stride, reach, steadying;
    /* How many windows' and contexts' opinions are kept. */
    uint32_t n_windows, n_contexts;
    /* The most rows that may stand still and keep their label. */
    uint32_t flat;
    /* With a trigger, an event's rows are nearer than this to one that is not quiet. */
    uint32_t margin;
    int32_t background;
} muse_scanner;

typedef struct {
    uint32_t n_rows, is_stream;
} muse_vector;

struct muse_model {
    /* UTF-8. The classes come first, and then any label for the unknown. */
    const char *const *labels;
    const char *const *channel_names;
    uint32_t n_classes, n_channels;

    const muse_classifier *classifier;
    const muse_novelty *novelty;
    const muse_scanner *scanner;
    /* For a regressor: the prediction at a score of 0, its change for 1, and its two bounds. */
    const double *response;
    const muse_vector *vectors;
    /* For each vector, a number for each class and one more. */
    const float *expected;
    uint32_t n_vectors, refuses_gaps;
    /* `scratch_bytes` hold a case of `n_rows`, and each further row takes `row_bytes`. */
    uint32_t n_rows, scratch_bytes, row_bytes;
};

struct muse_run {
    const muse_model *model;
    /* A case. */
    double *row, *latest, *tails;
    float *signals, *moments, *runs, *parts, *circle, *scores, *probabilities, *products;
    uint32_t *lengths, *counts;
    uint16_t *words;
    uint32_t capacity, n_case_rows, circle_size;
    /* A stretch of a stream. */
    double *ring;
    float *pyramid, *windows, *contexts, *past, *future, *shares;
    uint64_t n_rows, n_steps, n_judged, n_scored, n_settled;
    /* A bit for each of the latest rows, which is set if the row is not quiet. */
    uint64_t wakes;
    uint32_t head, filled;
    /* The rows since a channel moved, and for how many more a window's middle is flat. */
    uint32_t n_still, n_flat;
    int32_t last_class;
    muse_event event;
    double sureness;
};

#ifdef __cplusplus
}
#endif

#endif
