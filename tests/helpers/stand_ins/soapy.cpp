// A module for the real libSoapySDR: a receiver with two rates, which tunes in steps of 700 Hz.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.h>
#include <SoapySDR/Registry.hpp>
#include <stdexcept>

#include "air.h"

using namespace SoapySDR;
using std::string;

struct StandIn : Device {
    StandIn() {
        air_open();
        puts("drivers chatter on standard output");
        fflush(stdout);
    }
    ~StandIn() { air_log("close"); }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }
    std::vector<string> listAntennas(int, size_t) const override { return {"LOW", "HIGH"}; }
    void setAntenna(int, size_t, const string &name) override { air_log("antenna %s", name.c_str()); }
    std::vector<double> listSampleRates(int, size_t) const override { return {912e3, 2.5e6}; }
    void setSampleRate(int, size_t, double hz) override { air.rate_hz = air_is("other-rate") ? 768e3 : hz; }
    double getSampleRate(int, size_t) const override { return air.rate_hz; }
    RangeList getFrequencyRange(int, size_t) const override { return {Range(24e6, 1.8e9)}; }
    void setFrequency(int, size_t, double hz, const Kwargs &) override { air.tuned_hz = 700 * round(hz / 700); }
    double getFrequency(int, size_t) const override { return air.tuned_hz; }
    Range getGainRange(int, size_t) const override { return Range(0, 60); }
    void setGain(int, size_t, double db) override { air_log("gain %g", air.gain_db = db); }
    void writeSetting(const string &key, const string &value) override { air_log("%s %s", key.c_str(), value.c_str()); }
    void closeStream(Stream *) override { air_log("stop"); }
    int activateStream(Stream *, int, long long, size_t) override { return air_start(), 0; }
    int deactivateStream(Stream *, int, long long) override { return 0; }

    ArgInfoList getSettingInfo() const override {
        ArgInfoList settings(2);
        settings[0].key = "dither", settings[1].key = "biasT_ctrl";
        return settings;
    }

    Stream *setupStream(int, const string &format, const std::vector<size_t> &, const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        return (Stream *)this;
    }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &time_ns, long) override {
        if (air_is("unplugged")) return SOAPY_SDR_STREAM_ERROR;
        if (air_is("crash")) unlink(air_path("crash")), _exit(70);
        while (air_is("stalled")) usleep(10000);
        if (air_loses() && !air_is("stamps-only")) return SOAPY_SDR_OVERFLOW;
        flags = SOAPY_SDR_HAS_TIME, time_ns = llround(air.sample * 1e9 / air.rate_hz);
        size_t count = most < 4000 ? most : 4000;
        air_hear((float *)buffers[0], count);
        return count;
    }
};

static KwargsList find(const Kwargs &) { return air_is("unplugged") ? KwargsList() : KwargsList(1); }

static Device *make(const Kwargs &) {
    if (air_is("unplugged")) throw std::runtime_error("no device found");
    return new StandIn();
}

static Registry entry("standin", find, make, SOAPY_SDR_ABI_VERSION);
