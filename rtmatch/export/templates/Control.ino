// {{ mark }}. Save it under a name of your own, and fill in the two functions below.
#include <{{ name }}.h>
#include <math.h>

{% if model.sample_time %}
const unsigned long PERIOD_US = {{ [[(model.sample_time * 1e6) | round | int, 1] | max, 2**32 - 1] | min }}UL;
{% else %}
const unsigned long PERIOD_US = 10000UL;  // The model has no sample time: put the recording's here.
{% endif %}

{{ name }}_state controller_state;
{{ name }}_real setpoint[{{ NAME }}_OUTPUTS] = { {{- model.y_range.mean | map("float") | join(", ") -}} };
unsigned long sampled_at;

// Read in the units of the recording. NAN stands for a reading that is missing.
void read_sensors({{ name }}_real *y{{ ", %s_real *p" | format(name) if model.n_p else "" }}) {
{% for j in range(model.ny) %}
  y[{{ j }}] = NAN;  {{ model.names.outputs[j] | comment }}
{% endfor %}
{% for k in range(model.n_p) %}
  p[{{ k }}] = NAN;  {{ model.names.scheduling[k] | comment }}
{% endfor %}
}

// Apply the inputs, in the units of the recording. As it stands, this moves nothing.
void drive(const {{ name }}_real *u) {
{% for i in range(model.nu) %}
  (void)u[{{ i }}];  {{ model.names.inputs[i] | comment }}
{% endfor %}
}

void setup() {
  Serial.begin(115200);
  {{ name }}_init(&controller_state);
  sampled_at = micros();
}

void loop() {
  static int last_status = {{ NAME }}_OK;
  if (micros() - sampled_at < PERIOD_US) {
    return;
  }
  sampled_at += PERIOD_US;

  {{ name }}_real y[{{ NAME }}_OUTPUTS], u[{{ NAME }}_INPUTS]{{ ", p[%s_SCHEDULING]" | format(NAME) if model.n_p else "" }};
  read_sensors(y{{ ", p" if model.n_p else "" }});
  const int status = {{ name }}_step(&controller_state, y, setpoint, {{ "p" if model.n_p else "NULL" }}, u);
  drive(u);

  if (status != last_status) {
    Serial.println({{ name }}_status_name(status));
    last_status = status;
  }
  if (micros() - sampled_at >= PERIOD_US) {  // Do not run the missed samples in a burst.
    Serial.println("late");
    sampled_at = micros();
  }
}
