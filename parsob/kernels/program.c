/* Runs a program of program.py on one piece of a row: each step is one vectorised loop. */
#include "rows.h"

/* glibc has vector forms of these, but declares them only to code built with -ffast-math. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#if __GLIBC_PREREQ(2, 22)
__attribute__((simd("notinbranch"))) double exp(double), log(double), pow(double, double);
#endif
#endif

#define VACUUM 1e-100 /* as in model/convexity.py */

#define OPERATIONS(X)                                                                          \
    X(ADD, a + b) X(SUBTRACT, a - b) X(MULTIPLY, a * b) X(DIVIDE, a / b) X(POWER, pow(a, b))   \
    X(MIN, a < b ? a : b) X(MAX, a > b ? a : b) X(LESS, a < b) X(AT_MOST, a <= b)              \
    X(MORE, a > b) X(AT_LEAST, a >= b) X(EQUAL, a == b) X(UNEQUAL, a != b)                     \
    X(ATAN2, atan2(a, b)) X(WHERE, a != 0 ? b : c) X(ABS, fabs(a)) X(SQRT, sqrt(a))            \
    X(EXP, exp(a)) X(LOG, log(a)) X(ERF, erf(a)) X(SIN, sin(a)) X(COS, cos(a)) X(TAN, tan(a))  \
    X(ASIN, asin(a)) X(ACOS, acos(a)) X(ATAN, atan(a)) X(SINH, sinh(a)) X(COSH, cosh(a))       \
    X(TANH, tanh(a)) X(SECH, 1 / cosh(a)) X(ASINH, asinh(a)) X(ACOSH, acosh(a))                \
    X(ATANH, atanh(a))

#define NAME(name, value) name,
enum { OPERATIONS(NAME) };

#define CASE(name, value)                                                                      \
    case name:                                                                                 \
        EACH(k, m) {                                                                           \
            double a = x[k], b = y[k], c = z[k];                                               \
            out[k] = (value);                                                                  \
            (void)b, (void)c;                                                                  \
        }                                                                                      \
        break;

KERNEL void run_program(const Program *g, const double *rho, int64_t at, int64_t m)
{
    double *row = g->rows;
    for (int64_t c = 0; c < g->densities; c++, row += PIECE, rho += PIECE)
        EACH(k, m) row[k] = fabs(rho[k]) + VACUUM;
    for (int64_t c = 0; c < g->profiles; c++, row += PIECE)
        memcpy(row, g->profile[c] + at, m * sizeof *row);
    for (int64_t s = 0; s < g->steps; s++) {
        const int64_t *step = g->step + 4 * s;
        const double *x = g->rows + step[1] * PIECE, *y = g->rows + step[2] * PIECE,
                     *z = g->rows + step[3] * PIECE;
        double *restrict out = g->rows + (g->first_step + s) * PIECE;
        switch (step[0]) { OPERATIONS(CASE) }
    }
}
