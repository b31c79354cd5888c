/* A libusb with one RTL-SDR behind it, for any real librtlsdr to run on.
 *
 * It knows only the chips' registers. Where it is tuned, how fast it samples and its gain all follow from what the
 * driver writes to them. With a file `v4` it is a Blog V4 (an R828D, and an upconverter for HF); if not, a V3 (an R820T,
 * and HF led straight to the converter's Q input). While there is a file `hot`, its oscillator does not lock.
 * With a file `v4l` it only has the name of a Blog V4L.
 */
#include <libusb-1.0/libusb.h>
#include <string.h>

#include "air.h"

#define CRYSTAL_HZ 28.8e6
enum { DEMODULATOR = 0, SYSTEM = 2, I2C = 6, GPIO_OUT = 0x3001, EEPROM = 0xa0, MOST_TRANSFERS = 64 };

static uint8_t tuner[256], demodulator[16][258], gpio;
static double oscillator_hz; /* 0 if it is not locked */
static struct libusb_transfer *waiting[MOST_TRANSFERS];
static int waiting_count, cancelled_count, is_streaming, is_claimed;
static libusb_device *dongle[2] = {(libusb_device *)tuner};

int libusb_init(libusb_context **context) { return context ? *context = (libusb_context *)tuner, 0 : 0; }
void libusb_exit(libusb_context *context) {}
void libusb_free_device_list(libusb_device **list, int unref) {}
libusb_device *libusb_get_device(libusb_device_handle *handle) { return *dongle; }
void libusb_close(libusb_device_handle *handle) {}
int libusb_kernel_driver_active(libusb_device_handle *handle, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t length) { return NULL; }
struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    *list = dongle;
    return !air_is("unplugged");
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int room) {
    const char *texts[3][3] = {
        {"Realtek", "RTL2838UHIDIR", "ROOF"}, {"RTLSDRBlog", "Blog V4", "ROOF"}, {"RTLSDRBlog", "Blog V4L", "ROOF"}};
    return snprintf((char *)text, room, "%s", texts[air_is("v4l") ? 2 : air_is("v4")][index - 1]);
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (air_is("forbidden")) return LIBUSB_ERROR_ACCESS;
    return *handle = (libusb_device_handle *)tuner, 0;
}

int libusb_claim_interface(libusb_device_handle *handle, int interface) {
    if (air_is("busy") || is_claimed) return LIBUSB_ERROR_BUSY;
    air_open();
    return is_claimed = 1, 0;
}

int libusb_release_interface(libusb_device_handle *handle, int interface) { return is_claimed = 0, air_log("close"); }

/* The oscillator takes up its registers when the driver asks whether it has locked. Meanwhile the old channel goes on. */
static void lock(void) {
    double whole = 4 * (tuner[0x14] & 0x3f) + (tuner[0x14] >> 6) + 13;
    double part = tuner[0x12] & 0x08 ? 0 : (tuner[0x16] << 8 | tuner[0x15]) / 65536.0;
    double vco_hz = (tuner[0x10] & 0x10 ? 1 : 2) * CRYSTAL_HZ * (whole + part);
    if (is_streaming) usleep(100000);
    oscillator_hz = vco_hz > 1.75e9 && vco_hz < 3.6e9 && !air_is("hot") ? vco_hz / (2 << (tuner[0x10] >> 5)) : 0;
}

