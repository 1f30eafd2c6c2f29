/* Read a .sfm stream. The sums go straight into the folds, so no packet is ever held whole. */
#include "internal.h"

enum { END = 0xC0, ESC = 0xDB, ESC_END = 0xDC, ESC_ESC = 0xDD, CRC_BYTES = 4, PLAIN = 1, TAGGED = 2 };
/* Offsets in the header. */
enum { VERSION = 3, WIDTH, HEIGHT = 6, BITS = 8, WORD_BYTES, LANES, GATE, THRESHOLD, FRAME = 14, FAULTS = 20 };
/* Each kind of gate has two values: an odd one for its own threshold, and the next for a given one. */
enum { LAST_GATE = 4 };

void sf_reader_reset(sf_reader *reader) { *reader = (sf_reader){.crc = SF_CRC_START}; }

static bool is_packet(const sf_reader *r) { return r->head[0] == 'S' && r->head[1] == 'F' && r->head[2] == 'M'; }

static uint32_t header_bytes(const starfold *d) {
    return (uint32_t)(HEADER_BYTES + 2 * d->index.lanes + (d->reader.head[VERSION] == TAGGED ? TAG_BYTES : 0));
}

/* How many pixels along a side of this size fold onto place k. */
static uint32_t share_of(int size, int p, int k) { return (uint32_t)((size - k + p - 1) / p); }

static bool header_is_ours(const starfold *d) {
    const sf_index *index = &d->index;
    const uint8_t *head = d->reader.head;
    bool ours = is_packet(&d->reader) && (head[VERSION] == PLAIN || head[VERSION] == TAGGED) &&
                head[LANES] == index->lanes && sf_u16(head + WIDTH) == (uint32_t)index->width &&
                sf_u16(head + HEIGHT) == (uint32_t)index->height && head[GATE] <= LAST_GATE &&
                (head[GATE] != 0) == index->gated;
    for (int lane = 0; lane < index->lanes; lane++)
        ours = ours && sf_u16(head + HEADER_BYTES + 2 * lane) == (uint32_t)d->lanes[lane].p;
    return ours;
}

static bool header_is_sound(const starfold *d) {
    const uint8_t *head = d->reader.head;
    uint32_t tiles = 1, bits = head[BITS];
    for (int lane = 0; lane < d->index.lanes; lane++) {
        int p = d->lanes[lane].p;
        uint32_t most = share_of(d->index.width, p, 0) * share_of(d->index.height, p, 0);
        if (most > tiles) tiles = most;
    }
    for (tiles--; tiles; tiles >>= 1) bits++;
    bool has_threshold = head[GATE] && head[GATE] % 2 == 0;
    return head[BITS] >= 8 && head[BITS] <= 16 && head[WORD_BYTES] == (bits + 7) / 8 &&
           has_threshold == (sf_u16(head + THRESHOLD) > 0);
}

static void take_header(starfold *d, uint32_t byte) {
    sf_reader *r = &d->reader;
    r->head[r->length++] = (uint8_t)byte;
    if (r->length < header_bytes(d) || !header_is_ours(d)) return;
    r->ours = header_is_sound(d);
    r->broken |= !r->ours;
    if (r->ours) d->waiting = false;
}

static void take_sum(starfold *d, uint64_t sum) {
    sf_reader *r = &d->reader;
    const sf_lane *lane = &d->lanes[r->lane];
    int p = lane->p;
    uint32_t pixels = share_of(d->index.height, p, r->bucket / p) * share_of(d->index.width, p, r->bucket % p);
    r->impossible |= sum > (uint64_t)pixels * ((1u << r->head[BITS]) - 1);
    r->totals[r->lane] += (uint32_t)sum;
    lane->sums[r->bucket] = (float)(uint32_t)sum + 4294967296.0f * (float)(uint32_t)(sum >> 32);
    if (++r->bucket == p * p) r->bucket = 0, r->lane++;
}

