/* Short vectors for the kernels, and the instruction sets they are compiled for.
 *
 * A kernel is written once, on `doubles` or `floats`, and inlined into one wrapper for each instruction set.
 * Where the compiler has no vector extension (MSVC), a vector is one number and the same code runs.
 */
#ifndef SIAGG_VECTOR_H
#define SIAGG_VECTOR_H

#if (defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 9)) && !defined(SIAGG_SCALAR)
#define DOUBLE_LANES 8
#define FLOAT_LANES 16
typedef double doubles __attribute__((vector_size(64), aligned(8), may_alias));
typedef float floats __attribute__((vector_size(64), aligned(4), may_alias));
typedef int ints __attribute__((vector_size(64), aligned(4), may_alias));
typedef long long siagg_bits __attribute__((vector_size(64)));
typedef float siagg_pair __attribute__((vector_size(8), aligned(4), may_alias));
#define abs_doubles(x) ((doubles)((siagg_bits)(x) & 0x7fffffffffffffffLL))
#define abs_floats(x) ((floats)((ints)(x) & 0x7fffffff))
#define to_ints(x) __builtin_convertvector(x, ints)
#define to_floats(x) __builtin_convertvector(x, floats)
#define add_pair(to, from) (*(siagg_pair *)(to) += *(const siagg_pair *)(from))
#define SIAGG_FLAT __attribute__((flatten))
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
#define SIAGG_FLAT
#endif

#define all_doubles(x) ((double)(x) - (doubles){0})
#define all_floats(x) ((float)(x) - (floats){0})

#if DOUBLE_LANES > 1 && defined(__x86_64__) && !defined(_WIN32)
#define SIAGG_AVX2 SIAGG_FLAT __attribute__((target("avx2")))
#define SIAGG_AVX512 SIAGG_FLAT __attribute__((target("avx512f")))
#define widest_path() (__builtin_cpu_supports("avx512f") ? 2 : __builtin_cpu_supports("avx2") ? 1 : 0)
#else
#define SIAGG_AVX2
#define SIAGG_AVX512
#define widest_path() 0
#endif

#endif
