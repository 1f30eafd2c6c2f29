/* Set a decoder up, and run a frame through the steps. */
#include "internal.h"

/* Fewer spots than this cannot be told from chance. */
#define FEWEST_SPOTS 5

typedef char state_fits_its_stated_size[sizeof(struct starfold) <= STARFOLD_STATE_BYTES ? 1 : -1];

starfold_status starfold_open(starfold **decoder, void *memory, size_t memory_bytes, const uint8_t *index,
                              size_t index_bytes) {
    starfold *d = memory;
    int moduli[STARFOLD_MOST_LANES];
    *decoder = NULL;
    if (!memory || (uintptr_t)memory % 8 || memory_bytes < STARFOLD_STATE_BYTES) return STARFOLD_MEMORY_UNFIT;
    uint8_t *bytes = memory;
    for (size_t k = 0; k < sizeof *d; k++) bytes[k] = 0;
    starfold_status status = sf_index_open(&d->index, moduli, index, index_bytes);
    if (status != STARFOLD_OPENED) return status;
    size_t sums = 0;
    for (int k = 0; k < d->index.lanes; k++) {
        size_t start = STARFOLD_MEMORY_BYTES(sums, d->index.gated), count = (size_t)(moduli[k] * moduli[k]);
        sums += count;
        if (memory_bytes < STARFOLD_MEMORY_BYTES(sums, d->index.gated)) return STARFOLD_MEMORY_UNFIT;
        d->lanes[k].p = moduli[k];
        d->lanes[k].sums = (float *)(void *)(bytes + start);
        d->lanes[k].levels = bytes + start + 4 * count;
        for (size_t bucket = 0; bucket < count; bucket++) d->lanes[k].sums[bucket] = 0;
    }
    sf_reader_reset(&d->reader);
    *decoder = d;
    return STARFOLD_OPENED;
}

float *starfold_fold(starfold *d, unsigned lane) {
    if (lane >= (unsigned)d->index.lanes) return NULL;
    sf_reader_reset(&d->reader);
    d->waiting = true;
    d->frame = d->ticks = 0;
    return d->lanes[lane].sums;
}

static bool is_usable(const starfold_prior *prior) {
    const float *q = prior->quaternion;
    float length2 = sf_norm2(q[0], q[1]) + sf_norm2(q[2], q[3]);
    return length2 > 0.5f && length2 < 2 && prior->reach_px >= 0;
}

static starfold_reason decode(starfold *d, const starfold_prior *prior) {
    starfold_reason reason = sf_clean(d);
    if (reason != STARFOLD_SOLVED) return reason;
    sf_spot(d);
    d->candidate_count = d->surveys = 0;
    d->proposals = d->refusals = 0;
    d->refusal = STARFOLD_NO_MATCH;
    d->tracking = prior;
    if (prior) {
        sf_candidates(d);
        if (sf_track(d, prior)) return STARFOLD_SOLVED;
    }
    d->tracking = false, d->refusals = 0;
    sf_candidates(d);
    if (d->candidate_count >= FEWEST_SPOTS) return sf_search(d) ? STARFOLD_SOLVED : d->refusal;
    return d->index.gated && d->peak_count == MOST_PEAKS ? STARFOLD_CROWDED : STARFOLD_FEW_STARS;
}

starfold_reason starfold_solve(starfold *d, const starfold_prior *prior, uint32_t budget, starfold_result *result) {
    starfold_reason reason = STARFOLD_BAD_INPUT;
    d->result = (starfold_result){0};
    d->work_left = budget;
    d->exhausted = false;
    if (d->waiting && (!prior || is_usable(prior))) {
        d->waiting = false;
        reason = sf_spend(d, STARFOLD_LEAST_WORK) ? decode(d, prior) : STARFOLD_TIME_LIMIT;
        /* An earlier refusal says more than that the rest of the search was cut short. */
        if (d->exhausted && reason < STARFOLD_AMBIGUOUS) reason = STARFOLD_TIME_LIMIT;
    }
    d->solved = reason == STARFOLD_SOLVED;
    *result = d->solved ? d->result : (starfold_result){0};
    result->reason = reason;
    result->tracked = d->solved && d->tracking;
    result->frame = d->frame, result->ticks = d->ticks;
    result->work = budget - d->work_left;
    return reason;
}

unsigned starfold_stars(const starfold *d, starfold_star *stars, unsigned most) {
    unsigned count = 0;
    for (int k = 0; d->solved && k < d->star_count && count < most; k++)
        if (d->sightings[k].weight > 0.5f)
            stars[count++] = (starfold_star){d->stars[k].x, d->stars[k].y, d->sightings[k].flux, d->stars[k].number};
    return count;
}
