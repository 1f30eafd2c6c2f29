/* Solve a .sfm stream from standard input. In firmware, the bytes come from a UART's buffer instead. */
#include <stdio.h>

#include "starfold.h"
#include "starfold_index.h"

/* How far the stars may move from one frame to the next. */
#define REACH_PX 48

static uint64_t memory[(STARFOLD_MEMORY + 7) / 8];

int main(void) {
    starfold *decoder;
    if (starfold_open(&decoder, memory, sizeof memory, starfold_index, sizeof starfold_index) != STARFOLD_OPENED) {
        fputs("the index is damaged\n", stderr);
        return 2;
    }
    starfold_prior prior = {{1, 0, 0, 0}, REACH_PX};
    starfold_result result = {.reason = STARFOLD_BLANK};
    uint8_t bytes[256];
    for (size_t count; (count = fread(bytes, 1, sizeof bytes, stdin)) > 0;)
        for (size_t at = 0, taken; at < count; at += taken) {
            starfold_event event = starfold_read(decoder, bytes + at, count - at, &taken);
            if (event == STARFOLD_MORE) continue;
            if (event != STARFOLD_FRAME) {
                printf("packet refused: event %d\n", (int)event);
                continue;
            }
            const starfold_prior *near = result.reason == STARFOLD_SOLVED ? &prior : NULL;
            if (starfold_solve(decoder, near, STARFOLD_AMPLE_WORK, &result) != STARFOLD_SOLVED) {
                printf("frame %lu: no attitude: reason %d\n", (unsigned long)result.frame, (int)result.reason);
                continue;
            }
            printf("frame %lu: wxyz", (unsigned long)result.frame);
            for (int k = 0; k < 4; k++) {
                prior.quaternion[k] = result.quaternion[k];
                printf(" %+.8f", (double)result.quaternion[k]);
            }
            printf("\n");
        }
    return result.reason != STARFOLD_SOLVED;
}
