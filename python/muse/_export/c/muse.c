/* The muse runtime, the same for every model. `muse export` writes this file anew.
 * MIT licence. Copyright (c) the muse developers.
 *
 * Whatever leads up to a letter is done in the precision and the order of muse's own core. Where
 * a value lies right on an edge, the least difference would spell another word.
 */
/* A fused multiply-add rounds once where the core rounds twice, and fast maths reorders sums. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-fast-math", "fp-contract=off")
#elif defined(_MSC_VER)
#pragma fp_contract(off)
#else
#pragma STDC FP_CONTRACT OFF
#endif

/* GCC has just withdrawn these for C, but other compilers cannot. */
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "muse needs NAN and exact sums: build muse.c without -ffast-math and -Ofast"
#endif

#include "muse.h"

#include <float.h>
#include <math.h>

#if DBL_MANT_DIG < 53 || (defined(SIZE_MAX) && SIZE_MAX < 0xFFFFFFFF)
#error "muse needs a processor of at least 32 bits, and a 64-bit double"
#endif

#include "numbers.inc"
#include "signals.inc"
#include "words.inc"
#include "spectra.inc"
#include "summaries.inc"
#include "scores.inc"
#include "context.inc"
#include "decisions.inc"
#include "runs.inc"
#include "self_test.inc"
