/* Verdict: an attitude is reported only if it is identified, no ghost, explained by the model, and precise. */
#include "internal.h"

#define FALSE_MATCH_LIMIT 1e-5f
/* Poses this many pixels apart read the folds independently. Each of the four warps has about nine such. */
#define RESOLUTION_PX 0.7f
#define LOG_WARPS 9.0f
/* A quarter of what makes an attitude wrong: a pixel across the boresight, and 0.15 degrees of roll. */
#define MOST_ACROSS_PX 0.25f
#define MOST_ROLL (0.15f / 4 * SF_PI / 180)
/* The evidence by which a pose must lead its ghosts: in each linear fold, and over all the gated stars. */
#define LINEAR_LEAD 5.0f
#define GATED_LEAD 15.0f
/* A ghost's lanes disagree by a whole pixel or more, and so at least one is half a pixel from their mean. */
#define MOST_APART_PX 0.25f
/* A longer streak may be cut short by the gate or by REACH, and its centroid is then not its middle. */
#define LONGEST_STREAK_PX 26.0f
/* How much longer than the others the brightest star's streak may be, and a blend among round spots. */
#define MOST_LONGER_PX 2.5f
#define LONGEST_BLEND_PX 7.0f
/* The most light, as a share of the stars' own, that a round spot may leave on both sides of them. */
#define MOST_WINGS 0.12f
/* The most scatter that a calibrated lens leaves, and the most warp beyond a rolling shutter's, in pixels. */
#define MOST_JITTER_PX 1.2f
#define MOST_WARP_PX 5.0f
/* The error that all stars may have in common: as a share of the scatter, and of a streak's length squared. */
#define COMMON_JITTER 0.2f
#define COMMON_STREAK 0.0004f
/* Stars scatter in a linear fold when round spots slide along streaks, and then they slide together: by this many
 * pixels for each square pixel of scatter. */
#define COMMON_SLIDE 2.0f
/* Stars are twins if this many have a spot at the same offset, which is at most this long, to this much. */
enum { TWINS = 3, TWIN_WITNESSES = 10 };
#define TWIN_REACH_PX 100.0f
#define TWIN_PX 5.0f

/* The log of the chance that any of all the poses there are would gather this fit's evidence by accident. */
static float log_chance_of_fit(starfold *d, const sf_pose *pose) {
    float focal = d->index.focal / RESOLUTION_PX, arm = 0.55f * d->index.radius / RESOLUTION_PX;
    return sf_log(8 * SF_PI * SF_PI * focal * focal * arm) + LOG_WARPS - sf_evidence(d, pose, NULL);
}

/* Moving every star by one modulus changes nothing in that lane. So each lane must by itself prefer the pose
 * to every whole-pixel shift of it that lies beyond the spot. */
static bool lane_is_sure(starfold *d, const sf_lane *lane, const sf_pose *pose) {
    int p = lane->p, span = 2 * p, near = (int)(1.5f * d->fitted_sigma);
    int count = d->star_count < WITNESSES ? d->star_count : WITNESSES, columns[WITNESSES], rows[WITNESSES];
    int8_t(*quarters)[LEVELS] = d->scratch.evidence;
    for (int k = 0; k < count; k++) {
        if (!sf_spend(d, 250 + 110 * LEVELS)) return false;
        int expected = sf_level(sf_exp(d->stars[k].log_flux + pose->log_zero_point) / lane->flux_noise);
        for (int seen = 0; seen < LEVELS; seen++)
            quarters[k][seen] = (int8_t)sf_min(4 * sf_log(0.1f + 0.9f * sf_lane_odds(lane, expected, seen)), 100);
        columns[k] = sf_wrap(sf_floor(2 * d->stars[k].x + 0.5f), span);
        rows[k] = sf_wrap(sf_floor(2 * d->stars[k].y + 0.5f), span);
    }
    int ours = 0;
    for (int dy = 0; dy < p; dy++) {
        int16_t totals[STARFOLD_MOST_MODULUS];
        if (!sf_spend(d, (uint32_t)(50 + 25 * p + count * (25 + 14 * p)))) return false;
        for (int dx = 0; dx < p; dx++) totals[dx] = 0;
        for (int k = 0; k < count; k++) {
            const uint8_t *levels = lane->levels + (rows[k] + 2 * dy) % span * span;
            for (int dx = 0; dx < p; dx++)
                totals[dx] = (int16_t)(totals[dx] + quarters[k][levels[(columns[k] + 2 * dx) % span]]);
        }
        if (!dy) ours = totals[0];
        for (int dx = 0; dx < p; dx++) {
            bool is_near = (dx <= near || p - dx <= near) && (dy <= near || p - dy <= near);
            if (!is_near && totals[dx] > ours - (int)(4 * LINEAR_LEAD)) return false;
        }
    }
    return true;
}

