/* The twin's inner loops: one period of the model, its filter, the control law, and runs of those.
 *
 * It knows nothing of Python and allocates nothing. kernel.py packs the arrays, in the order in which they
 * are unpacked here. Times are in periods. docs/derivations.md has the maths.
 */
#include <math.h>
#include <string.h>

enum { MOST_STATES = 48, MOST_COMMANDS = 16, PAST = 64, SWEEPS = 12 };
enum { END, MEAN, EARLY }; /* of a drive's effort: at the end of a period, its mean, and as a position feels it */

static const double WATCH = 1.0 / 50;  /* rate of the errors' running mean and mean square */
static const double STEADY = 0.4;      /* mean² over mean square that marks a load; white noise gives 0.01 */
static const double SUDDEN = 36;       /* times the mean square: a shove, which is no load until it has lasted */
static const double COST_RATE = 1.0 / 8;
static const double STUCK_STEPS = 4, CREEP = 0.05; /* a joint is stuck if it moves by less than this share of its error */
static const double PUSH_GROWTH = 1.15, PUSH_STEPS = 15; /* per step; and about how long a push takes */

typedef struct {
    int n, m, rubs, whole[MOST_COMMANDS];
    double load_rate, weights[MOST_COMMANDS][3][3];
    const double *body, *load, *gain, *load_gain, *joint, *placed, *differenced;
    const double *lag, *delay, *dead, *friction, *holding;
} Twin;

/* Of a driven joint: a motion that shows, an error to bear, its stiffness, its effort's price, the hardest push. */
enum { STIRS, THERE, STIFFNESS, PRICE, HARDEST, JOINT };

typedef struct {
    int ahead, taps;
    double friction_share, dead_share;
    const double *rests, *pull, *joints, *low, *high, *q, *r;
} Law;

typedef struct {
    double x[MOST_STATES], motor[MOST_COMMANDS], rubbed[MOST_COMMANDS];
} Motion;

typedef struct {
    Motion motion;
    double load[MOST_STATES], error[MOST_STATES], mean[MOST_STATES], square[MOST_STATES], seen[MOST_STATES];
    double helped[MOST_COMMANDS], push[MOST_COMMANDS], stuck[MOST_COMMANDS];
    double anchor[MOST_COMMANDS], credit[MOST_COMMANDS], needed[MOST_COMMANDS];
    double load_gain, watched, cost, head, past[PAST][MOST_COMMANDS];
} Filter;

static double clip(double value, double low, double high) { return value < low ? low : value > high ? high : value; }

static double dot(const double *a, const double *b, int size) {
    double even = 0, odd = 0;
    int i = 0;
    for (; i + 1 < size; i += 2) even += a[i] * b[i], odd += a[i + 1] * b[i + 1];
    return even + odd + (i < size ? a[i] * b[i] : 0);
}

static void transform(const double *matrix, const double *in, double *out, int m) {
    for (int i = 0; i < m; i++) out[i] = matrix ? dot(matrix + i * m, in, m) : in[i];
}

static double quadratic(const double *weight, const double *value, const double *centre, int size) {
    double away[MOST_STATES], sum = 0;
    for (int i = 0; i < size; i++) away[i] = value[i] - centre[i];
    for (int i = 0; i < size; i++) sum += away[i] * dot(weight + i * size, away, size);
    return sum;
}

static const double *take(const double **packed, int size) { return (*packed += size) - size; }

/* A lag's answer to a unit step that comes `left` before the end of the period. */
static void step_response(double lag, double left, double out[3]) {
    out[END] = lag > 1e-9 ? -expm1(-left / lag) : 1;
    out[MEAN] = left - lag * out[END];
    out[EARLY] = left * left - 2 * lag * out[MEAN];
}

