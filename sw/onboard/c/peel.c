/* Peel stars out of gated folds.
 *
 * Behind the gate a star leaves the same integers in every lane. Its tile is the one where the lanes agree,
 * whatever its shape, and taking it out uncovers the stars beneath. A streak's centroid is its star's place
 * in the middle of the exposure.
 */
#include "internal.h"

/* Later surveys find mostly the crumbs of earlier spots. The shares below were chosen on simulated frames, and
 * none of them is critical. */
enum { MOST_SURVEYS = 3 };
/* A spot's core, which picks its tile, is its pixels above this share of its peak. */
#define CORE 0.3f
/* Its skirt, below this share, is the likeliest part to hold another star, and is left out of its centroid. */
#define SKIRT 0.12f
/* Above this share a spot may rise again, as a streak's ridge or a ring does. Above the next it may be lopsided. */
#define RIDGE 0.4f
#define TOP 0.6f
/* Noise makes a pixel up to this many times brighter than its like. */
#define RIPPLE 1.07f
/* A tile is tried if the next lane has this share of the peak there. It is dropped at the first of these log
 * odds, and taken if it leads by the second. */
#define FAINTEST_COPY 0.4f
#define HOPELESS -5.0f
#define LEAST_LEAD 1.0f

/* For x and y from zero up. */
static inline float *bucket(const sf_lane *lane, int x, int y) {
    unsigned p = (unsigned)lane->p;
    return lane->sums + (unsigned)y % p * p + (unsigned)x % p;
}

/* What one lane holds at a pixel, or with no lane the least that they all do: no pixel is brighter than that. */
static inline float light_at(const starfold *d, const sf_lane *lane, int x, int y) {
    if (lane) return *bucket(lane, x + REACH * lane->p, y + REACH * lane->p);
    if ((unsigned)x >= (unsigned)d->index.width || (unsigned)y >= (unsigned)d->index.height) return 0;
    float least = *bucket(d->lanes, x, y);
    for (int k = 1; k < d->index.lanes; k++) least = sf_min(*bucket(&d->lanes[k], x, y), least);
    return least;
}

/* List the offsets that lie downhill from a peak and above a share of it, and return how many there are. */
static int flood(starfold *d, const sf_lane *lane, int x, int y, float share) {
    int8_t *xs = d->scratch.blob.x, *ys = d->scratch.blob.y;
    uint32_t *taken = d->scratch.blob.taken;
    int reach = REACH, count = 1;
    if (!sf_spend(d, 400)) return 0;
    for (int k = 0; k < d->index.lanes; k++)
        if (2 * reach >= d->lanes[k].p) reach = (d->lanes[k].p - 1) / 2;
    for (int k = 0; k < SPAN; k++) taken[k] = (uint32_t)(k == REACH) << REACH;
    xs[0] = ys[0] = 0;
    float(*light)[SPAN] = d->scratch.blob.light, peak = light[REACH][REACH] = light_at(d, lane, x, y);
    for (int k = 0; k < count; k++) {
        if (!sf_spend(d, 200 + 70 * (uint32_t)d->index.lanes)) return 0;
        float here = light[REACH + ys[k]][REACH + xs[k]];
        float ceiling = here > RIDGE * peak ? 1e38f : RIPPLE * here + 0.01f * peak;
        for (int side = 0; side < 4; side++) {
            int dx = xs[k] + (side == 0) - (side == 1), dy = ys[k] + (side == 2) - (side == 3);
            if (dx < -reach || dx > reach || dy < -reach || dy > reach || taken[REACH + dy] >> (REACH + dx) & 1)
                continue;
            float there = light_at(d, lane, x + dx, y + dy);
            if (!(there > share * peak && there <= ceiling)) continue;
            taken[REACH + dy] |= 1u << (REACH + dx);
            light[REACH + dy][REACH + dx] = there;
            xs[count] = (int8_t)dx, ys[count++] = (int8_t)dy;
        }
    }
    return count;
}

