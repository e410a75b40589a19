/* {{ mark }}. Export again in place of editing.
 *
 * The calls of {{ name }}.h are at the end. All before them is translated from rtmatch/kernels,
 * under the same names, with this model's sizes, terms and coefficients filled in. */
#include "{{ name }}.h"

#include <float.h>
#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "-ffast-math would remove the guards against NaN; compile this file without it"
#endif
{% if not target.single %}
#if DBL_MANT_DIG < 53
#error "double has 32 bits on this target; export with --float32"
#endif
{% endif %}

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#if defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 4")
#else
#define UNROLLED
#endif

typedef {{ name }}_real real;
typedef {{ name }}_state workspace;

{{ code -}}
