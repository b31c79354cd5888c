/* A libhackrf for the real hackrf programs to run on. The file `plan` is the Opera Cake; with a file `pro` it is a Pro. */
#include <libhackrf/hackrf.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>

#include "air.h"

static hackrf_sample_block_cb_fn deliver;
static pthread_t thread;
static volatile int streaming, overruns;
static int lna_db, vga_db;

static int set_gain(void) { return air.gain_db = lna_db + vga_db - 6, 0; }

int hackrf_init() { return 0; }
int hackrf_exit() { return 0; }
int hackrf_close(hackrf_device *device) { return air_log("close"); }
int hackrf_is_streaming(hackrf_device *device) { return streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED; }
int hackrf_set_hw_sync_mode(hackrf_device *device, const uint8_t on) { return 0; }
int hackrf_set_amp_enable(hackrf_device *device, const uint8_t on) { return air_log("amp %d", on); }
int hackrf_set_antenna_enable(hackrf_device *device, const uint8_t on) { return air_log("bias %d", on); }
int hackrf_set_freq(hackrf_device *device, const uint64_t hz) { return air_log("frequency %.0f", air.tuned_hz = hz); }
int hackrf_set_sample_rate(hackrf_device *device, const double hz) { return air_log("rate %.0f", air.rate_hz = hz); }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) { return air_log("lna %d", lna_db = db), set_gain(); }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) { return air_log("vga %d", vga_db = db), set_gain(); }

const char *hackrf_error_name(enum hackrf_error code) {
    return code == HACKRF_ERROR_NOT_FOUND ? "HackRF not found" : "streaming stopped";
}

int hackrf_open_by_serial(const char *const serial, hackrf_device **device) {
    if (air_is("unplugged") || (serial && strcmp(serial, "c0ffee"))) return HACKRF_ERROR_NOT_FOUND;
    air_open();
    *device = (hackrf_device *)&air;
    return 0;
}

hackrf_device_list_t *hackrf_device_list() {
    static char *serials[] = {"0000000000000000000000000fc0ffee"};
    static hackrf_device_list_t list = {.serial_numbers = serials};
    return list.devicecount = !air_is("unplugged"), &list;
}

void hackrf_device_list_free(hackrf_device_list_t *list) {}
int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **device) { return 0; }
int hackrf_board_id_read(hackrf_device *device, uint8_t *id) { return *id = air_is("pro") ? 5 : 2, 0; }
int hackrf_version_string_read(hackrf_device *device, char *text, uint8_t room) { return HACKRF_ERROR_OTHER; }

int hackrf_get_m0_state(hackrf_device *device, hackrf_m0_state *state) {
    *state = (hackrf_m0_state){.num_shortfalls = overruns};
    return 0;
}

static void *stream(void *unused) {
    static float iq[262144];
    static int8_t bytes[262144];
    hackrf_transfer transfer = {.buffer = (uint8_t *)bytes, .valid_length = sizeof bytes};
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (air_start(); streaming && !air_is("unplugged");) {
        overruns += air_loses();
        air_hear(iq, sizeof bytes / 2);
        for (size_t k = 0; k < sizeof bytes; k++) bytes[k] = (int)(iq[k] * 127 + 128.5f) - 128;
        if (deliver(&transfer)) break;
    }
    streaming = 0;
    return NULL;
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) {
    FILE *plan = air_is("time-mode") ? fopen(air_path("plan"), "r") : NULL;
    while (plan && fscanf(plan, "%d %u", air.ports + air.slots, &air.dwell_samples) == 2) air.slots++;
    if (!air.slots) air.slots = air.dwell_samples = 1;
    deliver = callback, streaming = 1;
    return pthread_create(&thread, NULL, stream, NULL);
}

int hackrf_stop_rx(hackrf_device *device) {
    streaming = 0;
    pthread_join(thread, NULL);
    return air_log("stop");
}

int hackrf_get_operacake_boards(hackrf_device *device, uint8_t *boards) {
    memset(boards, HACKRF_OPERACAKE_ADDRESS_INVALID, HACKRF_OPERACAKE_MAX_BOARDS);
    if (!air_is("no-cake")) boards[0] = 0;
    return 0;
}

int hackrf_get_operacake_mode(hackrf_device *device, uint8_t address, enum operacake_switching_mode *mode) {
    return *mode = air_is("time-mode") ? OPERACAKE_MODE_TIME : OPERACAKE_MODE_MANUAL, 0;
}

int hackrf_set_operacake_mode(hackrf_device *device, uint8_t address, enum operacake_switching_mode mode) {
    if (mode == OPERACAKE_MODE_TIME) fclose(fopen(air_path("time-mode"), "w"));
    else unlink(air_path("time-mode"));
    return air_log("mode %d", mode);
}

int hackrf_set_operacake_dwell_times(hackrf_device *device, hackrf_operacake_dwell_time *times, uint8_t count) {
    FILE *plan = fopen(air_path("plan"), "w");
    for (int k = 0; k < count; k++) fprintf(plan, "%d %u\n", times[k].port, times[k].dwell);
    return fclose(plan);
}
