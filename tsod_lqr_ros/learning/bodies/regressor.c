/* Newton-Euler, arranged by parameter: the efforts are Y(q, v, a) theta. model.py gives the order of the columns.
 *
 * It knows nothing of Python and allocates nothing.
 */
#include <math.h>
#include <string.h>

enum { MOST_JOINTS = 64, PER_BODY = 10 };

typedef struct { double x, y, z; } Vector;
typedef struct { Vector x, y, z; } Axes; /* a rotation, by its columns */
typedef struct { Axes axes; Vector origin, axis, spin, spin_rate, acceleration; } Frame; /* in the world */

static Vector add(Vector a, Vector b) { return (Vector){a.x + b.x, a.y + b.y, a.z + b.z}; }
static Vector times(double s, Vector a) { return (Vector){s * a.x, s * a.y, s * a.z}; }
static Vector minus(Vector a, Vector b) { return add(a, times(-1, b)); }
static double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static Vector cross(Vector a, Vector b) { return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
static Vector outward(Axes r, Vector a) { return add(add(times(a.x, r.x), times(a.y, r.y)), times(a.z, r.z)); }
static Vector inward(Axes r, Vector a) { return (Vector){dot(r.x, a), dot(r.y, a), dot(r.z, a)}; }

static Vector turned(Vector a, Vector axis, double cosine, double sine) {
    return add(add(times(cosine, a), times(sine, cross(axis, a))), times((1 - cosine) * dot(axis, a), axis));
}

typedef struct {
    int joints, coordinates, hand;
    double creep;
    Vector gravity;
    const double *parents, *slides, *spread, *rest, *armature, *damping, *springs, *spring_force;
    const Vector *axes, *anchors;
} Tree;

static const double *take(const double **packed, int size) { return (*packed += size) - size; }

static Tree unpack(const double *p) {
    Tree t = {.joints = (int)p[0], .coordinates = (int)p[1], .hand = (int)p[2], .creep = p[3], .gravity = {p[4], p[5], p[6]}};
    const int j = t.joints, n = t.coordinates;
    p += 7;
    t.parents = take(&p, j), t.slides = take(&p, j), t.spread = take(&p, j * n), t.rest = take(&p, j);
    t.armature = take(&p, n * n), t.damping = take(&p, n * n), t.springs = take(&p, n * n), t.spring_force = take(&p, n);
    t.axes = (const Vector *)take(&p, 3 * j), t.anchors = (const Vector *)take(&p, 3 * j);
    return t;
}

static Frame frame_of(const Tree *t, int joint, const Frame *frames, const double *motion) {
    const int n = t->coordinates, parent = (int)t->parents[joint];
    const Frame world = {.axes = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, .acceleration = times(-1, t->gravity)};
    const Frame *p = parent < 0 ? &world : frames + parent;
    double q = t->rest[joint], v = 0, a = 0;
    for (int c = 0; c < n; c++) {
        const double share = t->spread[joint * n + c];
        q += share * motion[c], v += share * motion[n + c], a += share * motion[2 * n + c];
    }
    Frame f = *p;
    f.axis = outward(p->axes, t->axes[joint]);
    Vector arm = outward(p->axes, parent < 0 ? t->anchors[joint] : minus(t->anchors[joint], t->anchors[parent]));
    const Vector swept = times(v, cross(p->spin, f.axis));
    if (t->slides[joint]) {
        arm = add(arm, times(q, f.axis));
        f.acceleration = add(f.acceleration, add(times(a, f.axis), times(2, swept)));
    } else {
        const double cosine = cos(q), sine = sin(q);
        f.axes = (Axes){turned(p->axes.x, f.axis, cosine, sine), turned(p->axes.y, f.axis, cosine, sine),
                        turned(p->axes.z, f.axis, cosine, sine)};
        f.spin = add(p->spin, times(v, f.axis));
        f.spin_rate = add(p->spin_rate, add(times(a, f.axis), swept));
    }
    f.origin = add(p->origin, arm);
    f.acceleration = add(f.acceleration, add(cross(p->spin_rate, arm), cross(p->spin, cross(p->spin, arm))));
    return f;
}

/* Adds a' I b, by the entries xx, xy, xz, yy, yz, zz of I. */
static void add_bilinear(double *out, Vector a, Vector b) {
    out[0] += a.x * b.x, out[1] += a.x * b.y + a.y * b.x, out[2] += a.x * b.z + a.z * b.x;
    out[3] += a.y * b.y, out[4] += a.y * b.z + a.z * b.y, out[5] += a.z * b.z;
}

/* What a body's mass, first moment and inertia ask of a joint that carries it. */
static void ask(const Frame *body, const Frame *joint, int slides, double *out) {
    const Axes r = body->axes;
    const Vector linear = inward(r, slides ? joint->axis : cross(joint->axis, minus(body->origin, joint->origin)));
    const Vector angular = inward(r, times(!slides, joint->axis));
    const Vector w = inward(r, body->spin), dw = inward(r, body->spin_rate), a = inward(r, body->acceleration);
    const Vector moment = add(add(cross(linear, dw), cross(w, cross(w, linear))), cross(a, angular));
    memset(out, 0, PER_BODY * sizeof(double));
    out[0] = dot(linear, a), out[1] = moment.x, out[2] = moment.y, out[3] = moment.z;
    add_bilinear(out + 4, angular, dw), add_bilinear(out + 4, cross(angular, w), w);
}

/* For each of `count` motions [q; v; a]: (coordinates, width). The last column is the effort that needs no parameter. */
void regressors(const double *packed, const double *motion, int count, int width, double *y) {
    const Tree t = unpack(packed);
    const int n = t.coordinates, own = PER_BODY * (t.joints + 1);
    Frame frames[MOST_JOINTS];
    memset(y, 0, sizeof(double) * count * n * width);
    for (; count--; motion += 3 * n, y += n * width) {
        for (int body = 0; body < t.joints; body++) {
            frames[body] = frame_of(&t, body, frames, motion);
            for (int joint = body; joint >= 0; joint = (int)t.parents[joint]) {
                double asked[PER_BODY];
                ask(frames + body, frames + joint, t.slides[joint] != 0, asked);
                for (int c = 0; c < n; c++)
                    for (int k = 0; k < PER_BODY && t.spread[joint * n + c]; k++)
                        y[c * width + PER_BODY * body + k] += t.spread[joint * n + c] * asked[k];
            }
        }
        for (int c = 0; c < n; c++) {
            double *row = y + c * width, known = t.spring_force[c];
            memcpy(row + PER_BODY * t.joints, row + PER_BODY * t.hand, PER_BODY * sizeof(double));
            row[own + c] = motion[n + c], row[own + n + c] = tanh(motion[n + c] / t.creep);
            row[own + 2 * n + c] = motion[2 * n + c], row[own + 3 * n + c] = 1;
            for (int k = 0; k < n; k++)
                known += t.springs[c * n + k] * motion[k] + t.damping[c * n + k] * motion[n + k] + t.armature[c * n + k] * motion[2 * n + k];
            row[width - 1] = known;
        }
    }
}
