/* What the steps share: folds -> clean -> spot -> candidates -> proposals -> fit -> verdict.
 *
 * Every loop that the data can lengthen first pays sf_spend for the most instructions that it can take. Once
 * that is refused, every later payment is too, so each step falls through and the result is TIME_LIMIT.
 */
#ifndef STARFOLD_INTERNAL_H
#define STARFOLD_INTERNAL_H

#include <stdbool.h>

#include "maths.h"
#include "starfold.h"

enum {
    MOST_CANDIDATES = 128,
    MOST_PEAKS = 40,    /* taken from one survey of a fold */
    MOST_STARS = 96,    /* of one field */
    TRACKED_STARS = 14, /* the brightest, which tracking looks for */
    WITNESSES = 20,     /* the brightest, which the verdict reads in a linear fold */
    MOST_TAPS = 12,     /* pixels across a Gaussian spot */
    REACH = 15,         /* pixels from a gated spot's peak to its farthest end */
    SPAN = 2 * REACH + 1,
    LEVELS = 64,       /* of a filtered linear fold */
    HEADER_BYTES = 21, /* of a packet, up to its moduli */
    TAG_BYTES = 25     /* after them, in a packet with a time tag */
};

/* What the fit finds, each in pixels at the edge of the picture. The last four are the warps: a focal length
 * that has drifted, and the three ways in which a rolling shutter bends the sky of a turning camera. */
enum { ABOUT_X, ABOUT_Y, ROLL, SCALE, SKEW, STRETCH, TWIST, UNKNOWNS };

typedef struct {
    int width, height, lanes, grid;
    bool gated;
    uint32_t anchors, stars, pairs;
    float focal, radius;           /* the focal length and the half diagonal, in pixels */
    float sigma, zero_point;       /* zero if not known */
    float shutter;                 /* the readout's time over the exposure's */
    float bound_x, bound_y, bound; /* tangents of the angles from Z that hold the picture */
    float axis_x, axis_y, aspect, radial, radial2, tangential_x, tangential_y;
    sf_matrix tilt;
    const uint8_t *starts, *star_table, *pair_table;
} sf_index;

typedef struct {
    int p;
    float *sums;
    float noise;             /* of one sum */
    uint8_t *levels;         /* linear only: the filtered fold at half pixels, 2p by 2p */
    float floor, flux_noise; /* what the filter reads on empty sky, and the deviation of that */
    float density[LEVELS], hidden[LEVELS], visible[LEVELS], scale[LEVELS]; /* see odds.c */
} sf_lane;

typedef struct {
    uint8_t head[HEADER_BYTES + 2 * STARFOLD_MOST_LANES + TAG_BYTES];
    uint32_t length, crc;
    bool escaped, broken, ours, impossible;
    int lane, bucket, byte; /* where the next byte of a sum belongs */
    uint32_t low, high, totals[STARFOLD_MOST_LANES];
} sf_reader;

/* A place's variance along the direction (dx, dy), and across it. */
typedef struct {
    float dx, dy, along, across;
} sf_ellipse;

typedef struct {
    float x, y, flux;
    float error, flux_error; /* deviations of the place, and of the flux's logarithm */
    float promise;           /* the chance that it is a star, and one bright enough to be an anchor */
    sf_vector ray;
    /* Gated only: the light's second moments, the square of how far its core's centroid is from its own, the log odds
     * of its tile over the next best, and the square pixels that it has to itself among its neighbours. */
    float xx, yy, xy, doubt, lead, room;
    sf_ellipse variance;
} sf_candidate;

typedef struct {
    float height;
    int x, y;
} sf_peak;

typedef struct {
    sf_matrix matrix;
    float warp[UNKNOWNS]; /* only those from SCALE on are used */
    float log_zero_point;
} sf_pose;

/* A catalogue star where a pose puts it. */
typedef struct {
    float x, y, log_flux;
    uint32_t number;
} sf_star;

/* What the folds say of that star: how far off it is, and how much the fit believes that. */
typedef struct {
    float off_x, off_y, flux, weight;
    sf_ellipse variance;
    int candidate;
} sf_sighting;

/* Two candidates taken for two stars, and how far off the camera's scale may be. */
typedef struct {
    const sf_candidate *candidates[2];
    uint32_t numbers[2];
    float slack;
} sf_proposal;

/* A Gaussian spot along one axis: each pixel's share of it, and how that changes with its place and width. */
typedef struct {
    int first, count;
    float share[MOST_TAPS], slope[MOST_TAPS], swell[MOST_TAPS];
    float share2, slope2, swell2, share_slope, share_swell; /* sums of products */
} sf_taps;

