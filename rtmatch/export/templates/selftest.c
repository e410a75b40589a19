/* {{ mark }}. Export again in place of editing.
 *
 * A closed loop on the model, as Python ran it in double precision, with a missing reading and a
 * wild one. To make a program of it: cc -D{{ NAME }}_SELFTEST_MAIN {{ name }}.c {{ name }}_selftest.c -lm */
#include "{{ name }}.h"

#include <math.h>

#define SAMPLES {{ rehearsal.u | length }}
#define TOLERANCE {{ number(target.precision.agreement) }} /* of an input's range */
/* Rounding may decide whether a step iterates once more. So a few may differ, though not by much. */
#define MAY_DIFFER {{ may_differ }}
#define FARTHEST (10 * TOLERANCE)

{{ table("RANGE", rehearsal.input_range) }}
{{ table("Y", rehearsal.y) }}
{{ table("REFERENCE", rehearsal.reference) }}
{% if model.n_p %}
{{ table("P", rehearsal.p) }}
{% endif %}
{{ table("U", rehearsal.u) }}
{{ table("STATUS", rehearsal.status) }}

int {{ name }}_selftest({{ name }}_state *state, {{ name }}_real *deviation, int *differing)
{
    {{ name }}_real u[{{ NAME }}_INPUTS], worst = 0;
    int others = 0;
    {{ name }}_init(state);
    for (int t = 0; t < SAMPLES; ++t) {
        const {{ name }}_real *expected = U + t * {{ NAME }}_INPUTS;
        int differs = STATUS[t] != {{ name }}_step(state, Y + t * {{ NAME }}_OUTPUTS,
            REFERENCE + t * {{ NAME }}_OUTPUTS, {{ "P + t * %s_SCHEDULING" | format(NAME) if model.n_p else "0" }}, u);
        for (int i = 0; i < {{ NAME }}_INPUTS; ++i) {
            const {{ name }}_real gap = fabs{{ "f" if target.single else "" }}(u[i] - expected[i]) / RANGE[i];
            worst = gap > worst || isnan(gap) ? gap : worst;
            differs |= gap > TOLERANCE;
        }
        others += differs;
        /* The readings followed from Python's inputs, so those are what the plant had. */
        {{ name }}_set_applied(state, expected);
    }
    if (deviation) {
        *deviation = worst;
    }
    if (differing) {
        *differing = others;
    }
    return worst <= FARTHEST && others <= MAY_DIFFER ? 0 : -1;
}

#ifdef {{ NAME }}_SELFTEST_MAIN
#include <stdio.h>

int main(void)
{
    static {{ name }}_state state;
    {{ name }}_real deviation;
    int differing;
    const int failed = {{ name }}_selftest(&state, &deviation, &differing);
    printf("%s: deviation %g of the range, %d of %d steps differ\n", failed ? "FAILED" : "passed",
        (double)deviation, differing, SAMPLES);
    return failed != 0;
}
#endif