/* For each drive, (END, MEAN, EARLY) × (the motor's effort, the older command, the newer one). */
void drive_weights(int count, const double *lag, const double *delay, double (*weights)[3][3]) {
    for (int i = 0; i < count; i++) {
        double older[3], newer[3];
        step_response(lag[i], 1, older);
        step_response(lag[i], 1 - (delay[i] - floor(delay[i])), newer);
        for (int kind = 0; kind < 3; kind++) {
            weights[i][kind][0] = 1 - older[kind];
            weights[i][kind][1] = older[kind] - newer[kind];
            weights[i][kind][2] = newer[kind];
        }
    }
}

static void unpack_twin(const double *p, Twin *t) {
    const int n = t->n = (int)p[0], m = t->m = (int)p[1];
    t->load_rate = p[2], p += 3;
    t->body = take(&p, n * (n + m)), t->load = take(&p, n);
    t->gain = take(&p, n * n), t->load_gain = take(&p, n * n);
    t->joint = take(&p, m * n), t->placed = take(&p, n), t->differenced = take(&p, 3 * n);
    t->lag = take(&p, m), t->delay = take(&p, m), t->dead = take(&p, m), t->friction = take(&p, m);
    t->holding = take(&p, m);
    drive_weights(m, t->lag, t->delay, t->weights);
    t->rubs = 0;
    for (int i = 0; i < m; i++) {
        t->whole[i] = t->delay[i] > 0 ? (int)fmin(t->delay[i], PAST - 2) : 0;
        t->rubs |= t->friction[i] > 0;
    }
}

static void unpack_law(const double *p, const Twin *t, Law *law) {
    const int n = t->n, m = t->m;
    law->ahead = (int)p[0], law->taps = (int)p[1], law->friction_share = p[2], law->dead_share = p[3], p += 4;
    law->rests = take(&p, (n + m) * 2 * n), law->pull = take(&p, m * n), law->joints = take(&p, m * JOINT);
    law->low = take(&p, m), law->high = take(&p, m), law->q = take(&p, n * n), law->r = take(&p, m * m);
}

/* A row is the measurement, the command that led to it, three flags, and for an arm its `mix`, which turns the
 * efforts at its present pose into those at the model's. FOLLOWS is 0 after a gap in the measurements, and -1 after
 * one in the commands too: those are then taken to have been like the row's. */
enum { FOLLOWS, WAKE, WEIGHT, FLAGS };

static const double *mix_of(const Twin *t, const double *row, int width) {
    const int start = t->n + t->m + FLAGS;
    return width > start ? row + start : 0;
}

/* What is left of the command that was sent `age` periods before the last. The dead zone lies around true zero. */
static double felt(const Twin *t, const Filter *f, int age, int i) {
    const double command = f->past[((int)f->head - age) & (PAST - 1)][i], dead = t->dead[i], holding = t->holding[i];
    return command - clip(command + holding, -dead, dead) + clip(holding, -dead, dead);
}

void remember(Filter *f, const double *command, int m) {
    f->head = ((int)f->head + 1) & (PAST - 1);
    memcpy(f->past[(int)f->head], command, m * sizeof(double));
}

/* What a unit effort of each command does to the state, (m, n). */
static void efforts_of(const Twin *t, const double *mix, double pushes[][MOST_STATES]) {
    const int n = t->n, m = t->m;
    for (int j = 0; j < n; j++) {
        const double *b = t->body + j * (n + m) + n;
        for (int i = 0; i < m; i++) {
            double push = mix ? 0 : b[i];
            if (mix)
                for (int c = 0; c < m; c++) push += b[c] * mix[c * m + i];
            pushes[i][j] = push;
        }
    }
}

