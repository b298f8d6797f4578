/* The twin's inner loops, as Python calls them: a tick in flight, a filter's run over the history, and a rehearsal.
 *
 * It knows nothing of Python and allocates nothing. Python packs the arrays, in the order in which they are
 * unpacked here. docs/derivations.md has the maths.
 */
#include "law.h"

static const double COASTS = -3; /* as WAKE: the measurement is not taken in */

/* In flight: takes in a row, and notes in it whether the load woke. If it may not `adapt`, the load stays. */
void fly_measure(const double *twin, Filter *f, double *row, int adapt) {
    Twin t;
    unpack_twin(twin, &t);
    double *flags = row + t.n + t.m;
    remember(f, row + t.n, t.m);
    advance(&t, f, 0, &f->motion);
    compare(&t, f, row, flags[FOLLOWS] > 0);
    if (flags[WAKE]) f->watched = 0;
    const int wake = flags[FOLLOWS] ? watch(f, t.n) : 0;
    flags[WAKE] = !adapt ? -2 : flags[WAKE] ? 1 : wake;
    correct(&t, f, flags[FOLLOWS] > 0, flags[WAKE]);
    stay_in_band(&t, f);
}

void fly_command(const double *twin, const double *packed_law, const double *gain, Filter *f, const double *aim,
                 int holds, double *out) {
    Twin t;
    Law law;
    unpack_twin(twin, &t), unpack_law(packed_law, &t, &law);
    command(&t, &law, gain, f, aim, holds, out);
}

/* The state that would follow if the row's command were sent now. */
void fly_predict(const double *twin, const Filter *f, const double *row, double *out) {
    Twin t;
    Filter copy = *f;
    unpack_twin(twin, &t);
    remember(&copy, row + t.n, t.m);
    advance(&t, &copy, 0, &copy.motion);
    memcpy(out, copy.motion.x, t.n * sizeof(double));
}

/* A log's step of `*length` periods, to second order. The lengths of the `earlier` ones stand `width` apart before it. */
static void advance_unevenly(Twin t, Filter *f, const double *length, int earlier, int width) {
    double lag[MOST_COMMANDS], part[MOST_COMMANDS], before[MOST_STATES], change[MOST_STATES], *x = f->motion.x;
    for (int i = 0; i < t.m; i++) {
        double left = t.delay[i], last;
        int age = 0;
        while (age < earlier && age < PAST - 2 && (last = fabs(length[-(age + 1) * width])) <= left) left -= last, age++;
        t.whole[i] = age, part[i] = fmin(left / *length, 0.999), lag[i] = t.lag[i] / *length;
    }
    drive_weights(t.m, lag, part, t.weights);
    memcpy(before, x, t.n * sizeof(double));
    advance(&t, f, 0, &f->motion);
    for (int j = 0; j < t.n; j++) change[j] = x[j] - before[j];
    for (int j = 0; j < t.n; j++) {
        const double bend = dot(t.body + j * (t.n + t.m), change, t.n) - change[j];
        x[j] = before[j] + *length * (change[j] + (*length - 1) / 2 * bend);
    }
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
            if (flags[FOLLOWS] > 0 && flags[FOLLOWS] != 1)
                advance_unevenly(t, &f, flags + FOLLOWS, step, width);
            else
                advance(&t, &f, 0, &f.motion);
            compare(&t, &f, row, step && flags[FOLLOWS] > 0);
            if (flags[WAKE] != COASTS) correct(&t, &f, step && flags[FOLLOWS] > 0, flags[WAKE]);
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
        command(&t, &law, gain, &f, aim, 1, sent);
        for (int i = 0; i < m; i++) sent[i] = clip(sent[i], law.low[i], law.high[i]);
        total += quadratic(law.q, truth.motion.x, aim, n) + quadratic(law.r, sent, holding, m);
        remember(&truth, sent, m), advance(&real, &truth, 0, &truth.motion);
        remember(&f, sent, m), advance(&t, &f, 0, &f.motion);
        for (int j = 0; j < n; j++) measured[j] = truth.motion.x[j] + errors[j];
        for (int j = 0; j < n; j++) {
            const double *how = real.differenced + 3 * j; /* 1 + its position's place, and the filter's weights */
            const int place = (int)how[0] - 1;
            if (place >= 0) measured[j] = how[1] * (measured[place] - f.seen[place]) + how[2] * f.seen[j];
            truth.motion.x[j] += dot(real.gain + j * n, errors, n);
        }
        compare(&t, &f, measured, 1), correct(&t, &f, 1, watch(&f, n));
        stay_in_band(&t, &f);
    }
    return total == total ? total : INFINITY;
}

int filter_size(void) { return sizeof(Filter) / sizeof(double); }
