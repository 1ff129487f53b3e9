/* Just enough of a board for the manual's sketch. The sensor is standard input. */
#include <cstdio>
#include <cstdlib>

static struct {
    void begin(long) {}
    void println(const char *text) { std::puts(text); }
} Serial;

static unsigned long micros() {
    static unsigned long now;
    return now += 7000;
}

static void read_sensor(double *row) {
    if (std::scanf("%lf,%lf,%lf", row, row + 1, row + 2) != 3) std::exit(0);
}

void setup();
void loop();

int main() {
    for (setup();;) loop();
}
