#include "maths.h"

#define LN2 0.693147181f

/* zlib's CRC-32, four bits at a time. */
const uint32_t sf_crc_table[16] = {
    0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
    0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
};

/* Good to 1 part in 100,000. It never gives zero or infinity. */
float sf_exp(float x) {
    float octaves = sf_clamp(x, -80, 80) * (1 / LN2) + 127;
    uint32_t whole = (uint32_t)(octaves + 0.5f);
    float r = (octaves - (float)whole) * LN2;
    sf_word power = {.bits = whole << 23};
    return power.value * (1 + r * (1 + r * (0.5f + r * (1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f))))));
}

/* Good to 0.00001, and finite for any argument. */
float sf_log(float x) {
    const uint32_t root_half = 0x3F3504F3;
    sf_word word = {sf_clamp(x, 1e-35f, 1e35f)};
    uint32_t biased = (word.bits + (0x3F800000 - root_half)) >> 23;
    word.bits -= (biased - 127) << 23;
    float t = (word.value - 1) / (word.value + 1), t2 = t * t;
    return ((float)biased - 127) * LN2 + t * (2 + t2 * (2 / 3.0f + t2 * 0.4f));
}

sf_vector sf_unit(sf_vector v) {
    float length = sf_sqrt(sf_dot(v, v));
    return (sf_vector){v.x / length, v.y / length, v.z / length};
}

sf_vector sf_cross(sf_vector a, sf_vector b) {
    return (sf_vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* The transpose of a, times b. */
sf_matrix sf_product(const sf_matrix *a, const sf_matrix *b) {
    const sf_vector *r = a->row, *s = b->row;
    sf_matrix columns = {{{s[0].x, s[1].x, s[2].x}, {s[0].y, s[1].y, s[2].y}, {s[0].z, s[1].z, s[2].z}}};
    return (sf_matrix){{sf_apply(&columns, (sf_vector){r[0].x, r[1].x, r[2].x}),
                        sf_apply(&columns, (sf_vector){r[0].y, r[1].y, r[2].y}),
                        sf_apply(&columns, (sf_vector){r[0].z, r[1].z, r[2].z})}};
}

/* The quaternion may have any length. */
sf_matrix sf_from_quaternion(const float q[4]) {
    float w = q[0], x = q[1], y = q[2], z = q[3], s = 2 / (sf_norm2(w, x) + sf_norm2(y, z));
    return (sf_matrix){{{1 - s * sf_norm2(y, z), s * (x * y - w * z), s * (x * z + w * y)},
                        {s * (x * y + w * z), 1 - s * sf_norm2(x, z), s * (y * z - w * x)},
                        {s * (x * z - w * y), s * (y * z + w * x), 1 - s * sf_norm2(x, y)}}};
}

void sf_to_quaternion(const sf_matrix *m, float q[4]) {
    sf_vector a = m->row[0], b = m->row[1], c = m->row[2];
    /* Each row is the quaternion times four of one of its own parts. The largest loses no precision. */
    float rows[4][4] = {{1 + a.x + b.y + c.z, c.y - b.z, a.z - c.x, b.x - a.y},
                        {c.y - b.z, 1 + a.x - b.y - c.z, a.y + b.x, a.z + c.x},
                        {a.z - c.x, a.y + b.x, 1 - a.x + b.y - c.z, b.z + c.y},
                        {b.x - a.y, a.z + c.x, b.z + c.y, 1 - a.x - b.y + c.z}};
    int best = 0;
    for (int k = 1; k < 4; k++)
        if (rows[k][k] > rows[best][best]) best = k;
    const float *row = rows[best];
    float length = sf_sqrt(sf_norm2(row[0], row[1]) + sf_norm2(row[2], row[3]));
    for (int k = 0; k < 4; k++) q[k] = row[k] / (row[0] < 0 ? -length : length);
}