static bool may_be_ghost(starfold *d, const sf_pose *pose) {
    if (d->index.gated) {
        /* Each spot has been compared with all its other tiles. No one spot may settle it. */
        float lead = 0;
        for (const sf_sighting *seen = d->sightings; seen < d->sightings + d->star_count; seen++)
            if (seen->weight > 0.5f) lead += sf_min(d->candidates[seen->candidate].lead, GATED_LEAD / 3);
        return lead < GATED_LEAD;
    }
    for (int k = 0; k < d->index.lanes; k++)
        if (!lane_is_sure(d, &d->lanes[k], pose)) return true;
    return !(d->lanes_apart < MOST_APART_PX);
}

/* A round spot can settle anywhere along a streak, and leaves the rest of it on one side or both. This reads
 * what is left along four lines through the stars, and along the one that a roll would draw. */
static bool has_wings(starfold *d) {
    float ways[5][2] = {{1, 0}, {0.707f, 0.707f}, {0, 1}, {-0.707f, 0.707f}}, wings[5] = {0}, weights[5] = {0};
    float sigma = d->fitted_sigma, reach = 2 * sigma + 0.7f, noise = d->lanes[0].flux_noise;
    for (int k = 0; k < d->star_count && k < WITNESSES / 2; k++) {
        const sf_star *star = &d->stars[k];
        float flux = d->sightings[k].flux;
        if (!(flux > 2 * noise) || !sf_spend(d, 300 + 10 * sf_spot_work(d, sigma))) continue;
        float out_x = star->x - (float)d->index.width / 2, out_y = star->y - (float)d->index.height / 2;
        float out = sf_sqrt(sf_norm2(out_x, out_y)) + 1e-3f, say = 1 / (sf_square(noise / flux) + 0.02f);
        ways[4][0] = -out_y / out, ways[4][1] = out_x / out;
        for (int end = 0; end < 10; end++) {
            int way = end / 2;
            float step = end % 2 ? reach : -reach, weight = way < 4 ? say : say * out;
            sf_taps across, down;
            sf_place(&across, sigma, star->x + step * ways[way][0], 0);
            sf_place(&down, sigma, star->y + step * ways[way][1], 0);
            for (int lane = 0; lane < d->index.lanes; lane++) {
                wings[way] += weight * sf_clamp(sf_probe(&d->lanes[lane], &across, &down).flux / flux, -1, 1);
                weights[way] += weight;
            }
        }
    }
    for (int way = 0; way < 5; way++)
        if (!(wings[way] < MOST_WINGS * weights[way])) return true;
    return false;
}

/* The length of the streaks of the brightest stars that were found, which the gate cuts least. */
static float streak_of_stars(const starfold *d) {
    float longest = 0, second = 0;
    for (int k = 0, count = 0; k < d->star_count && count < 5; k++) {
        if (d->sightings[k].candidate < 0) continue;
        float length = sf_length(&d->candidates[d->sightings[k].candidate]);
        second = sf_max(sf_min(length, longest), second), longest = sf_max(length, longest), count++;
    }
    /* The longest may be a double star. */
    return second;
}

/* A gate whose bar rises as it spends may keep only the start of every streak but the brightest. */
static bool is_cut_short(const starfold *d, float streak) {
    const sf_candidate *brightest = NULL;
    for (const sf_sighting *seen = d->sightings; seen < d->sightings + d->star_count; seen++)
        if (seen->candidate >= 0 && (!brightest || seen->flux > brightest->flux))
            brightest = &d->candidates[seen->candidate];
    return brightest && sf_length(brightest) > sf_max(streak + MOST_LONGER_PX, LONGEST_BLEND_PX);
}

/* A gate may take the middle out of a streak, and leave two spots for each star. A pose then fits either end,
 * and shows by the spots that it leaves unexplained, all at one offset from its stars. */
