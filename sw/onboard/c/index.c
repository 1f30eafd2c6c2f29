/* The index, read in place. docs/onboard.md gives its layout, and index.py writes it. */
#include "internal.h"

enum { MAGIC = 0x58494653 /* "SFIX" */, INTEGERS = 14, FLOATS = 24, STAR_BYTES = 6, PAIR_BYTES = 4 };
enum { PLACE_BITS = 19, MOST_SIDE = 16384, MOST_GRID = 256 };

static uint32_t start_of(const sf_index *index, int cell) { return sf_u32(index->starts + 4 * (size_t)cell); }

static const uint8_t *record_of(const sf_index *index, uint32_t number) {
    return index->star_table + STAR_BYTES * (size_t)number;
}

static bool read_sizes(sf_index *index, int moduli[], const uint8_t *bytes, size_t count) {
    uint32_t word[INTEGERS];
    for (int k = 0; k < INTEGERS; k++) word[k] = sf_u32(bytes + 4 * k);
    if (word[3] - 1 >= MOST_SIDE || word[4] - 1 >= MOST_SIDE || word[5] > 1) return false;
    if (word[6] < 2 || word[6] > STARFOLD_MOST_LANES || word[11] - 1 >= MOST_GRID) return false;
    if (word[12] >> 24 || word[13] >> 24) return false;
    *index = (sf_index){.width = (int)word[3],
                        .height = (int)word[4],
                        .gated = word[5],
                        .lanes = (int)word[6],
                        .grid = (int)word[11],
                        .stars = word[12],
                        .pairs = word[13]};
    for (int lane = 0; lane < index->lanes; lane++) {
        if (word[7 + lane] < 2 || word[7 + lane] > STARFOLD_MOST_MODULUS) return false;
        moduli[lane] = (int)word[7 + lane];
    }
    size_t starts = 4 * (INTEGERS + FLOATS), stars = starts + 4 * (size_t)(12 * index->grid * index->grid + 1);
    size_t pairs = stars + STAR_BYTES * (size_t)index->stars;
    if (pairs + PAIR_BYTES * (size_t)index->pairs + 4 != count) return false;
    index->starts = bytes + starts, index->star_table = bytes + stars, index->pair_table = bytes + pairs;
    index->anchors = start_of(index, 6 * index->grid * index->grid);
    return true;
}

static bool read_camera(sf_index *index, const uint8_t *bytes) {
    float f[FLOATS];
    for (int k = 0; k < FLOATS; k++) {
        f[k] = ((sf_word){.bits = sf_u32(bytes + 4 * (INTEGERS + k))}).value;
        if (!(sf_abs(f[k]) < 1e30f)) return false;
    }
    index->focal = f[0], index->radius = f[1], index->sigma = f[2], index->zero_point = f[3];
    index->shutter = f[4], index->bound_x = f[5], index->bound_y = f[6], index->bound = f[7];
    index->axis_x = f[8], index->axis_y = f[9], index->aspect = f[10], index->radial = f[11];
    index->radial2 = f[12], index->tangential_x = f[13], index->tangential_y = f[14];
    for (int k = 0; k < 3; k++) index->tilt.row[k] = (sf_vector){f[15 + 3 * k], f[16 + 3 * k], f[17 + 3 * k]};
    return true;
}

/* With these checks, even an index that was made wrongly, CRC and all, cannot lead a read astray. */
static bool tables_are_sound(const sf_index *index) {
    int cells = 12 * index->grid * index->grid;
    for (int cell = 0; cell < cells; cell++)
        if (start_of(index, cell) > start_of(index, cell + 1)) return false;
    for (size_t k = 0; k < 2 * (size_t)index->pairs; k++)
        if (sf_u16(index->pair_table + 2 * k) >= index->anchors) return false;
    return start_of(index, cells) == index->stars;
}

starfold_status sf_index_open(sf_index *index, int moduli[STARFOLD_MOST_LANES], const uint8_t *bytes, size_t count) {
    /* The room after the index may be given too, as when it has a partition of flash to itself. */
    if (!bytes || count < 16 || sf_u32(bytes) != MAGIC || sf_u32(bytes + 8) > count) return STARFOLD_INDEX_DAMAGED;
    count = sf_u32(bytes + 8);
    uint32_t crc = SF_CRC_START;
    for (size_t k = 0; k < count; k++) crc = sf_crc(crc, bytes[k]);
    if (crc != SF_CRC_SOUND) return STARFOLD_INDEX_DAMAGED;
    if (sf_u32(bytes + 4) != STARFOLD_INDEX_VERSION) return STARFOLD_INDEX_OTHER_VERSION;
    bool sound = count >= 4 * (INTEGERS + FLOATS) && read_sizes(index, moduli, bytes, count) &&
                 read_camera(index, bytes) && tables_are_sound(index);
    return sound ? STARFOLD_OPENED : STARFOLD_INDEX_DAMAGED;
}

