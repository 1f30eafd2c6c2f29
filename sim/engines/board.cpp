// Drives a board's pins: the system clock, a DVP camera on a clock of its own, and both wires of the UART.
#include <algorithm>
#include <cstdint>
#include <vector>

#include "Vtop.h"

namespace {

// Sends one frame at a time, each after its vertical blanking, and idles in between.
struct Camera {
    std::vector<uint16_t> pixels;
    int width = 0, height = 0, line_gap = 0, frame_gap = 0;
    int x = 0, y = 0;

    bool busy() const { return y < height; }

    void advance(Vtop& top) {
        top.vsync = !busy() || y < 0;
        top.href = !top.vsync && x >= line_gap;
        if (top.href) top.data = pixels[size_t(y) * width + x - line_gap];
        if (busy() && ++x == line_gap + width) x = 0, ++y;
    }
};

// Times are in system clocks.
struct Board {
    struct OneThread : VerilatedContext {
        OneThread() { threads(1); }
    } context;
    Vtop top{&context};
    Camera camera;
    double bit_time = 0, pclk_half_period = 0, next_pclk_edge = 0;
    uint64_t now = 0;
    double next_sample = 0;
    int bits_sampled = -1;
    unsigned shifter = 0;
    std::vector<uint8_t> received;

    void cycle() {
        if (pclk_half_period > 0) {
            for (; next_pclk_edge <= now; next_pclk_edge += pclk_half_period) {
                top.pclk = !top.pclk;
                if (!top.pclk) camera.advance(top);
                top.eval();
            }
        }
        top.clk = 0;
        top.eval();
        top.clk = 1;
        top.eval();
        listen();
        ++now;
    }

    void listen() {
        if (bits_sampled < 0) {
            if (!top.tx) bits_sampled = 0, shifter = 0, next_sample = now + 1.5 * bit_time - 1;
        } else if (now >= next_sample) {
            if (bits_sampled < 8) {
                shifter |= unsigned(top.tx) << bits_sampled++;
                next_sample += bit_time;
            } else {
                if (top.tx) received.push_back(shifter);
                bits_sampled = -1;
            }
        }
    }
};

}  // namespace

extern "C" {

// A pclk_period of zero leaves the camera's clock stopped.
Board* board_open(double bit_time, double pclk_period) {
    Board* board = new Board;
    board->bit_time = bit_time;
    board->pclk_half_period = pclk_period / 2;
    board->top.rx = 1;
    board->top.rst = 1;
    for (int i = 0; i < 8; ++i) board->cycle();
    board->top.rst = 0;
    board->bits_sampled = -1;
    return board;
}

void board_close(Board* board) { delete board; }

int board_camera_busy(Board* board) { return board->camera.busy(); }

void board_show(Board* board, const uint16_t* pixels, int width, int height, int line_gap, int frame_gap) {
    board->camera = {{pixels, pixels + size_t(width) * height}, width, height, line_gap, frame_gap, 0, -frame_gap};
}

// Sends the bytes, idles for the cycles or until the camera ends a frame, and returns the time.
uint64_t board_run(Board* board, const uint8_t* bytes, size_t count, uint64_t cycles) {
    double until = board->now;
    for (size_t i = 0; i < count; ++i) {
        for (unsigned bits = 0x200 | bytes[i] << 1; bits; bits >>= 1) {
            board->top.rx = bits & 1;
            for (until += board->bit_time; board->now < until;) board->cycle();
        }
    }
    const bool was_busy = board->camera.busy();
    while (cycles-- && board->camera.busy() == was_busy) board->cycle();
    return board->now;
}

size_t board_waiting(Board* board) { return board->received.size(); }

void board_take(Board* board, uint8_t* bytes, size_t count) {
    auto first = board->received.begin();
    std::copy(first, first + count, bytes);
    board->received.erase(first, first + count);
}
}