/* The tuner always reads from its first register, with the bits of each byte in reverse. */
static int talk_to_tuner(int is_write, unsigned char *data, int length) {
    if (is_write) return memcpy(tuner + data[0], data + 1, length - 1), length;
    if (length == 3) lock();
    uint8_t status[32] = {0x69, 0, oscillator_hz ? 0x02 : 0, 0, air_is("v4") ? 0x18 : 0x14};
    return memcpy(data, status, length), length;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned int timeout_ms) {
    int is_write = !(type & LIBUSB_ENDPOINT_IN), block = index >> 8;
    if (air_is("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    if (!is_write) memset(data, block == I2C && value == EEPROM ? 0xff : 0, length);
    if (block == I2C && value != EEPROM)
        return value == (air_is("v4") ? 0x74 : 0x34) ? talk_to_tuner(is_write, data, length) : LIBUSB_ERROR_PIPE;
    if (block == DEMODULATOR) {
        uint8_t *place = demodulator[index & 15] + (value >> 8);
        memcpy(is_write ? place : data, is_write ? data : place, length);
    } else if (block == SYSTEM && value == GPIO_OUT) {
        if (is_write && (gpio ^ *data) & 1) air_log("bias %d", *data & 1);
        *data = gpio = is_write ? *data : gpio;
    }
    return length;
}

static void set(const char *name, double *setting, double value) {
    if (*setting != value) air_log("%s %.9g", name, *setting = value);
}

static void follow_registers(void) {
    static const int lna[] = {0, 9, 22, 62, 100, 113, 144, 166, 192, 223, 249, 263, 282, 287, 322, 335};
    static const int mixer[] = {0, 5, 15, 25, 44, 53, 63, 88, 105, 115, 123, 139, 152, 158, 161, 153};
    const uint8_t *page = demodulator[1];
    uint32_t ratio = page[0x9f] << 24 | page[0xa0] << 16 | page[0xa1] << 8 | page[0xa2];
    double mixed_hz = (-((page[0x19] << 16) + (page[0x1a] << 8) + page[0x1b]) & 0x3fffff) * CRYSTAL_HZ / (1 << 22);
    int is_direct = demodulator[0][0x06] == 0x90, is_inverted = page[0x15] & 1, is_v4 = air_is("v4");
    double tuned_hz = oscillator_hz && is_inverted ? oscillator_hz - mixed_hz : 0;
    if (is_v4 && tuner[0x06] & 0x08) tuned_hz -= CRYSTAL_HZ;
    if (is_direct) tuned_hz = is_v4 || is_inverted ? 0 : mixed_hz;
    int is_fixed = tuner[0x05] & 0x10 && !is_direct;
    set("rate", &air.rate_hz, round(CRYSTAL_HZ * (1 << 22) / (ratio | (ratio & 0x08000000) << 1)));
    set("frequency", &air.tuned_hz, round(tuned_hz));
    set("gain", &air.gain_db, is_fixed ? (lna[tuner[0x05] & 15] + mixer[tuner[0x07] & 15]) / 10.0 : 30.01);
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    if (air_is("unplugged")) return LIBUSB_ERROR_NO_DEVICE;
    if (!is_streaming) air_start();
    is_streaming = 1, waiting[waiting_count++] = transfer;
    return 0;
}

static struct libusb_transfer *take(int place) {
    struct libusb_transfer *transfer = waiting[place];
    memmove(waiting + place, waiting + place + 1, (--waiting_count - place) * sizeof *waiting);
    return transfer;
}

/* Cancelled transfers go to the front. */
int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int place = cancelled_count; place < waiting_count; place++)
        if (waiting[place] == transfer) return waiting[place] = waiting[cancelled_count], waiting[cancelled_count++] = transfer, 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

void libusb_free_transfer(struct libusb_transfer *transfer) {
    waiting_count = cancelled_count = is_streaming = 0;
    free(transfer);
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *timeout, int *completed) {
    static float iq[1 << 18];
    if (!cancelled_count && !(timeout->tv_sec && waiting_count && !(completed && *completed))) return 0;
    if (cancelled_count || air_is("unplugged")) {
        struct libusb_transfer *transfer = take(0);
        transfer->status = cancelled_count ? cancelled_count--, LIBUSB_TRANSFER_CANCELLED : LIBUSB_TRANSFER_NO_DEVICE;
        return transfer->callback(transfer), 0;
    }
    follow_registers();
    air_loses();
    air_hear(iq, waiting[0]->length / 2);
    if (air_is("stalled")) return 0;
    struct libusb_transfer *transfer = take(0);
    for (int k = 0; k < transfer->length; k++) transfer->buffer[k] = iq[k] * 127.5f + 128;
    transfer->status = LIBUSB_TRANSFER_COMPLETED, transfer->actual_length = transfer->length;
    return transfer->callback(transfer), 0;
}
