/* The command that a policy gives for the filter's state. */
#include "model.h"

static const double COST_RATE = 1.0 / 8;
static const double STUCK_STEPS = 4, CREEP = 0.05; /* a joint is stuck if it moves by less than this share of its error */
static const double PUSH_GROWTH = 1.15, PUSH_STEPS = 15; /* per step; and about how long a push takes */

/* Of a driven joint: a motion that shows, an error to bear, its stiffness, its effort's price, the hardest push. */
enum { STIRS, THERE, STIFFNESS, PRICE, HARDEST, JOINT };

typedef struct {
    int ahead, taps;
    double friction_share, dead_share;
    const double *rests, *pull, *joints, *low, *high, *q, *r;
} Law;

static double quadratic(const double *weight, const double *value, const double *centre, int size) {
    double away[MOST_STATES], sum = 0;
    for (int i = 0; i < size; i++) away[i] = value[i] - centre[i];
    for (int i = 0; i < size; i++) sum += away[i] * dot(weight + i * size, away, size);
    return sum;
}

static void unpack_law(const double *p, const Twin *t, Law *law) {
    const int n = t->n, m = t->m;
    law->ahead = (int)p[0], law->taps = (int)p[1], law->friction_share = p[2], law->dead_share = p[3], p += 4;
    law->rests = take(&p, (n + m) * 2 * n), law->pull = take(&p, m * n), law->joints = take(&p, m * JOINT);
    law->low = take(&p, m), law->high = take(&p, m), law->q = take(&p, n * n), law->r = take(&p, m * m);
}

/* A joint that sticks off its place is pushed ever harder until it moves, and let go when it is there. That costs effort,
 * so it waits until the error has cost as much as the last push would: at worst, this doubles the lesser of the two. */
static double push(const Twin *t, const Law *law, Filter *f, int i, const double *aim, int holds) {
    const double *row = law->pull + i * t->n, *joint = law->joints + i * JOINT;
    const double place = dot(row, f->seen, t->n), pull = place - dot(row, aim, t->n), size = fabs(f->push[i]);
    if (fabs(place - f->anchor[i]) > fmax(joint[STIRS], CREEP * fabs(pull))) f->anchor[i] = place, f->stuck[i] = 0;
    const int stuck = ++f->stuck[i] > STUCK_STEPS + t->lag[i] + t->delay[i];
    const int off = fabs(pull) > joint[THERE] && f->watched * WATCH > 1; /* the feedback has its turn first */
    f->credit[i] = holds && off ? f->credit[i] + pull * pull - joint[PRICE] * size * size : fmin(f->credit[i], 0);
    if (!holds || !off || pull * f->push[i] < 0 || (stuck && f->credit[i] < 0)) return f->push[i] = 0;
    if (stuck && size > 0) {
        f->needed[i] = fmin(PUSH_GROWTH * size, joint[HARDEST]);
        f->push[i] = copysign(f->needed[i], pull);
    } else if (stuck && f->credit[i] > PUSH_STEPS * joint[PRICE] * f->needed[i] * f->needed[i])
        f->push[i] = copysign(fmin(fmax(joint[STIFFNESS] * fabs(pull), f->needed[i] / 2) / 2, joint[HARDEST]), pull);
    return f->push[i];
}

/* `aim` is the reference, then its change over a period. */
static void command(const Twin *t, const Law *law, const double *gain, Filter *f, const double *aim, int holds, double *out) {
    const int n = t->n, m = t->m, width = n + m * (1 + law->taps);
    double asked[2 * MOST_STATES], at[MOST_STATES + MOST_COMMANDS], away[MOST_STATES + MOST_COMMANDS * (PAST + 1)];
    double feedback[MOST_COMMANDS], pushes[MOST_COMMANDS][MOST_STATES];
    Motion then = f->motion;
    for (int later = 1; later <= law->ahead; later++) advance(t, f, later, &then);
    for (int j = 0; j < n; j++) asked[j] = aim[j] + law->ahead * aim[n + j], asked[n + j] = f->load[j] - aim[n + j];
    for (int j = 0; j < n + m; j++) at[j] = dot(law->rests + j * 2 * n, asked, 2 * n);
    for (int j = 0; j < n; j++) away[j] = then.x[j] - at[j];
    for (int tap = 0; tap <= law->taps; tap++) {
        double *part = away + n + tap * m;
        for (int i = 0; i < m; i++) part[i] = (tap ? felt(t, f, tap - 1, i) : then.motor[i]) - f->helped[i] - at[n + i];
    }
    for (int i = 0; i < m; i++) feedback[i] = dot(gain + i * width, away, width);
    const double *wanted = at + n;
    if (t->rubs) efforts_of(t, pushes);
    for (int i = 0; i < m; i++) {
        const double *joint = t->joint + i * n, dead = t->dead[i], most = t->friction[i];
        const double reach = most > 0 ? (1 + t->lag[i] + t->delay[i] - law->ahead) * dot(joint, pushes[i], n) : 0;
        f->helped[i] = push(t, law, f, i, aim, holds);
        if (reach > 0 && !f->helped[i]) { /* in the direction that the joint is about to take */
            const double moving = clip(dot(joint, aim, n) / reach, -most, most);
            const double wish = clip(dot(joint, then.x, n) / reach + feedback[i], -most, most);
            f->helped[i] = moving + (1 - fabs(moving) / most) * law->friction_share * wish;
        }
        out[i] = wanted[i] + feedback[i] + f->helped[i];
        /* The steady command is always brought through the dead zone; the feedback only by its share. */
        const double held = wanted[i] + t->holding[i];
        const double steady = clip(3 * held + 30 * (held - clip(held, -dead / 20, dead / 20)), -dead, dead);
        out[i] += law->dead_share * (clip(3 * (out[i] + t->holding[i]), -dead, dead) - clip(3 * held, -dead, dead));
        out[i] += steady - clip(t->holding[i], -dead, dead);
    }
    const double cost = quadratic(law->q, f->seen, aim, n) + quadratic(law->r, out, wanted, m);
    f->cost += COST_RATE * (cost - f->cost);
}
