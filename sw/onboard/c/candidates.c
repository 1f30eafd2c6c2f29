/* Candidates: the spots that may be stars, at their places in the picture, the most promising first. */
#include "internal.h"

/* For tracking, and for a search: the spots that are peeled, and the peaks of each lane that are unfolded. */
enum { FEW_SPOTS = 30, MANY_SPOTS = 72, FEW_PEAKS = 4, MANY_PEAKS = 14 };
/* The brightest spots, the third longest of which is taken for the frame's streak. */
enum { TYPICAL = 7 };
/* A cluster of stars or a patch of clutter is about this many pixels in radius. */
#define CROWD_PX 40.0f
/* A round spot is as long as a line of the first of these. Lengths within the second are the same. */
#define ROUND_PX 3.0f
#define SAME_LENGTH_PX 0.3f
/* What a whole streak's centroid errs by, as a share of its length, and the least variance of any centroid. */
#define UNEVEN 0.015f
#define LEAST_VARIANCE 0.0002f

/* Keep a peak if it is among the `most` highest so far. */
void sf_keep_peak(starfold *d, int most, float height, int x, int y) {
    if ((d->peak_count == most && height <= d->peaks[most - 1].height) || !sf_spend(d, 30 + 14 * (uint32_t)most))
        return;
    int k = d->peak_count < most ? d->peak_count++ : most - 1;
    for (; k > 0 && d->peaks[k - 1].height < height; k--) d->peaks[k] = d->peaks[k - 1];
    d->peaks[k] = (sf_peak){height, x, y};
}

/* Half the difference between a spot's second moments along its longest axis and across it. */
static float elongation(const sf_candidate *spot) { return sf_sqrt(sf_norm2((spot->xx - spot->yy) / 2, spot->xy)); }

/* The length of the line that would smear a round spot into this one. */
float sf_length(const sf_candidate *spot) { return sf_sqrt(24 * elongation(spot)); }

/* A centroid errs by what the gate and the other stars in its buckets add to it or take from it. The numbers
 * are fitted to the errors of simulated stars, still and streaked. */
static void weigh_centroid(const starfold *d, sf_candidate *spot) {
    float half = elongation(spot), mean = (spot->xx + spot->yy) / 2 + 0.3f;
    float cosine = half > 0 ? sf_clamp((spot->xx - spot->yy) / 2 / half, -1, 1) : 1;
    float dx = sf_sqrt((1 + cosine) / 2), dy = sf_sqrt((1 - cosine) / 2) * (spot->xy < 0 ? -1 : 1);
    float share = sf_square(2.5f * d->grain / spot->flux), reach = 2 * sf_sqrt(mean + half);
    /* The picture's edge may have cut any part of it off. */
    if (!sf_inside(&d->index, spot->x - reach, spot->y - reach) ||
        !sf_inside(&d->index, spot->x + reach, spot->y + reach))
        share += 0.3f;
    /* A streak that is shorter than the others has lost an end, and a longer one has gained another star. */
    float odd = sf_sqrt(sf_norm2(sf_length(spot), ROUND_PX)) - sf_sqrt(sf_norm2(d->streak, ROUND_PX));
    odd = sf_max(sf_abs(odd) - SAME_LENGTH_PX, 0);
    float along = share * (mean + half) + spot->doubt + sf_norm2(odd / 2, UNEVEN * d->streak);
    float across = share * (mean - half) + spot->doubt / 2 + sf_square(0.04f * odd);
    spot->variance = (sf_ellipse){dx, dy, along + LEAST_VARIANCE, across + LEAST_VARIANCE};
    spot->error = sf_min(sf_sqrt(spot->variance.along + 0.02f), 2);
    spot->flux_error = 0.25f;
}

static void sort_by_promise(starfold *d) {
    sf_candidate *list = d->candidates;
    for (int k = 0; k < d->candidate_count && sf_spend(d, 200 + 12 * (uint32_t)d->candidate_count); k++) {
        int best = k;
        for (int j = k + 1; j < d->candidate_count; j++)
            if (list[j].promise > list[best].promise) best = j;
        sf_candidate first = list[best];
        list[best] = list[k], list[k] = first;
    }
}

static void describe_peeled(starfold *d) {
    sf_candidate *list = d->candidates;
    int count = d->candidate_count, typical = count < TYPICAL ? count : TYPICAL;
    float area = (float)(d->index.width * d->index.height);
    for (int k = 0; k < count && sf_spend(d, 80 + 24 * (uint32_t)count); k++) {
        float brighter = 0, crowd = 0;
        for (int j = 0; j < count; j++) {
            if (list[j].flux > list[k].flux) brighter++;
            if (sf_norm2(list[j].x - list[k].x, list[j].y - list[k].y) < sf_square(CROWD_PX)) crowd++;
        }
        list[k].room = 1 / ((float)count / area + (crowd - 1) / (SF_PI * sf_square(CROWD_PX)));
        /* A crowd is more often the pieces of something else than stars. */
        list[k].promise = 1 / (1 + sf_square(brighter / 7)) / sf_max(crowd - 1, 1);
    }
    sort_by_promise(d);
    d->streak = 0;
    for (int k = 0; k < typical && sf_spend(d, 40 * TYPICAL); k++) {
        int shorter = 0;
        for (int j = 0; j < typical; j++) shorter += elongation(&list[j]) < elongation(&list[k]);
        if (shorter <= typical * 2 / 3) d->streak = sf_max(sf_length(&list[k]), d->streak);
    }
    for (int k = 0; k < count && sf_spend(d, 220); k++) weigh_centroid(d, &list[k]);
}

/* Tracking needs only a few. A search that follows it carries on from those. */
void sf_candidates(starfold *d) {
    if (d->index.gated) {
        sf_peel(d, d->tracking ? FEW_SPOTS : MANY_SPOTS);
        describe_peeled(d);
    } else {
        for (int lane = 0; lane < d->index.lanes; lane++)
            sf_unfold(d, &d->lanes[lane], d->surveys ? FEW_PEAKS : 0, d->tracking ? FEW_PEAKS : MANY_PEAKS);
        d->surveys++;
        sort_by_promise(d);
    }
    for (sf_candidate *spot = d->candidates; spot < d->candidates + d->candidate_count && sf_spend(d, 900); spot++)
        spot->ray = sf_unproject(&d->index, spot->x, spot->y);
}