static bool has_twins(starfold *d) {
    bool explained[MOST_CANDIDATES] = {false};
    int count = 0, witnesses = 0;
    for (int k = 0; k < d->star_count; k++)
        if (d->sightings[k].weight > 0.5f) explained[d->sightings[k].candidate] = true;
    for (int k = 0; k < d->star_count && witnesses < TWIN_WITNESSES; k++) {
        if (!(d->sightings[k].weight > 0.5f) || !sf_spend(d, 50 + 28 * (uint32_t)d->candidate_count)) continue;
        witnesses++;
        for (int j = 0; j < d->candidate_count && count < MOST_PEAKS; j++) {
            const sf_candidate *spot = &d->candidates[j];
            float dx = spot->x - d->stars[k].x, dy = spot->y - d->stars[k].y;
            if (explained[j] || spot->flux < d->sightings[k].flux / 4 || sf_norm2(dx, dy) > sf_square(TWIN_REACH_PX))
                continue;
            if (!sf_spend(d, 50 + 22 * MOST_PEAKS)) return true;
            sf_vector *offsets = d->scratch.offsets;
            int twins = 1;
            float last = (float)k;
            for (int i = 0; i < count; i++)
                if (offsets[i].z != last && offsets[i].z != (float)k &&
                    sf_norm2(offsets[i].x - dx, offsets[i].y - dy) < sf_square(TWIN_PX))
                    twins++, last = offsets[i].z;
            if (twins >= TWINS) return true;
            offsets[count++] = (sf_vector){dx, dy, (float)k};
        }
    }
    return false;
}

static bool is_explained(starfold *d, const sf_pose *pose, float streak) {
    for (int k = SCALE; k < UNKNOWNS; k++)
        if (!(sf_abs(pose->warp[k]) < MOST_WARP_PX + streak * d->index.shutter)) return false;
    if (!(d->jitter < sf_square(MOST_JITTER_PX))) return false;
    if (!d->index.gated) return !has_wings(d);
    return streak < LONGEST_STREAK_PX && !is_cut_short(d, streak) && !has_twins(d);
}

/* Fill in the result, and say whether it is precise enough to report. */
static bool report(starfold *d, const sf_pose *pose, float streak) {
    starfold_result *result = &d->result;
    float arms[3] = {d->index.focal, d->index.focal, d->index.radius};
    result->stars = 0;
    for (int k = 0; k < d->star_count; k++) result->stars += d->sightings[k].weight > 0.5f;
    /* The scatter is itself known only from what the fit leaves over. */
    float widening = 1.2f + 8 / sf_max(2 * (float)result->stars - UNKNOWNS, 0.01f);
    float slide = d->index.gated ? COMMON_STREAK * streak * streak : COMMON_SLIDE * d->jitter;
    float common = sf_square(COMMON_JITTER) * d->jitter + sf_square(slide);
    for (int i = 0; i < 3; i++) {
        /* An attitude that hangs on one star is no surer than the others are without it. */
        float own = common + sf_max(d->swing[i] - widening * d->covariance[i][i], 0);
        for (int j = 0; j < 3; j++) {
            float fitted = (d->covariance[i][j] + d->covariance[j][i]) / 2;
            result->covariance[i][j] = (widening * fitted + (i == j ? own : 0)) / (arms[i] * arms[j]);
        }
        result->sigma[i] = sf_sqrt(result->covariance[i][i]);
    }
    sf_to_quaternion(&pose->matrix, result->quaternion);
    float across = MOST_ACROSS_PX / d->index.focal;
    return result->sigma[ABOUT_X] < across && result->sigma[ABOUT_Y] < across && result->sigma[ROLL] < MOST_ROLL;
}

static starfold_reason judge(starfold *d, sf_pose *pose, float log_chance) {
    if (!sf_fit(d, pose) || !sf_spend(d, 2000 + 80 * MOST_STARS)) return STARFOLD_NO_MATCH;
    /* Either bound holds by itself, so the better of the two holds when doubled. */
    d->result.false_match_probability = 2 * sf_exp(sf_min(log_chance_of_fit(d, pose), log_chance));
    if (!(d->result.false_match_probability <= FALSE_MATCH_LIMIT)) return STARFOLD_NO_MATCH;
    float streak = d->index.gated ? streak_of_stars(d) : 0;
    if (may_be_ghost(d, pose)) return STARFOLD_AMBIGUOUS;
    if (!is_explained(d, pose, streak)) return STARFOLD_MODEL_MISMATCH;
    return report(d, pose, streak) ? STARFOLD_SOLVED : STARFOLD_IMPRECISE;
}

/* Fit a proposed pose and judge it. `log_chance` is what the proposal's own evidence says of it. */
bool sf_verdict(starfold *d, sf_pose *pose, float log_chance) {
    starfold_reason reason = judge(d, pose, log_chance);
    if (d->exhausted) return false;
    if (reason == STARFOLD_SOLVED) return true;
    sf_unfit(d);
    /* The reasons are in the order of the tests, so the highest is that of the pose that came closest. */
    if (reason > d->refusal) d->refusal = reason;
    d->refusals += reason > STARFOLD_AMBIGUOUS;
    return false;
}
