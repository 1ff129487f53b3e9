/* Runs the self-test of the model `device`, and then the rows in rows.bin. Prints a name and some
 * numbers on each line, through the emulator. It has no heap, and no start-up code but its own.
 *
 * rows.bin holds doubles: for each case or stretch its number of rows and the rows, and then a 0.
 */
#include "device.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TICKS_LEFT REGISTER(0xE000E018)
enum { TICK_MASK = 0xFFFFFF, PAINTED_WORDS = 4096, PAINT = 0x5AFE5AFE };
enum { WRITE_TEXT = 0x04, EXIT = 0x18, SUCCESS = 0x20026, FAILURE = 0x20023 };

__asm__(".section .rodata.rows\n.balign 8\nrows: .incbin \"rows.bin\"\n.previous");
extern const double rows[];
extern uint32_t stack_top;

static unsigned char scratch[DEVICE_SCRATCH_BYTES];
static muse_run run;
static uint32_t started, longest;
static uint64_t spent;

static void ask_emulator(uint32_t request, uintptr_t argument) {
    register uint32_t r0 __asm__("r0") = request;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(const char *text) { ask_emulator(WRITE_TEXT, (uintptr_t)text); }

static void report(const char *name, uint64_t number) {
    char digits[22], *first = digits + sizeof digits;
    *--first = '\0';
    do *--first = (char)('0' + number % 10);
    while (number /= 10);
    *--first = ' ';
    print(name);
    print(first);
}

static void fail(void) { ask_emulator(EXIT, FAILURE); }

static void check(muse_status status) {
    if (status == MUSE_OK) return;
    print(muse_message(status));
    fail();
}

static void start_clock(void) { started = TICKS_LEFT; }

static uint32_t stop_clock(void) {
    uint32_t ticks = (started - TICKS_LEFT) & TICK_MASK;
    spent += ticks;
    if (ticks > longest) longest = ticks;
    return ticks;
}

#define TIMED(call) (start_clock(), check(call), (void)stop_clock())

#if DEVICE_IS_SCANNER
static void report_event(const muse_event *event, void *user) {
    (void)user;
    report("\nanswer", (uint64_t)event->label);
    report("", event->start);
    report("", event->stop);
}

static void take_row(const double *row) {
    TIMED(muse_push(&run, row, DEVICE_CHANNELS, report_event, NULL));
}

static void end_rows(void) { check(muse_close(&run, report_event, NULL)); }
#else
static void take_row(const double *row) { TIMED(muse_add(&run, row, DEVICE_CHANNELS)); }

static void end_rows(void) {
#if DEVICE_IS_REGRESSOR
    union {
        double value;
        uint64_t bits;
    } answer;
    TIMED(muse_predict(&run, &answer.value));
    report("\nvalue", answer.bits);
#else
    muse_answer answer;
    TIMED(muse_classify(&run, &answer));
    report("\nanswer", (uint64_t)answer.label);
#endif
}
#endif

static __attribute__((noinline)) void run_model(void) {
    check(muse_self_test(&device_model, scratch, sizeof scratch));
    report("\nself_test_passed", 1);
    check(muse_start(&run, &device_model, scratch, sizeof scratch));
    for (const double *next = rows; *next != 0; end_rows()) {
        for (uint32_t n = (uint32_t)*next++; n; n--, next += DEVICE_CHANNELS) take_row(next);
    }
    report("\nticks", spent);
    report("\nlongest_ticks", longest);
}

void reset(void) {
    REGISTER(0xE000ED88) |= 0xFu << 20; /* Turns on the floating-point unit. */
    __asm__ volatile("dsb\nisb");
    REGISTER(0xE000E014) = TICK_MASK; /* SysTick counts down from here, by the core's clock. */
    REGISTER(0xE000E010) = 5;

    uint32_t turns = 1000000;
    start_clock();
    __asm__ volatile("1: subs %0, #1\nbne 1b" : "+r"(turns) : : "cc");
    report("ticks_of_two_million", stop_clock());
    spent = longest = 0;

    volatile uint32_t *top, *lowest;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (lowest = top - PAINTED_WORDS; lowest < top; lowest++) *lowest = PAINT;
    run_model();
    for (lowest = top - PAINTED_WORDS; *lowest == PAINT;) lowest++;
    report("\nstack", 4 * (uint64_t)(top - lowest));
    ask_emulator(EXIT, SUCCESS);
}

static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors __attribute__((used, section(".vectors"))) = {
    &stack_top, {reset, fail, fail, fail, fail, fail}};
