/* {{ mark }}. Export again in place of editing.
 *
 * A predictive controller in {{ target.controller.mode }} mode and {{ "single" if target.single else "double" }} precision.
{% if model.sample_time %}
 * Call {{ name }}_step every {{ "%.9g" | format(model.sample_time) }} s.
{% else %}
 * Call {{ name }}_step at the recording's sample time.
{% endif %}
 * RAM: {{ state_bytes }} bytes of state. No heap, no global variable and no recursion. The stack takes
 * about 0.3 kB for a small model in single precision, and 2 kB for a large one in double.
 * Work: at most {{ w.max_iterations }} iterations a step, each of at most {{ w.max_qp_iterations }} in the QP. */
#ifndef {{ NAME }}_H
#define {{ NAME }}_H

#ifdef __cplusplus
extern "C" {
#endif

{% for i in range(model.nu) %}
{{ ("u[%d]: %s" | format(i, model.names.inputs[i])) | comment }}
{% endfor %}
{% for j in range(model.ny) %}
{{ ("y[%d]: %s" | format(j, model.names.outputs[j])) | comment }}
{% endfor %}
{% for k in range(model.n_p) %}
{{ ("p[%d]: %s" | format(k, model.names.scheduling[k])) | comment }}
{% endfor %}
{% if model.terms %}
{{ ("Terms: " ~ model.terms | join("; ")) | comment }}
{% endif %}
#define {{ NAME }}_INPUTS {{ model.nu }}
#define {{ NAME }}_OUTPUTS {{ model.ny }}
#define {{ NAME }}_SCHEDULING {{ model.n_p }}
#define {{ NAME }}_HORIZON {{ target.controller.horizon }}
#define {{ NAME }}_PAST_ROWS {{ past_rows }} /* the fewest that {{ name }}_reset takes */
#define {{ NAME }}_STATE_BYTES {{ state_bytes }} /* where an int has 32 bits */
{% if model.sample_time %}
#define {{ NAME }}_SAMPLE_TIME {{ model.sample_time | float }} /* seconds */
{% endif %}

typedef {{ target.precision.real }} {{ name }}_real;

/* How a step went. Whatever the status, the input is finite and within its limits. */
enum {
{% for status in statuses %}
    {{ NAME }}_{{ status | upper }} = {{ loop.index0 }}{{ "" if loop.last else "," }}
{% endfor %}
};

/* All that the controller remembers. It holds no pointer, so may be copied. Members are private. */
typedef struct {
{% for member in members %}
    {{ member }};
{% endfor %}
} {{ name }}_state;

/* Take the exported limits and weights. The first step assumes a plant at rest. */
void {{ name }}_init({{ name }}_state *state);

/* Take the measurement y(t) and one setpoint, write the input u(t), and return a status.
 * p is NULL for a model with no scheduling signal. A reading that is missing is NaN. */
int {{ name }}_step({{ name }}_state *state, const {{ name }}_real *y,
    const {{ name }}_real *reference, const {{ name }}_real *p, {{ name }}_real *u);

/* Likewise, with previews. The first row of `reference` is for y(t + 1), and that of p is p(t).
 * The last row of each is held. */
int {{ name }}_step_preview({{ name }}_state *state, const {{ name }}_real *y,
    const {{ name }}_real *reference, int reference_rows,
    const {{ name }}_real *p, int p_rows, {{ name }}_real *u);

/* Tell the next step what input the plant really had since the last, as under manual control. */
void {{ name }}_set_applied({{ name }}_state *state, const {{ name }}_real *applied);

/* The status as Python names it. */
const char *{{ name }}_status_name(int status);

/* The calls below return 0, or -1 if they refuse a value. Then nothing has changed. */

/* Start again from `rows` samples up to t - 1, oldest first, or from rest if `rows` is 0.
 * Limits and weights stay. */
int {{ name }}_reset({{ name }}_state *state, const {{ name }}_real *u_past,
    const {{ name }}_real *y_past, const {{ name }}_real *p_past, int rows);

/* One value a channel. NULL leaves a setting as it is, and INFINITY lifts a limit. */
int {{ name }}_set_input_limits({{ name }}_state *state, const {{ name }}_real *u_min,
    const {{ name }}_real *u_max, const {{ name }}_real *du_max);
int {{ name }}_set_output_limits({{ name }}_state *state, const {{ name }}_real *y_min,
    const {{ name }}_real *y_max);
int {{ name }}_set_weights({{ name }}_state *state, const {{ name }}_real *output_weight,
    const {{ name }}_real *move_weight, const {{ name }}_real *input_weight);

/* Bound a step's work. One that is cut short uses its best plan, and says ITERATION_LIMIT. */
int {{ name }}_set_iteration_limits({{ name }}_state *state, int iterations, int qp_iterations);

/* In {{ name }}_selftest.c: replay a rehearsal, and return 0 if this build agrees with Python.
 * `deviation` gets the largest difference in an input, as a share of its range, and `differing`
 * the steps that differ in input or status. Both may be NULL. Call {{ name }}_init afterwards. */
int {{ name }}_selftest({{ name }}_state *state, {{ name }}_real *deviation, int *differing);

#ifdef __cplusplus
}
#endif

#endif
