{# The calls of the header. They do what control/problem.py and control/history.py do in Python,
   and tests/export/test_calls.py holds them to that. #}
{% set NU, NY, N_P = field("nu"), field("ny"), field("n_p") %}
{% set NOW, WIDTH, INPUT_COLUMN = field("now"), field("width"), field("input_column") %}
{% set controller = target.controller %}
/* Copy `given` values, and then repeat the last `period` of them. With none given, clear. */
{% for kind in ["real", "int"] %}
static void fill_{{ kind }}s({{ kind }} *target, int count, const {{ kind }} *values, int given, int period)
{
    for (int i = 0; i < count; ++i) {
        target[i] = i < given ? values[i] : given ? target[i - period] : 0;
    }
}

{% endfor %}
/* Fill `wanted` rows, holding the last of `rows`. With no rows, every value is missing. */
INLINE void take_rows(real *target, int wanted, const real *values, int rows, int width)
{
    const int given = values && rows > 0 ? min_int(rows, wanted) * width : 0;
    for (int i = 0; i < given; ++i) {
        target[i] = values[i];
    }
    for (int i = given; i < wanted * width; ++i) {
        target[i] = given ? target[i - width] : (real)NAN;
    }
}

/* Fill columns of the history so that it ends on the last of `rows`, and starts on the first. */
static void fill_history(workspace *w, int column, const real *values, int rows, int width)
{
    for (int t = 0; t <= {{ NOW }}; ++t) {
        const real *row = values + max_int(t + rows - 1 - {{ NOW }}, 0) * width;
        for (int k = 0; k < width; ++k) {
            w->table[t * {{ WIDTH }} + column + k] = row[k];
        }
    }
}

static int all_finite(const real *values, int rows, int width)
{
    for (int t = 0; values && t < rows; ++t) {
        for (int k = 0; k < width; ++k, ++values) {
            if (!is_finite(*values)) {
                return 0;
            }
        }
    }
    return values != 0;
}

/* Whether some finite value lies between each pair. */
static int in_order(const real *low, const real *high, int count)
{
    for (int i = 0; i < count; ++i) {
        if (!(low[i] <= high[i] && low[i] < (real)INFINITY && high[i] > -(real)INFINITY)) {
            return 0;
        }
    }
    return 1;
}

/* Give all but the settings their first values. */
static void forget(workspace *w)
{
    real idle[{{ NU }}];
{% for start in starts %}
    {{ start }}
{% endfor %}
    w->flags = 0;
    for (int i = 0; i < {{ NU }}; ++i) {
        idle[i] = min_real(max_real(0, w->u_min[i]), w->u_max[i]);
    }
    fill_history(w, {{ INPUT_COLUMN }}, idle, 1, {{ NU }});
}

{% if map_newest %}
/* h of one input that has a curve of its own. */
static real mapped(workspace *w, int i, real u)
{
    real *newest = w->table + {{ NOW }} * {{ WIDTH }};
    real saved[{{ WIDTH }}];
    fill_reals(saved, {{ WIDTH }}, newest, {{ WIDTH }}, 0);
    newest[{{ INPUT_COLUMN }} + i] = u;
    {{ map_newest }}(w);
    const real v = newest[i];
    fill_reals(newest, {{ WIDTH }}, saved, {{ WIDTH }}, 0);
    return v;
}

{% endif %}
/* Put an input's limits into the solver's own input v. */
static void limit_solver_input(workspace *w, int i)
{
{% if map_newest %}
{% set PROBES = constant("PROBES", 1001) %}
    /* Where h is no monotone curve of this input alone, its limits hold only as it is issued. */
    w->v_min[i] = -(real)INFINITY;
    w->v_max[i] = w->dv_max[i] = (real)INFINITY;
    if (!{{ table("own_curve", own_curves | map("int") | list) }}[i]) {
        return;
    }
    const real low = w->u_min[i], high = w->u_max[i];
    const real first = is_finite(low) ? low : min_real({{ table("recorded_low", model.u_range.low) }}[i], high);
    const real last = is_finite(high) ? high : max_real({{ table("recorded_high", model.u_range.high) }}[i], low);
    const real spacing = (last - first) / ({{ PROBES }} - 1), start = mapped(w, i, first);
    real end = start, rise = 0, fall = 0;
    for (int k = 1; k < {{ PROBES }}; ++k) {
        const real v = mapped(w, i, k < {{ PROBES }} - 1 ? first + (real)k * spacing : last);
        rise = max_real(rise, v - end);
        fall = max_real(fall, end - v);
        end = v;
    }
    if (rise > 0 && fall > 0) {
        return;
    }
    const real at_low = is_finite(low) ? start : fall > 0 ? -low : low;
    const real at_high = is_finite(high) ? end : fall > 0 ? -high : high;
    w->v_min[i] = min_real(at_low, at_high);
    w->v_max[i] = max_real(at_low, at_high);
{% if not w.matching %}
    if (rise + fall > 0) {
        w->dv_max[i] = w->du_max[i] * ((rise + fall) / spacing);
    }
{% endif %}
{% else %}
    w->v_min[i] = w->u_min[i];
    w->v_max[i] = w->u_max[i];
    w->dv_max[i] = w->du_max[i];
{% endif %}
}

/* Put the outputs' limits into the outputs of the laws. */
static void limit_solver_outputs(workspace *w)
{
{% if model.output_map %}
    /* A limit outside the map's domain is one that the output cannot cross. */
    for (int upper = 0; upper < 2; ++upper) {
        fill_reals(w->reading, {{ NY }}, upper ? w->given_y_max : w->given_y_min, {{ NY }}, 0);
        {{ map_reading }}(w);
        for (int j = 0; j < {{ NY }}; ++j) {
            const real z = w->reading[j];
            if (upper != {{ table("map_falls", falling) }}[j]) {
                w->y_max[j] = is_finite(z) ? z : (real)INFINITY;
            } else {
                w->y_min[j] = is_finite(z) ? z : -(real)INFINITY;
            }
        }
    }
{% endif %}
    w->soft_limits = 0;
    for (int j = 0; j < {{ NY }}; ++j) {
{% if model.output_map %}
        const real low = w->y_min[j], high = w->y_max[j];
        w->y_min[j] = min_real(low, high);
        w->y_max[j] = max_real(low, high);
{% else %}
        w->y_min[j] = w->given_y_min[j];
        w->y_max[j] = w->given_y_max[j];
{% endif %}
        w->soft_limits |= is_finite(w->y_min[j]) || is_finite(w->y_max[j]);
    }
}

/* Turn the given weights into the solver's. An error of one output scale then costs 1, whatever
 * the units, which keeps every cost far from the ends of the floating-point range. */
static void derive_weights(workspace *w)
{
    const real *y_scale = {{ table("output_scale", w.output_scale) }}, *v_scale = {{ table("v_scale", target.v_scale) }};
    real level = 0, steepest = 0;
    for (int j = 0; j < {{ NY }}; ++j) {
{% if w.matching %}
        w->output_weight[j] = w->given_weights[j] > 0 ? 1 : 0;
{% else %}
        const real given_scale = {{ table("given_output_scale", model.y_range.scale) }}[j];
        w->output_weight[j] = w->given_weights[j] * given_scale * given_scale;
{% endif %}
        level = max_real(level, w->output_weight[j]);
    }
    for (int i = 0; i < {{ NU }}; ++i) {
{% if w.matching %}
        w->move_weight[i] = w->input_weight[i] = 0;
{% else %}
        const real u_scale = {{ table("input_scale", w.input_scale) }}[i];
        w->move_weight[i] = w->given_weights[{{ NY }} + i] * u_scale * u_scale;
        w->input_weight[i] = w->given_weights[{{ NY }} + {{ NU }} + i] * u_scale * u_scale;
{% endif %}
        steepest = max_real(steepest, w->move_weight[i] + w->input_weight[i]);
    }
    level = level > 0 ? level : steepest > 0 ? steepest : 1;
    steepest = max_real(steepest / level, 1);
    for (int j = 0; j < {{ NY }}; ++j) {
        w->output_weight[j] = w->output_weight[j] / level / y_scale[j] / y_scale[j];
        w->limit_weight[j] = {{ constant("LIMIT_PENALTY", problem._LIMIT_PENALTY) }} * steepest / y_scale[j] / y_scale[j];
    }
    for (int i = 0; i < {{ NU }}; ++i) {
        w->move_weight[i] = w->move_weight[i] / level / v_scale[i] / v_scale[i];
        w->input_weight[i] = w->input_weight[i] / level / v_scale[i] / v_scale[i];
    }
{% if w.terminal %}
    /* The terminal cost was solved for the exported weights. Scaled by the largest ratio of a weight
     * to its exported value, it still bounds what remains to be paid, as stability needs. */
    real ratio = 0;
{% for weight in ["output_weight", "move_weight", "input_weight"] %}
{% for value in w[weight] %}
{% if value > 0 %}
    ratio = max_real(ratio, w->{{ weight }}[{{ loop.index0 }}] / {{ number(value) }});
{% endif %}
{% endfor %}
{% endfor %}
    for (int k = 0; k < {{ w.terminal_factor.size }}; ++k) {
        w->terminal_factor[k] = sqrt{{ "f" if target.single else "" }}(ratio) * {{ table("first_terminal_factor", w.terminal_factor) }}[k];
    }
{% endif %}
}

/* What the last step derived from the settings no longer holds. */
static int settings_changed(workspace *w)
{
    w->weights_version = w->weights_version % 32767 + 1;
    w->factored = {{ constant("STALE", stages.STALE) }};
    return 0;
}

void {{ name }}_init({{ name }}_state *w)
{
    w->weights_version = 0;
    fill_reals(w->u_min, {{ NU }}, 0, 0, 0);
    fill_reals(w->u_max, {{ NU }}, 0, 0, 0);
    forget(w); /* the curves that limits go through work in the state */
    {{ name }}_set_input_limits(w, {{ table("first_u_min", target.limit("u_min")) }}, {{ table("first_u_max", target.limit("u_max")) }}, {{ table("first_du_max", target.limit("du_max")) }});
    {{ name }}_set_output_limits(w, {{ table("first_y_min", target.limit("y_min")) }}, {{ table("first_y_max", target.limit("y_max")) }});
    {{ name }}_set_weights(w, {{ table("first_output_weight", controller.output_weight) }}, {{ table("first_move_weight", controller.move_weight) }}, {{ table("first_input_weight", controller.input_weight) }});
    {{ name }}_set_iteration_limits(w, {{ w.max_iterations }}, {{ w.max_qp_iterations }});
    forget(w);
}

int {{ name }}_step_preview({{ name }}_state *w, const real *y,
    const real *reference, int reference_rows, const real *p, int p_rows, real *u)
{
    take_rows(w->measurement, 1, y, 1, {{ NY }});
    take_rows(w->reference, {{ field("horizon") }}, reference, reference_rows, {{ NY }});
{% if model.n_p %}
    take_rows(w->schedule, {{ field("horizon") }} + 1, p, p_rows, {{ N_P }});
{% else %}
    (void)p;
    (void)p_rows;
{% endif %}
    const int status = {{ step }}(w, w->flags);
    w->flags = 0;
    for (int i = 0; i < {{ NU }}; ++i) {
        u[i] = w->command[i];
    }
    return status;
}

int {{ name }}_step({{ name }}_state *w, const real *y, const real *reference, const real *p, real *u)
{
    return {{ name }}_step_preview(w, y, reference, 1, p, 1, u);
}

void {{ name }}_set_applied({{ name }}_state *w, const real *applied)
{
    take_rows(w->applied, 1, applied, 1, {{ NU }});
    w->flags = applied ? {{ constant("APPLIED", codes.APPLIED) }} : 0;
}

const char *{{ name }}_status_name(int status)
{
    switch (status) {
{% for status in statuses %}
    case {{ NAME }}_{{ status | upper }}: return "{{ status }}";
{% endfor %}
    default: return "unknown";
    }
}

int {{ name }}_reset({{ name }}_state *w, const real *u_past, const real *y_past, const real *p_past, int rows)
{
    if (rows == 0) {
        forget(w);
        return 0;
    }
    if (rows < {{ NAME }}_PAST_ROWS || !all_finite(u_past, rows, {{ NU }}) || !all_finite(y_past, rows, {{ NY }})) {
        return -1;
    }
{% if model.n_p %}
    if (!all_finite(p_past, rows, {{ N_P }})) {
        return -1;
    }
{% else %}
    (void)p_past;
{% endif %}
    forget(w);
    fill_history(w, {{ INPUT_COLUMN }}, u_past, rows, {{ NU }});
{% if model.feedthrough %}
    /* With feedthrough a row holds the output before its input, and a step is given the newest. */
    fill_history(w, {{ NU }}, y_past, max_int(rows - 1, 1), {{ NY }});
{% else %}
    fill_history(w, {{ NU }}, y_past, rows, {{ NY }});
{% endif %}
{% if model.n_p %}
    fill_history(w, {{ NU }} + {{ NY }}, p_past, rows, {{ N_P }});
{% endif %}
    w->filled = {{ constant("GIVEN", stages.GIVEN) }};
    return 0;
}

int {{ name }}_set_input_limits({{ name }}_state *w, const real *u_min, const real *u_max, const real *du_max)
{
    u_min = u_min ? u_min : w->u_min;
    u_max = u_max ? u_max : w->u_max;
    du_max = du_max ? du_max : w->du_max;
    for (int i = 0; i < {{ NU }}; ++i) {
        if (!(du_max[i] > 0 && in_order(u_min + i, u_max + i, 1))) {
            return -1;
        }
    }
    for (int i = 0; i < {{ NU }}; ++i) {
        w->u_min[i] = u_min[i];
        w->u_max[i] = u_max[i];
        w->du_max[i] = du_max[i];
        limit_solver_input(w, i);
    }
    return settings_changed(w);
}

int {{ name }}_set_output_limits({{ name }}_state *w, const real *y_min, const real *y_max)
{
    y_min = y_min ? y_min : w->given_y_min;
    y_max = y_max ? y_max : w->given_y_max;
    if (!in_order(y_min, y_max, {{ NY }})) {
        return -1;
    }
    for (int j = 0; j < {{ NY }}; ++j) {
        w->given_y_min[j] = y_min[j];
        w->given_y_max[j] = y_max[j];
    }
    limit_solver_outputs(w);
    return settings_changed(w);
}

int {{ name }}_set_weights({{ name }}_state *w, const real *output_weight, const real *move_weight,
    const real *input_weight)
{
    real given[{{ NY }} + 2 * {{ NU }}];
    for (int j = 0; j < {{ NY }}; ++j) {
        given[j] = output_weight ? output_weight[j] : w->given_weights[j];
    }
    for (int i = 0, k = {{ NY }}; i < {{ NU }}; ++i, ++k) {
        given[k] = move_weight ? move_weight[i] : w->given_weights[k];
        given[k + {{ NU }}] = input_weight ? input_weight[i] : w->given_weights[k + {{ NU }}];
    }
    for (int k = 0; k < {{ NY }} + 2 * {{ NU }}; ++k) {
        if (!(given[k] >= 0 && is_finite(given[k]))) {
            return -1;
        }
    }
    fill_reals(w->given_weights, {{ NY }} + 2 * {{ NU }}, given, {{ NY }} + 2 * {{ NU }}, 0);
    derive_weights(w);
    return settings_changed(w);
}

int {{ name }}_set_iteration_limits({{ name }}_state *w, int iterations, int qp_iterations)
{
    if (iterations < 1 || qp_iterations < 1) {
        return -1;
    }
    w->max_iterations = iterations;
    w->max_qp_iterations = qp_iterations;
    return 0;
}
