/* The paper's state-independent sampler as a researcher would write it in C, one loop a model.
 *
 * usage: baseline MODEL LEVEL REPLICATES < constants
 * The constants (θ*, u, the tilted chain, GARCH's tilted table) come from baselines.py.
 * It prints the mean, the CV, the steps and the seconds.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define INLINE static inline __attribute__((always_inline))
#define TABLE 8192

typedef struct { uint64_t s[4]; double spare; int has_spare; } Rng;
enum Model { ARCH, MARKOV, LOGNORMAL, GARCH };

static double theta, right[2], tilted_stay, table[2 * (TABLE + 1)];

/* xoshiro256+ */
INLINE double uniform(Rng *r) {
    uint64_t word = r->s[0] + r->s[3], shifted = r->s[1] << 17;
    r->s[2] ^= r->s[0];
    r->s[3] ^= r->s[1];
    r->s[1] ^= r->s[2];
    r->s[0] ^= r->s[3];
    r->s[2] ^= shifted;
    r->s[3] = r->s[3] << 45 | r->s[3] >> 19;
    return (int64_t)(word >> 11) * 0x1p-53;
}

/* Marsaglia's polar method, using both of its values. */
INLINE double normal(Rng *r) {
    if (r->has_spare) {
        r->has_spare = 0;
        return r->spare;
    }
    double x, y, square;
    do {
        x = 2 * uniform(r) - 1;
        y = 2 * uniform(r) - 1;
        square = x * x + y * y;
    } while (square >= 1 || square == 0);
    double factor = sqrt(-2 * log(square) / square);
    r->spare = y * factor;
    r->has_spare = 1;
    return x * factor;
}

/* Marsaglia and Tsang, with their squeeze; d = shape - 1/3 and c = 1/sqrt(9d). */
INLINE double gamma_variate(Rng *r, double d, double c) {
    for (;;) {
        double x = normal(r), v = 1 + c * x;
        if (v <= 0) continue;
        v = v * v * v;
        double u = uniform(r), square = x * x;
        if (u < 1 - 0.0331 * square * square || log(u) < square / 2 + d * (1 - v + log(v)))
            return d * v;
    }
}

/* Tilted |Z| by linear interpolation. The top 1/256 of the law has a finer table of its own. */
INLINE double tabled(Rng *r) {
    double at = uniform(r) * TABLE;
    const double *part = table;
    if (at >= TABLE - TABLE / 256) {
        at = (at - (TABLE - TABLE / 256)) * 256;
        part += TABLE + 1;
    }
    int cell = (int)at;
    return part[cell] + (at - cell) * (part[cell + 1] - part[cell]);
}

INLINE double discount(enum Model model, int tilted, int *state, Rng *r, double d, double c) {
    double z;
    switch (model) {
    case LOGNORMAL:
        return exp((tilted ? 0.05 : -0.05) + 0.2 * normal(r));
    case GARCH:
        z = tilted ? tabled(r) : normal(r);
        return 0.85 + 0.1 * z * z;
    default:
        if (model == MARKOV) *state = (uniform(r) >= (tilted ? tilted_stay : 0.5)) & !*state;
        double scale = model == ARCH || *state ? 0.75 : 2.0 / 3;
        if (tilted) return 2 * scale * gamma_variate(r, d, c);
        z = normal(r);
        return scale * z * z;
    }
}

INLINE void run(enum Model model, double level, long replicates) {
    Rng r = {{0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x2545F4914F6CDD1D}, 0, 0};
    const double barrier = model == ARCH ? 0.75 * level : model == GARCH ? level - 1 : level;
    const double d = theta + 0.5 - 1.0 / 3, c = 1 / sqrt(9 * d);
    const int n_star = (int)ceil(10 * log(level));
    double total = 0, squares = 0;
    long steps = 0;
    struct timespec began, ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (long i = 0; i < replicates; i++) {
        double product = 1, sum = 0;
        int state = 0;
        for (; sum <= 0.9 * barrier; steps++) {
            product *= discount(model, 1, &state, &r, d, c);
            sum += product * (1 + state);
        }
        const double at_switch = product, ratio = right[0] / right[state];
        for (int n = 0; n < n_star && sum <= barrier; n++, steps++) {
            product *= discount(model, 0, &state, &r, d, c);
            sum += product * (1 + state);
        }
        if (sum > barrier) {
            double weight = pow(at_switch, -theta) * ratio;
            total += weight;
            squares += weight * weight;
        }
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);
    double mean = total / replicates;
    printf("%.17g %.17g %ld %.9f\n", mean, sqrt(squares / replicates - mean * mean) / mean, steps,
           (ended.tv_sec - began.tv_sec) + 1e-9 * (ended.tv_nsec - began.tv_nsec));
}

int main(int argc, char **argv) {
    if (argc != 4 || scanf("%lf %lf %lf %lf", &theta, right, right + 1, &tilted_stay) != 4) return 2;
    double level = atof(argv[2]);
    long replicates = atol(argv[3]);
    if (!strcmp(argv[1], "arch")) run(ARCH, level, replicates);
    else if (!strcmp(argv[1], "markov")) run(MARKOV, level, replicates);
    else if (!strcmp(argv[1], "lognormal")) run(LOGNORMAL, level, replicates);
    else {
        for (int i = 0; i < 2 * (TABLE + 1); i++)
            if (scanf("%lf", table + i) != 1) return 2;
        run(GARCH, level, replicates);
    }
    return 0;
}
