// Clock pictures through a module with the ports of starfold_core. compiled.py defines GATE and calls this.

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "Vtop.h"

// The model's own step. Vtop::eval() wraps it in locks for threads, which would take a seventh of the time.
void Vtop___024root___eval(Vtop___024root* root);

namespace {

// By default a context starts an idle thread for each processor.
struct Context : VerilatedContext {
    Context() { threads(1); }
};

struct Bench {
    Context context;
    Vtop core{&context};
    size_t pixel_bits = 0, pixels_per_clock = 0, patience = 0;
    size_t clock = 0, unanswered = 0;
    std::vector<uint8_t> wire;

    // Every output is a register, so what is read before a tick is what that tick's handshake sees.
    void tick() {
        if (core.m_axis_tvalid && core.m_axis_tready) {
            wire.push_back(core.m_axis_tdata);
            unanswered -= core.m_axis_tlast;
        }
        core.clk = 0;
        Vtop___024root___eval(core.rootp);
        core.clk = 1;
        Vtop___024root___eval(core.rootp);
        clock++;
    }

    // Whatever type Verilator gives the port, its bytes are in little-endian order.
    void offer(const uint16_t* pixels, size_t count) {
        uint8_t beat[sizeof core.s_axis_tdata + 2] = {};
        for (size_t n = 0; n < count; n++) {
            size_t bit = n * pixel_bits;
            uint32_t shifted = uint32_t{pixels[n]} << bit % 8;
            for (size_t byte = 0; byte < 3; byte++) beat[bit / 8 + byte] |= shifted >> 8 * byte;
        }
        std::memcpy(&core.s_axis_tdata, beat, sizeof core.s_axis_tdata);
    }
};

}  // namespace

extern "C" {

// `patience` is how many clocks to wait for the core to take a beat, or to finish a packet.
Bench* bench_open(size_t pixel_bits, size_t pixels_per_clock, size_t patience, bool bypass, size_t threshold) {
    Bench* bench = new Bench;
    bench->pixel_bits = pixel_bits;
    bench->pixels_per_clock = pixels_per_clock;
    bench->patience = patience;
#if GATE
    bench->core.gate_bypass = bypass;
    bench->core.gate_threshold = threshold;
#endif
    bench->core.s_axis_tvalid = 0;
    bench->core.m_axis_tready = 0;
    bench->core.rst = 1;
    bench->core.clk = 0;
    bench->core.eval();  // The first call gives the registers their initial values.
    bench->tick();
    bench->core.rst = 0;
    bench->core.m_axis_tready = 1;
    return bench;
}

void bench_close(Bench* bench) { delete bench; }

size_t bench_clock(Bench* bench) { return bench->clock; }

// Send whole lines, which start a frame if `first`. Returns false if the core stopped taking them.
bool bench_send(Bench* bench, const uint16_t* pixels, size_t width, size_t lines, bool first) {
    Vtop& core = bench->core;
    bench->unanswered += first;
    core.s_axis_tvalid = 1;
    for (size_t y = 0; y < lines; y++, pixels += width) {
        for (size_t x = 0; x < width; x += bench->pixels_per_clock) {
            bool last = width - x <= bench->pixels_per_clock;
            bench->offer(pixels + x, last ? width - x : bench->pixels_per_clock);
            core.s_axis_tuser = first;
            core.s_axis_tlast = last;
            for (size_t waited = 0; !core.s_axis_tready; waited++) {
                if (waited == bench->patience) return false;
                bench->tick();
            }
            bench->tick();
            first = false;
        }
    }
    core.s_axis_tvalid = 0;
    return true;
}

// Wait for the last frame's packet. Returns all the bytes sent so far, and their count in `length`.
const uint8_t* bench_receive(Bench* bench, size_t* length) {
    for (size_t waited = 0; bench->unanswered && waited < bench->patience; waited++) bench->tick();
    *length = bench->wire.size();
    return bench->wire.data();
}
}