/* Roughly the log odds that the other lanes hold the same pixels as this one, over the core at (x, y). */
static float likeness(starfold *d, const sf_lane *lane, int x, int y, int count) {
    float score = 0, peak = *bucket(lane, x, y);
    for (int k = 0; k < count && score > HOPELESS && sf_spend(d, 10 + 45 * (uint32_t)d->index.lanes); k++) {
        int dx = d->scratch.blob.x[k], dy = d->scratch.blob.y[k];
        float here = d->scratch.blob.light[REACH + dy][REACH + dx];
        for (const sf_lane *other = d->lanes; other < d->lanes + d->index.lanes; other++) {
            if (other == lane) continue;
            float there = light_at(d, other, x + dx, y + dy);
            float apart = sf_abs(here - there) / (sf_max(here, there) + 0.15f * peak);
            score += here == there ? 3 : there <= 0 ? -2.5f : sf_max(1.5f - 7 * apart, -1.2f);
        }
    }
    /* The pixels of a large spot are far from independent. */
    return score / sf_sqrt(1 + (float)count / 8);
}

/* Move a lane's peak to the tile where the others repeat it best. Returns that tile's lead over the next. */
static float choose_tile(starfold *d, const sf_lane *lane, sf_peak *peak) {
    const sf_lane *next = lane == d->lanes ? lane + 1 : d->lanes;
    int count = flood(d, lane, peak->x, peak->y, CORE), p = lane->p, left = peak->x, top = peak->y;
    float least = FAINTEST_COPY * *bucket(lane, left, top), best = 0, second = 0;
    for (int y = top; y < d->index.height && sf_spend(d, (uint32_t)(50 + 16 * d->index.width / p)); y += p) {
        const float *row = bucket(next, 0, y);
        for (int x = left; x < d->index.width; x += p) {
            if (row[(unsigned)x % (unsigned)next->p] < least) continue;
            if (!sf_spend(d, 110)) return 0;
            float score = likeness(d, lane, x, y, count);
            second = sf_max(sf_min(score, best), second);
            if (score > best) best = score, peak->x = x, peak->y = y;
        }
    }
    return best - second;
}

/* The moments of the flooded spot's light above a level, with its place as an offset from its peak. */
static sf_candidate moments(const starfold *d, int count, float level) {
    sf_candidate s = {.flux = 0};
    float weight = 1e-20f;
    for (int k = 0; k < count; k++) {
        int dx = d->scratch.blob.x[k], dy = d->scratch.blob.y[k];
        float light = d->scratch.blob.light[REACH + dy][REACH + dx], w = light - level;
        s.flux += light;
        if (w <= 0) continue;
        weight += w, s.x += w * (float)dx, s.y += w * (float)dy;
        s.xx += w * (float)(dx * dx), s.yy += w * (float)(dy * dy), s.xy += w * (float)(dx * dy);
    }
    s.x /= weight, s.y /= weight;
    s.xx = s.xx / weight - s.x * s.x, s.yy = s.yy / weight - s.y * s.y, s.xy = s.xy / weight - s.x * s.y;
    return s;
}

/* The most light in the four pixels from an offset on. */
static float most_near(const starfold *d, int dx, int dy) {
    float most = 0;
    for (unsigned y = (unsigned)(REACH + dy), k = 0; k < 4; y += k++ % 2) {
        unsigned x = (unsigned)(REACH + dx) + k % 2;
        if (x < SPAN && y < SPAN && d->scratch.blob.taken[y] >> x & 1) most = sf_max(d->scratch.blob.light[y][x], most);
    }
    return most;
}

/* Take the spot at a pixel out of every lane, and describe it. Where every lane has another star on it, the
 * least of them is still too much. That shows as light that has no match on the spot's other side, and stays. */
