/* A sound card for the real ALSA: it records $AIR/sound (16-bit stereo at 48 kS/s) over and over, in real time. */
#define PIC
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <sys/timerfd.h>

#include "air.h"

static uint32_t sound[10 * 48000];
static size_t length;

static int start(snd_pcm_ioplug_t *card) { return air.due_s = air_now_s(), 0; }
static int stop(snd_pcm_ioplug_t *card) { return 0; }
static int release(snd_pcm_ioplug_t *card) { return close(card->poll_fd), free(card), air_log("close"); }

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *card) {
    if (card->state != SND_PCM_STATE_RUNNING) return 0;
    if (air_loses()) return -EPIPE;
    snd_pcm_uframes_t due = (air_now_s() - air.due_s) * 48000, full = card->appl_ptr + card->buffer_size - 1;
    return (due < full ? due : full) % card->buffer_size;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *card, const snd_pcm_channel_area_t *areas,
                                  snd_pcm_uframes_t first, snd_pcm_uframes_t count) {
    if (air_is("unplugged")) return -ENODEV;
    for (size_t n = 0; n < count; n++)
        ((uint32_t *)areas->addr)[first + n] = sound[(air.sample + card->appl_ptr + n) % length];
    return count;
}

static int woken(snd_pcm_ioplug_t *card, struct pollfd *polled, unsigned int count, unsigned short *events) {
    uint64_t ticks;
    *events = read(card->poll_fd, &ticks, sizeof ticks) > 0 ? POLLIN : 0;
    return 0;
}

static const snd_pcm_ioplug_callback_t calls = {
    .start = start, .stop = stop, .close = release, .pointer = pointer, .transfer = transfer, .poll_revents = woken};

SND_PCM_PLUGIN_DEFINE_FUNC(standin) {
    if (stream != SND_PCM_STREAM_CAPTURE || air_is("unplugged")) return -ENODEV;
    FILE *file = fopen(air_path("sound"), "r");
    length = fread(sound, sizeof *sound, sizeof sound / sizeof *sound, file);
    fclose(file);
    air_open();
    air.rate_hz = 48000;
    snd_pcm_ioplug_t *card = calloc(1, sizeof *card);
    *card = (snd_pcm_ioplug_t){.version = SND_PCM_IOPLUG_VERSION, .name = "stand-in", .callback = &calls};
    card->poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), card->poll_events = POLLIN;
    timerfd_settime(card->poll_fd, 0, &(struct itimerspec){{0, 10000000}, {0, 10000000}}, NULL);
    if (snd_pcm_ioplug_create(card, name, stream, mode) < 0) return -EINVAL;
    unsigned int access = SND_PCM_ACCESS_MMAP_INTERLEAVED, format = SND_PCM_FORMAT_S16_LE;
    unsigned int channels = strcmp(name, "mono") ? 2 : 1;
    snd_pcm_ioplug_set_param_list(card, SND_PCM_IOPLUG_HW_ACCESS, 1, &access);
    snd_pcm_ioplug_set_param_list(card, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_CHANNELS, channels, channels);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_RATE, 48000, 48000);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 256, 1 << 16);
    snd_pcm_ioplug_set_param_minmax(card, SND_PCM_IOPLUG_HW_PERIODS, 2, 64);
    *pcmp = card->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(standin);
