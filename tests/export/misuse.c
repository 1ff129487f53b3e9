/* A classifier `pump` that refuses gaps and a scanner `walk` in one program, each of two channels,
 * and every way to misuse them. It builds as C and as C++. */
#include <math.h>
#include <stdio.h>

#include "pump.h"
#include "walk.h"

#define EXPECT(claim) ((claim) ? (void)0 : (void)(failed = printf("line %d\n", __LINE__)))

static unsigned char of_pump[PUMP_SCRATCH_BYTES + 3 * PUMP_ROW_BYTES], of_walk[WALK_SCRATCH_BYTES];
static muse_run pump, walk;
static int failed;

static void keep(const muse_event *event, void *last) { *(muse_event *)last = *event; }

int main(void) {
    const double row[] = {0.5, -1}, gap[] = {(double)NAN, 0}, huge[] = {0, -(double)INFINITY};
    const double padding[] = {(double)NAN, (double)NAN};
    muse_answer answer;
    muse_event ended = {-1, 0, 0, 0}, ongoing;

    EXPECT(muse_add(&pump, row, 2) == MUSE_ERROR_NOT_STARTED);
    EXPECT(muse_self_test(NULL, of_pump, sizeof of_pump) == MUSE_ERROR_NULL);
    EXPECT(muse_self_test(&pump_model, of_pump, PUMP_SCRATCH_BYTES - 1) == MUSE_ERROR_SCRATCH);
    EXPECT(muse_self_test(&pump_model, of_pump, sizeof of_pump) == MUSE_OK);
    EXPECT(muse_self_test(&walk_model, of_walk, sizeof of_walk) == MUSE_OK);
    EXPECT(muse_start(NULL, &pump_model, of_pump, sizeof of_pump) == MUSE_ERROR_NULL);
    EXPECT(muse_start(&pump, NULL, of_pump, sizeof of_pump) == MUSE_ERROR_NULL);
    EXPECT(muse_start(&pump, &pump_model, NULL, sizeof of_pump) == MUSE_ERROR_NULL);
    EXPECT(muse_start(&walk, &walk_model, of_walk, sizeof of_walk - 1) == MUSE_ERROR_SCRATCH);
    EXPECT(muse_close(&walk, keep, &ended) == MUSE_ERROR_NOT_STARTED);
    EXPECT(muse_start(&pump, &pump_model, of_pump, sizeof of_pump) == MUSE_OK);
    EXPECT(muse_start(&walk, &walk_model, of_walk, sizeof of_walk) == MUSE_OK);

    EXPECT(muse_add(NULL, row, 2) == MUSE_ERROR_NULL);
    EXPECT(muse_add(&pump, NULL, 2) == MUSE_ERROR_NULL);
    EXPECT(muse_classify(&pump, NULL) == MUSE_ERROR_NULL);
    EXPECT(muse_push(&walk, row, 2, NULL, NULL) == MUSE_ERROR_NULL);
    EXPECT(muse_close(&walk, NULL, NULL) == MUSE_ERROR_NULL);
    EXPECT(muse_ongoing(&walk, NULL) == MUSE_ERROR_NULL);
    EXPECT(muse_add(&walk, row, 2) == MUSE_ERROR_KIND);
    EXPECT(muse_classify(&walk, &answer) == MUSE_ERROR_KIND);
    EXPECT(muse_push(&pump, row, 2, keep, &ended) == MUSE_ERROR_KIND);
    EXPECT(muse_ongoing(&pump, &ongoing) == MUSE_ERROR_KIND);
    EXPECT(muse_add(&pump, row, 1) == MUSE_ERROR_CHANNELS);
    EXPECT(muse_push(&walk, row, 3, keep, &ended) == MUSE_ERROR_CHANNELS);
    EXPECT(muse_add(&pump, huge, 2) == MUSE_ERROR_INFINITY);
    EXPECT(muse_push(&walk, huge, 2, keep, &ended) == MUSE_ERROR_INFINITY);
    /* None of those rows was taken. */
    EXPECT(muse_classify(&pump, &answer) == MUSE_ERROR_EMPTY);
    EXPECT(muse_close(&walk, keep, &ended) == MUSE_OK && ended.label == -1);

    EXPECT(muse_add(&pump, gap, 2) == MUSE_OK && muse_add(&pump, row, 2) == MUSE_ERROR_GAP);
    EXPECT(muse_classify(&pump, &answer) == MUSE_OK && isnan(answer.familiarity));
    for (int t = 0; t < PUMP_ROWS + 3; t++) EXPECT(muse_add(&pump, row, 2) == MUSE_OK);
    EXPECT(muse_add(&pump, row, 2) == MUSE_ERROR_FULL && muse_add(&pump, padding, 2) == MUSE_OK);

    EXPECT(muse_ongoing(&walk, &ongoing) == MUSE_OK && ongoing.label == -1);
    for (int t = 0; t < 2000; t++) {
        const double moving[2] = {0.5, t % 2 * 1.0};
        EXPECT(muse_push(&walk, moving, 2, keep, &ended) == MUSE_OK);
    }
    EXPECT(muse_ongoing(&walk, &ongoing) == MUSE_OK && ongoing.label >= 0 && ongoing.stop > 1500);
    EXPECT(muse_close(&walk, keep, &ended) == MUSE_OK && ended.stop == 2000);
    EXPECT(ended.label == ongoing.label && ended.start == ongoing.start);
    EXPECT(muse_classify(&pump, &answer) == MUSE_OK);
    printf("%s\n", pump_model.labels[answer.label]);
    return failed != 0;
}