/* The least-squares flux of a spot, and that flux times the change that its place and width need. */
typedef struct {
    float flux, x, y, swell;
} sf_reading;

struct starfold {
    sf_index index;
    sf_lane lanes[STARFOLD_MOST_LANES];
    sf_reader reader;
    bool waiting, exhausted, tracking, solved;
    uint32_t frame, ticks, work_left;

    float grain;  /* gated: a typical lit sum. Linear: the least noise that is believed */
    float sigma;  /* linear: the spot's width */
    float streak; /* gated: the length of the bright spots, in pixels */
    int peak_count, candidate_count, surveys;
    sf_peak peaks[MOST_PEAKS];
    sf_candidate candidates[MOST_CANDIDATES];

    uint32_t proposals, refusals;
    starfold_reason refusal;
    int star_count, near_count;
    sf_star stars[MOST_STARS], near[TRACKED_STARS];

    sf_sighting sightings[MOST_STARS];
    float covariance[UNKNOWNS][UNKNOWNS];
    float jitter;       /* the variance that the stars scatter by, beyond their own */
    float swing[3];     /* the squares of how far the turn moves without each measurement, summed */
    float fitted_sigma; /* linear: the width that the stars are drawn with */
    float lanes_apart;  /* linear: how far a lane by itself would move the stars, in pixels */
    starfold_result result;

    union {
        float line[STARFOLD_MOST_MODULUS + MOST_TAPS];
        float shapes[4][STARFOLD_MOST_MODULUS];
        sf_vector offsets[MOST_PEAKS]; /* z holds the star's number */
        int8_t evidence[WITNESSES][LEVELS];
        struct {
            uint32_t taken[SPAN];
            float light[SPAN][SPAN];
            int8_t x[SPAN * SPAN], y[SPAN * SPAN];
        } blob;
    } scratch;
};

static inline bool sf_spend(starfold *d, uint32_t work) {
    if (work > d->work_left) d->exhausted = true;
    if (!d->exhausted) d->work_left -= work;
    return !d->exhausted;
}

static inline bool sf_inside(const sf_index *index, float x, float y) {
    return x > -0.5f && y > -0.5f && x < (float)index->width - 0.5f && y < (float)index->height - 0.5f;
}

/* index.c */
starfold_status sf_index_open(sf_index *index, int moduli[STARFOLD_MOST_LANES], const uint8_t *bytes, size_t count);
sf_vector sf_star_vector(const sf_index *index, uint32_t number);
float sf_star_log_flux(const sf_index *index, uint32_t number);
void sf_gather(starfold *d, const sf_pose *pose, bool deep, int most);

/* lens.c */
bool sf_project(const sf_index *index, const sf_pose *pose, sf_vector ray, float *x, float *y);
sf_vector sf_unproject(const sf_index *index, float x, float y);

/* packet.c */
void sf_reader_reset(sf_reader *reader);

/* clean.c */
starfold_reason sf_clean(starfold *d);
void sf_flatten(starfold *d, sf_lane *lane);

/* spot.c */
void sf_spot(starfold *d);
float sf_limit_width(float sigma);
uint32_t sf_spot_work(const starfold *d, float sigma);
void sf_place(sf_taps *taps, float sigma, float at, int size);
void sf_discount(sf_reading *reading, const sf_taps *across, const sf_taps *down, float flux);
sf_reading sf_probe(const sf_lane *lane, const sf_taps *across, const sf_taps *down);
void sf_draw(starfold *d, const sf_taps *across, const sf_taps *down, float flux);

/* odds.c */
void sf_filter(starfold *d, sf_lane *lane);
int sf_level(float snr);
float sf_level_density(const sf_lane *lane, float snr);
float sf_lane_odds(const sf_lane *lane, int expected, int seen);
int sf_nearest(const starfold *d, float x, float y, float log_flux);
float sf_evidence(starfold *d, const sf_pose *pose, const sf_proposal *proposal);

/* candidates.c, with peel.c for gated folds and unfold.c for linear ones */
void sf_candidates(starfold *d);
void sf_keep_peak(starfold *d, int most, float height, int x, int y);
float sf_length(const sf_candidate *spot);
void sf_peel(starfold *d, int most);
void sf_unfold(starfold *d, const sf_lane *lane, int from, int to);

/* proposals.c */
bool sf_track(starfold *d, const starfold_prior *prior);
bool sf_search(starfold *d);

/* fit.c */
bool sf_fit(starfold *d, sf_pose *pose);
void sf_unfit(starfold *d);

/* verdict.c */
bool sf_verdict(starfold *d, sf_pose *pose, float log_chance);

#endif
