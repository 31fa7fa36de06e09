/* Short vectors for the kernels. Each module sets VECTOR_BYTES to the width of its instruction set's registers:
 * 64 for AVX-512, 32 for AVX2, and 16 for what every processor has, such as SSE2 or NEON.
 *
 * Where the compiler has no vector extension (MSVC), a vector is one number and the same code runs.
 */
#ifndef SIAGG_VECTOR_H
#define SIAGG_VECTOR_H

#if (defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 9)) && !defined(SIAGG_SCALAR)
#define DOUBLE_LANES (VECTOR_BYTES / 8)
#define FLOAT_LANES (VECTOR_BYTES / 4)
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef float floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef int ints __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef long long siagg_bits __attribute__((vector_size(VECTOR_BYTES)));
typedef float siagg_pair __attribute__((vector_size(8), aligned(4), may_alias));
#define abs_doubles(x) ((doubles)((siagg_bits)(x) & 0x7fffffffffffffffLL))
#define abs_floats(x) ((floats)((ints)(x) & 0x7fffffff))
#define to_ints(x) __builtin_convertvector(x, ints)
#define to_floats(x) __builtin_convertvector(x, floats)
#define add_pair(to, from) (*(siagg_pair *)(to) += *(const siagg_pair *)(from))
#define SIAGG_INLINE __attribute__((always_inline))
#else
#include <math.h>
#define DOUBLE_LANES 1
#define FLOAT_LANES 1
typedef double doubles;
typedef float floats;
typedef int ints;
#define abs_doubles fabs
#define abs_floats fabsf
#define to_ints(x) ((int)(x))
#define to_floats(x) ((float)(x))
#define add_pair(to, from) ((to)[0] += (from)[0], (to)[1] += (from)[1])
#define SIAGG_INLINE
#endif

#define all_doubles(x) ((double)(x) - (doubles){0})
#define all_floats(x) ((float)(x) - (floats){0})

/* The C library's exp and log do not vectorise, and differ between processors. These are good to about 1e-13. */
typedef union { double value; unsigned long long bits; } siagg_double;

/* Beyond e^-300 a weight changes nothing and its underflow is slow, so x is held within 300 of zero. */
static inline SIAGG_INLINE double quick_exp(double x) {
    siagg_double whole;
    double r, r2;
    x = x > -300 ? x : -300;
    x = x < 300 ? x : 300;
    whole.value = x * 1.4426950408889634 + 6755399441055744.0; /* 1.5 * 2^52 rounds it into the lowest bits */
    r = x - (whole.value - 6755399441055744.0) * 0.6931471805599453;
    r2 = r * r;
    whole.bits = (whole.bits + 1023) << 52;
    return whole.value * (1 + r2 * (1. / 2 + r2 * (1. / 24 + r2 * (1. / 720 + r2 * (1. / 40320 + r2 * (1. / 3628800)))))
                          + r * (1 + r2 * (1. / 6 + r2 * (1. / 120 + r2 * (1. / 5040 + r2 * (1. / 362880))))));
}

/* For x > 0. With x = 2^k m and m within a factor of sqrt 2 from 1, log m = 2 atanh((m - 1) / (m + 1)). */
static inline SIAGG_INLINE double quick_log(double x) {
    siagg_double m, k;
    double s, s2;
    m.value = x;
    k.bits = (m.bits + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    m.bits -= (k.bits - 1023) << 52;
    k.bits |= 0x4330000000000000ULL; /* now 2^52 + 1023 + k */
    s = (m.value - 1) / (m.value + 1);
    s2 = s * s;
    return (k.value - 4503599627371519.0) * 0.6931471805599453
        + s * (2 + s2 * (2. / 3 + s2 * (2. / 5 + s2 * (2. / 7 + s2 * (2. / 9 + s2 * (2. / 11 + s2 * (2. / 13
        + s2 * (2. / 15))))))));
}

/* Only a kernel's entry is compiled for the wider set, so that every module can be imported on any processor. */
#if DOUBLE_LANES > 1 && defined(__x86_64__) && !defined(_WIN32)
#define widest_path() (__builtin_cpu_supports("avx512f") ? 2 : __builtin_cpu_supports("avx2") ? 1 : 0)
#if VECTOR_BYTES == 64
#define SIAGG_ENTRY __attribute__((target("avx512f"), noinline))
#elif VECTOR_BYTES == 32
#define SIAGG_ENTRY __attribute__((target("avx2"), noinline))
#endif
#else
#define widest_path() 0
#endif
#ifndef SIAGG_ENTRY
#define SIAGG_ENTRY
#endif

#endif
