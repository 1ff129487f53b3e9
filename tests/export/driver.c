/* Prints all that the model `m` makes of its input, which is doubles: for each case or stretch its
 * number of rows, and the rows. The scratch is dirty, unaligned and no larger than it must be. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "m.h"

static uint64_t n_pushed;

static void check(muse_status status) {
    if (status == MUSE_OK) return;
    fprintf(stderr, "%s\n", muse_message(status));
    exit(1);
}

static void print_event(const muse_event *event, void *user) {
    (void)user;
    printf("%" PRId32 " %" PRIu64 " %" PRIu64 " %" PRIu64 " %.9g\n", event->label, event->start,
           event->stop, n_pushed, (double)event->probability);
}

static void print_answer(muse_run *run) {
    muse_answer answer;
#if !M_IS_SCANNER && M_IS_REGRESSOR
    double value;
    if (muse_classify(run, &answer) != MUSE_ERROR_KIND) exit(1);
    check(muse_predict(run, &value));
    printf("%.17g\n", value);
    return;
#endif
    check(muse_classify(run, &answer));
    printf("%" PRId32 " %.9g", answer.label, (double)answer.familiarity);
    for (uint32_t k = 0; k < m_model.n_classes; k++) {
        printf(" %.9g", (double)answer.probabilities[k]);
    }
    printf("\n");
}

int main(int argc, char **argv) {
    size_t n_more = argc > 1 ? (size_t)atoi(argv[1]) : 0;
    size_t size = M_SCRATCH_BYTES + n_more * M_ROW_BYTES;
    unsigned char *room = (unsigned char *)malloc(size + 1);
    double n_rows, row[M_CHANNELS];
    muse_run run;
    memset(room, 0xFE, size + 1);
    memset(&run, 0xFE, sizeof run);
    check(muse_self_test(&m_model, room + 1, size));
    check(muse_start(&run, &m_model, room + 1, size));
    while (fread(&n_rows, sizeof n_rows, 1, stdin)) {
        for (; n_rows > 0 && fread(row, sizeof row, 1, stdin); n_rows--) {
            n_pushed++;
            check(M_IS_SCANNER ? muse_push(&run, row, M_CHANNELS, print_event, NULL)
                               : muse_add(&run, row, M_CHANNELS));
        }
        if (M_IS_SCANNER) {
            check(muse_close(&run, print_event, NULL));
        } else {
            print_answer(&run);
        }
    }
    free(room);
    return 0;
}
