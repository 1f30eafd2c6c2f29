/* A hook for Unicorn that counts the instructions of each block that it runs. In Python that would take a
 * hundred times as long. An instruction that an IT block skips is counted, since it takes its cycle too. */
#include <stdint.h>

typedef struct {
    uint64_t count;
    const uint8_t *widths; /* for each halfword of the code, the halfwords of an instruction that starts there */
    uint64_t halfwords;
} counter;

void count_block(void *engine, uint64_t address, uint32_t size, counter *c) {
    (void)engine;
    for (uint64_t at = address / 2; at < (address + size) / 2 && at < c->halfwords; at += c->widths[at]) c->count++;
}