/* Friction stops each joint if it can. Joints are coupled, so they take turns, from the last period's answer. */
static void rub(const Twin *t, const double *mix, double *x, double *rubbed) {
    const int n = t->n, m = t->m;
    double pushes[MOST_COMMANDS][MOST_STATES], coupling[MOST_COMMANDS][MOST_COMMANDS], speed[MOST_COMMANDS];
    efforts_of(t, mix, pushes);
    for (int i = 0; i < m; i++) {
        speed[i] = dot(t->joint + i * n, x, n);
        for (int c = 0; c < m; c++) coupling[i][c] = dot(t->joint + i * n, pushes[c], n);
    }
    for (int sweep = 0, moved = 1; moved && sweep < (m > 1 ? SWEEPS : 1); sweep++) {
        moved = 0;
        for (int i = 0; i < m; i++) {
            const double left = speed[i] - dot(coupling[i], rubbed, m), most = t->friction[i];
            const double force = coupling[i][i] > 0 ? clip(rubbed[i] + left / coupling[i][i], -most, most) : 0;
            moved |= fabs(force - rubbed[i]) > 1e-6 * most;
            rubbed[i] = force;
        }
    }
    for (int i = 0; i < m; i++)
        for (int j = 0; j < n; j++) x[j] -= pushes[i][j] * rubbed[i];
}

/* The period that begins `later` periods after the last command was sent. */
static void advance(const Twin *t, const Filter *f, const double *mix, int later, Motion *motion) {
    const int n = t->n, m = t->m;
    double effort[3][MOST_COMMANDS], acting[2][MOST_COMMANDS], next[MOST_STATES];
    for (int i = 0; i < m; i++) {
        const int age = t->whole[i] - later;
        const double inputs[3] = {motion->motor[i], felt(t, f, age + 1, i), felt(t, f, age, i)};
        for (int kind = 0; kind < 3; kind++) effort[kind][i] = dot(t->weights[i][kind], inputs, 3);
        motion->motor[i] = effort[END][i];
    }
    transform(mix, effort[MEAN], acting[0], m), transform(mix, effort[EARLY], acting[1], m);
    for (int j = 0; j < n; j++) {
        const double *row = t->body + j * (n + m);
        next[j] = dot(row, motion->x, n) + dot(row + n, acting[t->placed[j] > 0], m) + f->load[j];
    }
    if (t->rubs) rub(t, mix, next, motion->rubbed);
    memcpy(motion->x, next, n * sizeof(double));
}

static void compare(const Twin *t, Filter *f, const double *measured, int follows) {
    memcpy(f->seen, measured, t->n * sizeof(double));
    for (int j = 0; j < t->n; j++) f->error[j] = follows && !t->differenced[3 * j] ? measured[j] - f->motion.x[j] : 0;
}

/* After a wake the load is followed briskly, and then ever more slowly, as the mean of what has been seen since.
 * A negative `wake` stops it. */
static void correct(const Twin *t, Filter *f, int follows, double wake) {
    const int n = t->n;
    f->load_gain = wake > 0 ? t->load_rate : wake < 0 ? 0 : f->load_gain / (1 + f->load_gain);
    for (int j = 0; j < n; j++) {
        f->motion.x[j] = follows ? f->motion.x[j] + dot(t->gain + j * n, f->error, n) : f->seen[j];
        if (f->load_gain > 0) f->load[j] += f->load_gain * dot(t->load_gain + j * n, f->error, n);
    }
}

