// {{ mark }}. Check on the board that the controller agrees with Python, and time it.
#include <{{ name }}.h>

{{ name }}_state controller_state;

void setup() {
  Serial.begin(115200);
}

void loop() {
  {{ name }}_real deviation;
  const unsigned long started_at = micros();
  const int failed = {{ name }}_selftest(&controller_state, &deviation, NULL);
  const unsigned long elapsed = micros() - started_at;
  Serial.println(failed ? "FAILED" : "passed");
  Serial.print("Largest difference, as a share of an input's range: ");
  Serial.println(deviation, 7);
  Serial.print("Mean step in microseconds: ");
  Serial.println(elapsed / {{ samples }});
  delay(2000);
}
