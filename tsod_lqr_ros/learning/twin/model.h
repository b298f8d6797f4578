/* One period of the twin, and its filter. Times are in periods. */
#include <math.h>
#include <string.h>

enum { MOST_STATES = 48, MOST_COMMANDS = 16, MOST_JOINTS = MOST_COMMANDS + MOST_STATES / 2, PAST = 64, SWEEPS = 12 };
enum { END, MEAN, EARLY }; /* of a drive's effort: at the end of a period, its mean, and as a position feels it */

static const double WATCH = 1.0 / 50;  /* rate of the errors' running mean and mean square */
static const double STEADY = 0.4;      /* mean² over mean square that marks a load; white noise gives 0.01 */
static const double SUDDEN = 36;       /* times the mean square: a shove, which is no load until it has lasted */

typedef struct {
    int n, m, passive, rubs, whole[MOST_COMMANDS];
    double load_rate, weights[MOST_COMMANDS][3][3];
    const double *body, *load, *gain, *load_gain, *joint, *placed, *differenced, *band;
    const double *lag, *delay, *dead, *friction, *holding;
    const double *passive_joint, *passive_push, *passive_friction;
} Twin;

typedef struct {
    double x[MOST_STATES], motor[MOST_COMMANDS], rubbed[MOST_JOINTS];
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
    t->passive = (int)p[2], t->load_rate = p[3], p += 4;
    t->body = take(&p, n * (n + m)), t->load = take(&p, n);
    t->gain = take(&p, n * n), t->load_gain = take(&p, n * n);
    t->joint = take(&p, m * n), t->placed = take(&p, n), t->differenced = take(&p, 3 * n);
    t->band = take(&p, n);
    t->lag = take(&p, m), t->delay = take(&p, m), t->dead = take(&p, m), t->friction = take(&p, m);
    t->holding = take(&p, m);
    t->passive_joint = take(&p, t->passive * n);
    t->passive_push = take(&p, t->passive * n);
    t->passive_friction = take(&p, t->passive);
    drive_weights(m, t->lag, t->delay, t->weights);
    t->rubs = 0;
    for (int i = 0; i < t->passive; i++) t->rubs |= t->passive_friction[i] > 0;
    for (int i = 0; i < m; i++) {
        t->whole[i] = t->delay[i] > 0 ? (int)fmin(t->delay[i], PAST - 2) : 0;
        t->rubs |= t->friction[i] > 0;
    }
}

/* A row is the measurement, the command that led to it, and three flags. FOLLOWS is 0 after a gap in the measurements,
 * and -1 after one in the commands too: those are then taken to have been like the row's. In a log it is the step's length. */
enum { FOLLOWS, WAKE, WEIGHT, FLAGS };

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
static void efforts_of(const Twin *t, double pushes[][MOST_STATES]) {
    const int n = t->n, m = t->m;
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++) pushes[i][j] = t->body[j * (n + m) + n + i];
}

/* Dry friction stops each joint if it can: first the driven joints, then the passive ones. Joints are coupled, so they
 * take turns (projected Gauss-Seidel), from the last period's answer. */
static void rub(const Twin *t, double *x, double *rubbed) {
    const int n = t->n, m = t->m;
    const double *joints[MOST_JOINTS], *pushes[MOST_JOINTS];
    double driven[MOST_COMMANDS][MOST_STATES], mobility[MOST_JOINTS][MOST_JOINTS];
    double speed[MOST_JOINTS], most[MOST_JOINTS], force[MOST_JOINTS];
    int place[MOST_JOINTS], count = 0;
    efforts_of(t, driven);
    for (int i = 0; i < m + t->passive; i++) {
        most[count] = i < m ? t->friction[i] : t->passive_friction[i - m];
        if (!(most[count] > 0)) continue;
        joints[count] = i < m ? t->joint + i * n : t->passive_joint + (i - m) * n;
        pushes[count] = i < m ? driven[i] : t->passive_push + (i - m) * n;
        force[count] = rubbed[i];
        place[count++] = i;
    }
    for (int i = 0; i < count; i++) {
        speed[i] = dot(joints[i], x, n);
        for (int c = 0; c < count; c++) mobility[i][c] = dot(joints[i], pushes[c], n);
    }
    for (int sweep = 0, moved = 1; moved && sweep < (count > 1 ? SWEEPS : 1); sweep++) {
        moved = 0;
        for (int i = 0; i < count; i++) {
            const double left = speed[i] - dot(mobility[i], force, count);
            const double next = mobility[i][i] > 0 ? clip(force[i] + left / mobility[i][i], -most[i], most[i]) : 0;
            moved |= fabs(next - force[i]) > 1e-6 * most[i];
            force[i] = next;
        }
    }
    for (int i = 0; i < count; i++) {
        rubbed[place[i]] = force[i];
        for (int j = 0; j < n; j++) x[j] -= pushes[i][j] * force[i];
    }
}

/* The period that begins `later` periods after the last command was sent. */
static void advance(const Twin *t, const Filter *f, int later, Motion *motion) {
    const int n = t->n, m = t->m;
    double effort[3][MOST_COMMANDS], next[MOST_STATES];
    for (int i = 0; i < m; i++) {
        const int age = t->whole[i] - later;
        const double inputs[3] = {motion->motor[i], felt(t, f, age + 1, i), felt(t, f, age, i)};
        for (int kind = 0; kind < 3; kind++) effort[kind][i] = dot(t->weights[i][kind], inputs, 3);
        motion->motor[i] = effort[END][i];
    }
    for (int j = 0; j < n; j++) {
        const double *row = t->body + j * (n + m);
        next[j] = dot(row, motion->x, n) + dot(row + n, effort[t->placed[j] > 0 ? EARLY : MEAN], m) + f->load[j];
    }
    if (t->rubs) rub(t, next, motion->rubbed);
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

/* The filter's gain suits the quiet that it was fitted to, and would follow a shove too slowly to catch the robot. */
static void stay_in_band(const Twin *t, Filter *f) {
    for (int j = 0; j < t->n; j++) f->motion.x[j] = clip(f->motion.x[j], f->seen[j] - t->band[j], f->seen[j] + t->band[j]);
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
