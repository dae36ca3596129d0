"""GLSL for the OpenGL back end. `REDUCE` is `reduce_patches`, in single precision."""

from pbvs_ros.estimation.appearance.patches.term import MISFIT, SIZE, UNLIKE

VERTEX = """#version 430
uniform mat4 projection;
in vec3 point;
flat out int face;
void main() {
    gl_Position = projection * vec4(point, 1);
    face = gl_VertexID / 3;
}
"""

FRAGMENT = """#version 430
flat in int face;
out float seen;
void main() { seen = float(face + 1); }
"""

REDUCE = (
    f"""#version 430
const int SIZE = {SIZE}, THREADS = 64;
const float MISFIT = {MISFIT}, UNLIKE = {UNLIKE};
"""
    """
layout(local_size_x = 64) in;
layout(std430, binding = 0) readonly buffer Samples { float samples[]; };
layout(std430, binding = 1) readonly buffer Axes { float axes[]; };
layout(std430, binding = 2) readonly buffer Image { float image[]; };  // negative where unseen
layout(std430, binding = 3) writeonly buffer Sums { float sums[]; };
uniform mat4 projection;
uniform ivec2 size;
uniform int count;
uniform float noise, cutoff;
shared float partial[THREADS][44];  // [H | b], matched, inside

vec3 triple(int at) { return vec3(samples[at], samples[at + SIZE], samples[at + 2 * SIZE]); }

void add_patch(int p, uint thread) {
    float total = 0, square = 0, offset = 0;
    vec3 dots = vec3(0);
    for (int s = 0; s < SIZE; s++) {
        vec3 point = (projection * vec4(triple(6 * p * SIZE + s), 1)).xyz;
        vec2 uv = point.xy / point.z;
        if (!(point.z > 0 && min(uv.x, uv.y) >= 0 && uv.x < size.x - 1 && uv.y < size.y - 1))
            return;
        int at = int(uv.y) * size.x + int(uv.x);
        vec2 left = vec2(image[at], image[at + size.x]);
        vec2 right = vec2(image[at + 1], image[at + size.x + 1]);
        if (min(min(left.x, left.y), min(right.x, right.y)) < -1e8) return;
        vec2 rows = mix(left, right, fract(uv.x));
        float grey = mix(rows.x, rows.y, fract(uv.y));
        if (s == 0) offset = grey;  // keeps the sums small, for single precision
        grey -= offset;
        total += grey;
        square += grey * grey;
        dots += grey * triple((6 * p + 3) * SIZE + s);
    }
    partial[thread][43] += 1;
    float energy = square - total * total / SIZE;
    if (energy < 1 || dots.x <= 0) return;
    vec2 lengths = vec2(axes[14 * p + 6], axes[14 * p + 13]);
    float unlike = max(0, 1 - (dots.x * dots.x + dot(dots.yz, dots.yz / lengths)) / energy);
    if (unlike > UNLIKE) return;
    vec2 shifts = dots.yz / (sqrt(energy) * lengths);
    vec2 spreads = max(noise / energy, unlike / 8) / lengths + MISFIT * MISFIT;
    float excess = dot(shifts, shifts / (cutoff * cutoff + 9 * spreads));
    if (excess >= 1) return;
    if (dots.x > 0.8 * sqrt(energy)) partial[thread][42] += 1;
    float trust = (1 - excess) * (1 - unlike / UNLIKE);
    for (int axis = 0; axis < 2; axis++) {
        int row = 14 * p + 7 * axis;
        for (int a = 0; a < 6; a++) {
            float weighted = trust * trust / spreads[axis] * axes[row + a];
            partial[thread][7 * a + 6] -= weighted * shifts[axis];
            for (int b = 0; b < 6; b++) partial[thread][7 * a + b] += weighted * axes[row + b];
        }
    }
}

void main() {
    uint thread = gl_LocalInvocationID.x;
    for (int k = 0; k < 44; k++) partial[thread][k] = 0;
    for (int p = int(thread); p < count; p += THREADS) add_patch(p, thread);
    memoryBarrierShared();
    barrier();
    if (thread < 44) {
        float sum = 0;
        for (int other = 0; other < THREADS; other++) sum += partial[other][thread];
        sums[thread] = sum;
    }
}
"""
)
