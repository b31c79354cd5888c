/* A librtlsdr for the real rtl_sdr, rtl_tcp and rtl_biast to run on. */
#include <rtl-sdr.h>
#include <string.h>

#include "air.h"

static volatile int cancelled;
static double asked_hz, ppm;

uint32_t rtlsdr_get_device_count(void) { return !air_is("unplugged"); }
const char *rtlsdr_get_device_name(uint32_t index) { return "Stand-in"; }
enum rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *device) { return RTLSDR_TUNER_R820T; }
int rtlsdr_close(rtlsdr_dev_t *device) { return air_log("close"); }
int rtlsdr_reset_buffer(rtlsdr_dev_t *device) { return 0; }
int rtlsdr_set_agc_mode(rtlsdr_dev_t *device, int on) { return air_log("agc %d", on); }
int rtlsdr_set_bias_tee(rtlsdr_dev_t *device, int on) { return air_log("bias %d", on); }
int rtlsdr_set_bias_tee_gpio(rtlsdr_dev_t *device, int pin, int on) { return pin ? -1 : air_log("bias %d", on); }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev_t *device, int manual) { return air_log("manual %d", manual); }
int rtlsdr_set_tuner_gain(rtlsdr_dev_t *device, int tenths) { return air_log("gain %g", air.gain_db = tenths / 10.0); }
int rtlsdr_cancel_async(rtlsdr_dev_t *device) { return cancelled = 1, 0; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "Stand-in"), strcpy(product, "RTL2838"), strcpy(serial, "ROOF");
    return 0;
}

int rtlsdr_open(rtlsdr_dev_t **device, uint32_t index) {
    if (air_is("busy")) return fprintf(stderr, "usb_claim_interface error -6\n"), -6;
    air_open();
    *device = (rtlsdr_dev_t *)&air;
    return 0;
}

int rtlsdr_get_tuner_gains(rtlsdr_dev_t *device, int *gains) {
    static const int steps[] = {0, 144, 297, 402, 496};
    if (gains) memcpy(gains, steps, sizeof steps);
    return 5;
}

/* Tuning takes a while, and meanwhile the old channel streams on. */
int rtlsdr_set_center_freq(rtlsdr_dev_t *device, uint32_t hz) {
    if (hz < 24e6 || hz > 1766e6) return -1;
    usleep(150000);
    air.tuned_hz = (asked_hz = hz) / (1 + ppm * 1e-6);
    return air_log("frequency %u", hz);
}

int rtlsdr_set_freq_correction(rtlsdr_dev_t *device, int value) {
    air.tuned_hz = asked_hz / (1 + (ppm = value) * 1e-6);
    return air_log("ppm %d", value);
}

int rtlsdr_set_sample_rate(rtlsdr_dev_t *device, uint32_t hz) {
    if (hz <= 225000 || hz > 3200000 || (hz > 300000 && hz <= 900000)) return -22;
    return air_log("rate %.0f", air.rate_hz = hz);
}

int rtlsdr_read_async(rtlsdr_dev_t *device, rtlsdr_read_async_cb_t deliver, void *context, uint32_t n, uint32_t size) {
    static float iq[262144];
    static unsigned char bytes[262144];
    size = size ? size : sizeof bytes;
    air_start();
    for (cancelled = 0; !cancelled;) {
        if (air_is("unplugged")) return -4;
        air_loses();
        air_hear(iq, size / 2);
        for (uint32_t k = 0; k < size; k++) bytes[k] = iq[k] * 127.5f + 128;
        if (!air_is("stalled")) deliver(bytes, size, context);
    }
    return 0;
}
