/* What the stand-in radios hear: FM transmitters, a ring of aerials and a switch, from first principles.
 *
 * The folder $AIR holds `scene` (the numbers that air_open reads) and `calls` (a log of what was asked of the
 * device). While it holds a file `unplugged` or `stalled` the device is so; a file `lose` costs it that many samples.
 * A file `louder` makes the transmitters that many decibels stronger.
 */
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static struct {
    double frequency_hz[2], bearing_deg[2], diameter_m, aerials, crystal_ppm, delay_samples;
    double stride;                     /* aerials from one slot of a free switch to the next */
    double rate_hz, tuned_hz, gain_db; /* as set; 30 dB is about right */
    double dwell_s;                    /* of a free switch with an all-off slot, or 0 for the plan below */
    int ports[16], slots;              /* an Opera Cake's */
    uint32_t dwell_samples;
    uint64_t sample;
    double due_s, phase;
} air;

static const char *air_path(const char *name) {
    static __thread char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("AIR"), name);
    return path;
}

static int air_is(const char *name) { return access(air_path(name), F_OK) == 0; }

static int air_log(const char *format, ...) {
    FILE *file = fopen(air_path("calls"), "a");
    va_list values;
    va_start(values, format);
    vfprintf(file, format, values);
    va_end(values);
    fputc('\n', file);
    fclose(file);
    return 0;
}

static void air_open(void) {
    FILE *file = fopen(air_path("scene"), "r");
    if (fscanf(file, "%lf %lf %lf %lf %lf %lf %lf %lf %lf %lf", air.frequency_hz, air.bearing_deg, air.frequency_hz + 1,
               air.bearing_deg + 1, &air.diameter_m, &air.aerials, &air.dwell_s, &air.crystal_ppm,
               &air.delay_samples, &air.stride) != 10)
        abort();
    fclose(file);
    air.gain_db = 30;
    air_log("open %d", getpid());
}

/* Whether samples have just been lost. The switch runs on meanwhile. */
static int air_loses(void) {
    unsigned long count;
    FILE *file = fopen(air_path("lose"), "r");
    if (!file) return 0;
    int lost = fscanf(file, "%lu", &count) == 1;
    fclose(file);
    if (!lost) return 0;
    unlink(air_path("lose"));
    air.sample += count;
    air.due_s += count / air.rate_hz;
    return 1;
}

static double air_louder_db(void) {
    double louder_db = 0;
    FILE *file = fopen(air_path("louder"), "r");
    if (!file) return 0;
    int is_read = fscanf(file, "%lf", &louder_db) == 1;
    fclose(file);
    return is_read ? louder_db : 0;
}

static double air_now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static void air_start(void) { air.sample = 0, air.due_s = air_now_s(); }

/* The next samples as I and Q within ±1, when the last of them is due. */
static void air_hear(float *iq, size_t count) {
    static uint32_t random = 1;
    double rate_hz = air.rate_hz, centre_hz = air.tuned_hz * (1 + air.crystal_ppm * 1e-6);
    int heard = fabs(air.frequency_hz[1] - centre_hz) < rate_hz / 2;
    double offset_hz = air.frequency_hz[heard] - centre_hz, gain = pow(10, (air.gain_db + air_louder_db() - 30) / 20);
    float re[9] = {0}, im[9] = {0};
    for (int k = 0; k < air.aerials && fabs(offset_hz) < rate_hz / 2; k++) {
        double radius = M_PI * air.diameter_m * air.frequency_hz[heard] / 299792458;
        double lead = radius * cos(air.bearing_deg[heard] * M_PI / 180 - 2 * M_PI * k / air.aerials);
        re[k] = 0.15 * gain * cos(lead), im[k] = 0.15 * gain * sin(lead);
    }
    /* A free switch is 90 ppm fast and starts anywhere. */
    double step = air.dwell_s ? 1.00009 / (air.dwell_s * rate_hz) : 1.0 / air.dwell_samples;
    int slots = air.dwell_s ? 9 : air.slots;
    for (size_t first = 0; first < count; first += 128) {
        double at = air.sample + first;
        double turn = 2 * M_PI * (offset_hz + 2000 * sin(2 * M_PI * 437 * at / rate_hz)) / rate_hz;
        double place = fmod((at - air.delay_samples) * step + (air.dwell_s ? 4.3 : 1000.0 * slots), slots);
        float c = cos(air.phase), s = sin(air.phase), turn_c = cos(turn), turn_s = sin(turn);
        size_t stop = first + 128 < count ? first + 128 : count;
        air.phase = fmod(air.phase + turn * (stop - first), 2 * M_PI);
        for (size_t n = first; n < stop; n++) {
            int slot = place, port = !air.dwell_s ? air.ports[slot] : slot < 8 ? slot * (int)air.stride % 8 : 8;
            float x = c * re[port] - s * im[port], y = c * im[port] + s * re[port], next = c * turn_c - s * turn_s;
            s = c * turn_s + s * turn_c, c = next;
            random = random * 1664525 + 1013904223;
            x += 0.05f + ((int)(random >> 24) - 127.5f) * 3e-4f; /* a DC spike, and noise */
            y += ((int)(random >> 16 & 255) - 127.5f) * 3e-4f;
            iq[2 * n] = x > 1 ? 1 : x < -1 ? -1 : x, iq[2 * n + 1] = y > 1 ? 1 : y < -1 ? -1 : y;
            if ((place += step) >= slots) place -= slots;
        }
    }
    air.sample += count;
    air.due_s += count / rate_hz;
    for (double wait_s; (wait_s = air.due_s - air_now_s()) > 0;) usleep(wait_s * 1e6);
}