static sf_candidate lift(starfold *d, int x, int y) {
    int count = flood(d, NULL, x, y, 0);
    if (!sf_spend(d, (uint32_t)(300 + count * (200 + 20 * d->index.lanes)))) count = 0;
    float peak = d->scratch.blob.light[REACH][REACH];
    sf_candidate core = moments(d, count, CORE * peak);
    int mirror_x = sf_floor(2 * core.x), mirror_y = sf_floor(2 * core.y);
    for (int k = 0; k < count; k++) {
        int dx = d->scratch.blob.x[k], dy = d->scratch.blob.y[k];
        float *light = &d->scratch.blob.light[REACH + dy][REACH + dx];
        if (*light < TOP * peak) *light = sf_min(*light, RIPPLE * most_near(d, mirror_x - dx, mirror_y - dy));
        for (int lane = 0; lane < d->index.lanes; lane++) *bucket(&d->lanes[lane], x + dx, y + dy) -= *light;
    }
    sf_candidate s = moments(d, count, SKIRT * peak);
    s.doubt = sf_norm2(s.x - core.x, s.y - core.y);
    s.x += (float)x, s.y += (float)y;
    return s;
}

/* Add a spot to the list. One that touches an earlier one is a piece of the same streak or ring. */
static void keep(starfold *d, const sf_candidate *piece) {
    for (sf_candidate *s = d->candidates; s < d->candidates + d->candidate_count; s++) {
        float dx = piece->x - s->x, dy = piece->y - s->y, apart2 = sf_norm2(dx, dy);
        if (apart2 > sf_square(3 * REACH) || !sf_spend(d, 150)) continue;
        /* An even streak ends 1.73 deviations from its middle. These are deviations times the distance. */
        float one = sf_sqrt(sf_abs(s->xx * dx * dx + 2 * s->xy * dx * dy + s->yy * dy * dy));
        float two = sf_sqrt(sf_abs(piece->xx * dx * dx + 2 * piece->xy * dx * dy + piece->yy * dy * dy));
        if (apart2 > 1.73f * (one + two) + 1.5f * sf_sqrt(apart2)) continue;
        float share = piece->flux / (piece->flux + s->flux), between = share * (1 - share);
        s->xx += share * (piece->xx - s->xx) + between * dx * dx;
        s->yy += share * (piece->yy - s->yy) + between * dy * dy;
        s->xy += share * (piece->xy - s->xy) + between * dx * dy;
        s->x += share * dx, s->y += share * dy, s->flux += piece->flux;
        return;
    }
    d->candidates[d->candidate_count++] = *piece;
}

/* List a lane's highest peaks, by the light in each and beside it. */
static void survey(starfold *d, const sf_lane *lane) {
    int p = lane->p;
    float least = 0.25f * d->grain;
    d->peak_count = 0;
    for (int y = 0; y < p && sf_spend(d, 60 + 10 * (uint32_t)p); y++) {
        const float *row = lane->sums + y * p, *up = bucket(lane, 0, y + p - 1), *down = bucket(lane, 0, y + 1);
        for (int x = 0; x < p; x++) {
            float here = row[x];
            if (here <= least || !sf_spend(d, 90) || here <= up[x] || here < down[x]) continue;
            float before = row[x ? x - 1 : p - 1], after = row[x + 1 < p ? x + 1 : 0];
            if (here <= before || here < after) continue;
            sf_keep_peak(d, MOST_PEAKS, here + before + after + up[x] + down[x], x, y);
            if (d->peak_count == MOST_PEAKS) least = sf_max(d->peaks[MOST_PEAKS - 1].height / 5, least);
        }
    }
}

/* Peel until there are `most` candidates. The lanes take turns: a blend in one is two spots in the next. */
void sf_peel(starfold *d, int most) {
    while (d->candidate_count < most && d->surveys < (d->tracking ? 1 : MOST_SURVEYS)) {
        const sf_lane *lane = &d->lanes[d->surveys++ % d->index.lanes];
        survey(d, lane);
        for (int k = 0; k < d->peak_count && d->candidate_count < most; k++) {
            sf_peak peak = d->peaks[k];
            if (!sf_spend(d, 400 + 18 * (uint32_t)d->candidate_count)) return;
            /* It may have gone with an earlier spot. */
            if (*bucket(lane, peak.x, peak.y) < peak.height / 10) continue;
            float lead = choose_tile(d, lane, &peak);
            if (!(lead > LEAST_LEAD)) continue;
            sf_candidate spot = lift(d, peak.x, peak.y);
            spot.lead = lead;
            if (spot.flux > 0) keep(d, &spot);
        }
    }
}