/* 1 if the errors are steady, and -1 if the last one is sudden. */
static int watch(Filter *f, int n) {
    int steady = 0, sudden = 0;
    for (int j = 0; j < n; j++) {
        const double error = f->error[j];
        sudden |= error * error > SUDDEN * f->square[j] + 1e-200;
        f->mean[j] += WATCH * (error - f->mean[j]), f->square[j] += WATCH * (error * error - f->square[j]);
        steady |= f->mean[j] * f->mean[j] > STEADY * f->square[j] + 1e-200 && f->mean[j] * error > 0;
    }
    return ++f->watched * WATCH > 1 && sudden ? -1 : steady;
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

/* `aim` is the reference, then its change over a period. A given `rest` is the command that goes with them. */
static void command(const Twin *t, const Law *law, const double *gain, Filter *f, const double *mix, const double *unmix,
                    const double *aim, const double *rest, int holds, double *out) {
    const int n = t->n, m = t->m, width = n + m * (1 + law->taps);
    double asked[2 * MOST_STATES], at[MOST_STATES + MOST_COMMANDS], away[MOST_STATES + MOST_COMMANDS * (PAST + 1)];
    double feedback[MOST_COMMANDS], wanted[MOST_COMMANDS], drive[MOST_COMMANDS], pushes[MOST_COMMANDS][MOST_STATES];
    Motion then = f->motion;
    for (int later = 1; later <= law->ahead; later++) advance(t, f, mix, later, &then);
    for (int j = 0; j < n; j++) asked[j] = aim[j] + law->ahead * aim[n + j], asked[n + j] = f->load[j] - aim[n + j];
    for (int j = 0; j < n + m; j++) at[j] = !rest ? dot(law->rests + j * 2 * n, asked, 2 * n) : j < n ? aim[j] : rest[j - n];
    for (int j = 0; j < n; j++) away[j] = then.x[j] - at[j];
    for (int tap = 0; tap <= law->taps; tap++) {
        double *part = away + n + tap * m;
        for (int i = 0; i < m; i++) drive[i] = (tap ? felt(t, f, tap - 1, i) : then.motor[i]) - f->helped[i];
        transform(mix, drive, part, m);
        for (int i = 0; i < m; i++) part[i] -= at[n + i];
    }
    for (int i = 0; i < m; i++) wanted[i] = dot(gain + i * width, away, width);
    transform(unmix, wanted, feedback, m), transform(unmix, at + n, wanted, m);
    if (t->rubs) efforts_of(t, mix, pushes);
    for (int i = 0; i < m; i++) {
        const double *joint = t->joint + i * n, dead = t->dead[i], most = t->friction[i];
        const double reach = most > 0 ? (1 + t->lag[i] + t->delay[i] - law->ahead) * dot(joint, pushes[i], n) : 0;
        f->helped[i] = push(t, law, f, i, aim, holds);
        if (reach > 0 && !rest && !f->helped[i]) { /* in the direction that the joint is about to take */
            const double moving = clip(dot(joint, aim, n) / reach, -most, most);
            const double wish = clip(dot(joint, then.x, n) / reach + feedback[i], -most, most);
            f->helped[i] = moving + (1 - fabs(moving) / most) * law->friction_share * wish;
        }
        out[i] = wanted[i] + feedback[i] + f->helped[i];
        /* The steady command is always brought through the dead zone; the feedback only by its share. */
        const double held = wanted[i] + t->holding[i];
        const double steady = clip(3 * held + 30 * (held - clip(held, -dead / 20, dead / 20)), -dead, dead);
        out[i] += law->dead_share * (clip(3 * (out[i] + t->holding[i]), -dead, dead) - steady);
        out[i] += steady - clip(t->holding[i], -dead, dead);
    }
    const double cost = quadratic(law->q, f->seen, aim, n) + quadratic(law->r, out, wanted, m);
    f->cost += COST_RATE * (cost - f->cost);
}

/* In flight: takes in a row, and notes in it whether the load woke. If it may not `adapt`, the load stays. */
void fly_measure(const double *twin, Filter *f, double *row, int width, int adapt) {
    Twin t;
    unpack_twin(twin, &t);
    double *flags = row + t.n + t.m;
    remember(f, row + t.n, t.m);
    advance(&t, f, mix_of(&t, row, width), 0, &f->motion);
    compare(&t, f, row, flags[FOLLOWS] > 0);
    if (flags[WAKE]) f->watched = 0;
    const int wake = flags[FOLLOWS] ? watch(f, t.n) : 0;
    flags[WAKE] = !adapt ? -1 : flags[WAKE] ? 1 : wake;
    correct(&t, f, flags[FOLLOWS] > 0, flags[WAKE]);
}

void fly_command(const double *twin, const double *packed_law, const double *gain, Filter *f, const double *row,
                 int width, const double *unmix, const double *aim, const double *rest, int holds, double *out) {
    Twin t;
    Law law;
    unpack_twin(twin, &t), unpack_law(packed_law, &t, &law);
    command(&t, &law, gain, f, mix_of(&t, row, width), unmix, aim, rest, holds, out);
}

/* The state that would follow if the row's command were sent now. */
void fly_predict(const double *twin, const Filter *f, const double *row, int width, double *out) {
    Twin t;
    Filter copy = *f;
    unpack_twin(twin, &t);
    remember(&copy, row + t.n, t.m);
    advance(&t, &copy, mix_of(&t, row, width), 0, &copy.motion);
    memcpy(out, copy.motion.x, t.n * sizeof(double));
}

/* Each twin's errors in predicting the rows, (twins, rows, n), and the load that it ends with, (twins, n). */
void run_filters(const double *twins, int count, int size, const double *rows, int length, int width, double *errors,
                 double *loads) {
    for (int index = 0; index < count; index++) {
        Twin t;
        Filter f = {0};
        unpack_twin(twins + (long)index * size, &t);
        memcpy(f.load, t.load, t.n * sizeof(double));
        for (int step = 0; step < length; step++, errors += t.n) {
            const double *row = rows + (long)step * width, *flags = row + t.n + t.m;
            for (int age = flags[FOLLOWS] < 0 ? 0 : PAST - 1; age < PAST; age++) remember(&f, row + t.n, t.m);
            for (int i = 0; i < t.m && flags[FOLLOWS] < 0; i++) f.motion.motor[i] = felt(&t, &f, 0, i);
            advance(&t, &f, mix_of(&t, row, width), 0, &f.motion);
            compare(&t, &f, row, step && flags[FOLLOWS] > 0), correct(&t, &f, step && flags[FOLLOWS] > 0, flags[WAKE]);
            memcpy(errors, f.error, t.n * sizeof(double));
        }
        memcpy(loads + index * t.n, f.load, t.n * sizeof(double));
    }
}

/* What a policy costs on the twin `robot`, which meets the given errors. Both begin as `start`, with their own loads. */
double rehearse(const double *robot, const double *twin, const double *packed_law, const double *gain,
                const Filter *start, const double *load, const double *aim, const double *holding, const double *errors,
                int length) {
    Twin real, t;
    Law law;
    unpack_twin(robot, &real), unpack_twin(twin, &t), unpack_law(packed_law, &t, &law);
    const int n = t.n, m = t.m;
    Filter truth = *start, f = *start;
    memcpy(truth.load, real.load, n * sizeof(double)), memcpy(f.load, load, n * sizeof(double));
    double total = 0, sent[MOST_COMMANDS], measured[MOST_STATES];
    for (int step = 0; step < length; step++, errors += n) {
        command(&t, &law, gain, &f, 0, 0, aim, 0, 1, sent);
        for (int i = 0; i < m; i++) sent[i] = clip(sent[i], law.low[i], law.high[i]);
        total += quadratic(law.q, truth.motion.x, aim, n) + quadratic(law.r, sent, holding, m);
        remember(&truth, sent, m), advance(&real, &truth, 0, 0, &truth.motion);
        remember(&f, sent, m), advance(&t, &f, 0, 0, &f.motion);
        for (int j = 0; j < n; j++) measured[j] = truth.motion.x[j] + errors[j];
        for (int j = 0; j < n; j++) {
            const double *how = real.differenced + 3 * j; /* 1 + its position's place, and the filter's weights */
            const int place = (int)how[0] - 1;
            if (place >= 0) measured[j] = how[1] * (measured[place] - f.seen[place]) + how[2] * f.seen[j];
            truth.motion.x[j] += dot(real.gain + j * n, errors, n);
        }
        compare(&t, &f, measured, 1), correct(&t, &f, 1, watch(&f, n));
    }
    return total == total ? total : INFINITY;
}

int filter_size(void) { return sizeof(Filter) / sizeof(double); }