/* Whether any of a word's bytes is this one: taking 1 from a zero byte is what borrows into its top bit. */
static inline bool holds(uint32_t word, uint32_t byte) {
    word ^= byte * 0x01010101u;
    return (word - 0x01010101u) & ~word & 0x80808080u;
}

/* The quick way, for the sums that lie whole in these bytes with nothing escaped, that any bucket can reach,
 * and that do not end their lane. Returns where it stopped. */
static const uint8_t *take_plain_sums(starfold *d, const uint8_t *at, const uint8_t *end) {
    sf_reader *r = &d->reader;
    int size = r->head[WORD_BYTES], p = d->lanes[r->lane].p, bucket = r->bucket;
    uint32_t crc = r->crc, total = 0;
    uint32_t most = (uint32_t)((d->index.width / p) * (d->index.height / p)) * ((1u << r->head[BITS]) - 1);
    for (float *sums = d->lanes[r->lane].sums; size <= 4 && end - at >= 4 && bucket < p * p - 1; at += size) {
        uint32_t sum = sf_u32(at) & 0xFFFFFFFFu >> (32 - 8 * size);
        if (sum > most || holds(sum, END) || holds(sum, ESC)) break;
        crc ^= sum;
        for (int k = 0; k < size; k++) crc = sf_crc(crc, 0);
        sums[bucket++] = (float)sum, total += sum;
    }
    r->crc = crc, r->bucket = bucket, r->totals[r->lane] += total;
    return at;
}

static void take_byte(starfold *d, uint32_t byte) {
    sf_reader *r = &d->reader;
    r->crc = sf_crc(r->crc, byte);
    if (r->length < header_bytes(d)) {
        take_header(d, byte);
    } else if (r->ours && r->lane < d->index.lanes) {
        *(r->byte < 4 ? &r->low : &r->high) |= byte << 8 * (r->byte % 4);
        if (++r->byte < r->head[WORD_BYTES]) return;
        take_sum(d, (uint64_t)r->high << 32 | r->low);
        r->low = r->high = 0, r->byte = 0;
    } else if (r->byte <= CRC_BYTES) {
        r->byte++;
    }
}

static starfold_event finish(starfold *d) {
    const sf_reader *r = &d->reader;
    if (r->broken || r->escaped || (r->length && r->crc != SF_CRC_SOUND)) return STARFOLD_DAMAGED;
    /* Between packets there may be nothing, or a sound record of another kind, such as a board's reply. */
    if (!is_packet(r)) return STARFOLD_MORE;
    if (!r->ours) return STARFOLD_OTHER_CAMERA;
    if (r->lane < d->index.lanes || r->byte != CRC_BYTES) return STARFOLD_DAMAGED;
    if (r->head[FAULTS]) return STARFOLD_FLAGGED;
    for (int lane = 0; lane < d->index.lanes; lane++)
        if (r->impossible || r->totals[lane] != r->totals[0]) return STARFOLD_DAMAGED;
    d->waiting = true;
    d->frame = sf_u32(r->head + FRAME);
    d->ticks = r->head[VERSION] == TAGGED ? sf_u32(r->head + header_bytes(d) - TAG_BYTES) : 0;
    return STARFOLD_FRAME;
}

starfold_event starfold_read(starfold *d, const uint8_t *bytes, size_t count, size_t *taken) {
    sf_reader *r = &d->reader;
    starfold_event event = STARFOLD_MORE;
    size_t k = 0;
    while (k < count && event == STARFOLD_MORE) {
        uint32_t byte = bytes[k++];
        if (byte == END) {
            event = finish(d);
            sf_reader_reset(r);
        } else if (r->escaped) {
            r->escaped = false;
            r->broken |= byte != ESC_END && byte != ESC_ESC;
            take_byte(d, byte == ESC_END ? END : ESC);
        } else if (byte == ESC) {
            r->escaped = true;
        } else {
            take_byte(d, byte);
            if (r->ours && !r->byte && r->lane < d->index.lanes)
                k = (size_t)(take_plain_sums(d, bytes + k, bytes + count) - bytes);
        }
    }
    *taken = k;
    return event;
}