/* A star is stored as a point (u, v) on a face of the cube around the sky. */
static inline sf_vector on_cube(const uint8_t *record) {
    uint32_t rest = sf_u16(record + 4), face = rest >> 6 & 7;
    float step = 2.0f / (1 << PLACE_BITS), w = face & 1 ? -1.0f : 1.0f;
    float u = (float)(sf_u16(record) << 3 | (rest & 7)) * step + (step / 2 - 1);
    float v = (float)(sf_u16(record + 2) << 3 | (rest >> 3 & 7)) * step + (step / 2 - 1);
    return face < 2 ? (sf_vector){w, u, v} : face < 4 ? (sf_vector){v, w, u} : (sf_vector){u, v, w};
}

sf_vector sf_star_vector(const sf_index *index, uint32_t number) { return sf_unit(on_cube(record_of(index, number))); }

/* The natural logarithm of the flux over that of magnitude 0. Magnitudes are kept in tenths from -1.5. */
float sf_star_log_flux(const sf_index *index, uint32_t number) {
    return (15 - (float)(record_of(index, number)[5] >> 1)) * 0.0921034f;
}

/* The cells along one side of a face that a cone may touch. The cone has the sine `s`, and its axis has the
 * parts `a` along that side and `w` towards the face. */
static void cells_under(int grid, float s, float a, float w, int *first, int *last) {
    float low = -1, high = 1, root = s * sf_sqrt(sf_max(sf_norm2(a, w) - s * s, 0)), divisor = w * w - s * s;
    if (w > 1.01f * s) low = (a * w - root) / divisor, high = (a * w + root) / divisor;
    *first = sf_floor((sf_max(low, -1) + 1) * (float)grid / 2);
    *last = sf_floor((sf_min(high, 0.99999f) + 1) * (float)grid / 2);
}

static void gather_run(starfold *d, const sf_pose *pose, uint32_t from, uint32_t to, int most) {
    const sf_index *index = &d->index;
    if (!sf_spend(d, 40 + 85 * (to - from))) return;
    for (sf_star star = {.number = from}; star.number < to; star.number++) {
        sf_vector ray = sf_apply(&pose->matrix, on_cube(record_of(index, star.number)));
        if (!(sf_abs(ray.x) < index->bound_x * ray.z && sf_abs(ray.y) < index->bound_y * ray.z)) continue;
        if (!sf_spend(d, 200 + 9 * (uint32_t)d->star_count)) return;
        star.log_flux = sf_star_log_flux(index, star.number);
        if (d->star_count == most && star.log_flux <= d->stars[most - 1].log_flux) continue;
        if (!sf_project(index, pose, ray, &star.x, &star.y)) continue;
        int k = d->star_count < most ? d->star_count++ : most - 1;
        for (; k > 0 && d->stars[k - 1].log_flux < star.log_flux; k--) d->stars[k] = d->stars[k - 1];
        d->stars[k] = star;
    }
}

/* List the brightest stars that a pose puts in the picture: the anchors alone, unless `deep`. */
void sf_gather(starfold *d, const sf_pose *pose, bool deep, int most) {
    const sf_index *index = &d->index;
    sf_vector z = pose->matrix.row[2];
    float axis[5] = {z.x, z.y, z.z, z.x, z.y};
    float cosine = 1 / sf_sqrt(1 + sf_square(index->bound)), sine = sf_abs(index->bound) * cosine;
    int grid = index->grid, left, right, top, bottom;
    d->star_count = 0;
    for (int face = 0; face < 6 && sf_spend(d, 30); face++) {
        const float *part = axis + face / 2;
        float w = face & 1 ? -part[0] : part[0];
        /* A face's corner is 54.7 degrees from its middle. */
        if (!(w > 0.577f * cosine - 0.817f * sine) || !sf_spend(d, 200)) continue;
        cells_under(grid, sine, part[1], w, &left, &right);
        cells_under(grid, sine, part[2], w, &top, &bottom);
        for (int row = top; row <= bottom && left <= right && !d->exhausted; row++)
            for (int layer = 0; layer <= (int)deep; layer++) {
                int cell = ((6 * layer + face) * grid + row) * grid;
                gather_run(d, pose, start_of(index, cell + left), start_of(index, cell + right + 1), most);
            }
    }
}
