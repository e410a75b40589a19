// Lets rtmatch read and drive this board's pins. Upload it as it is: the rig file names the pins.
//
// Type these in the serial monitor, at 115200 baud:
//
//   hello                 ok rtmatch 1
//   get A0                ok 312.250     0 to 1023, the mean of 16 conversions
//   get D2                ok 1
//   set PWM9 128          ok             0 to 255; back to 0 after 2 s without another set
//   set D7 1 0 5000       ok             the value, the safe value, and the watchdog in ms
//   get PWM9              ok 128
//
// A request may end in a tag such as #17, which its reply repeats. A pin floats until its first
// set, and after a reset: give each actuator a resistor that pulls it to its safe level.

#include <Arduino.h>
#ifdef __AVR__
#include <avr/sleep.h>
#endif

const long BAUD = 115200;
const unsigned long USUAL_WATCHDOG_MS = 2000;
const int CONVERSIONS = 16;
const int MAX_DRIVEN = 16, MAX_NAME = 16, MAX_WORDS = 5, MAX_LINE = 95;

// Your own sensors, by the name that the rig file gives as their address. NAN is a failed reading.
bool getOwn(const char *name, float *value) {
  // if (strcmp(name, "temperature") == 0) { *value = probe.readCelsius(); return true; }
  (void)name, (void)value;
  return false;
}

// Your own actuators. The watchdog calls this too, with the safe value.
bool setOwn(const char *name, float value) {
  // if (strcmp(name, "servo") == 0) { servo.write(value); return true; }
  (void)name, (void)value;
  return false;
}

struct Driven {
  char name[MAX_NAME + 1];
  float value, safe;
  unsigned long setAt, watchdogMs;
  bool armed;
};

Driven driven[MAX_DRIVEN];
int drivenCount = 0;
char line[MAX_LINE + 1];
int lineLength = 0;
bool lineIsBroken = false;

// The number in a name such as PWM9, or -1.
int numberAfter(const char *prefix, const char *name) {
  size_t length = strlen(prefix);
  if (strncasecmp(name, prefix, length) != 0) return -1;
  const char *digits = name + length;
  size_t count = strlen(digits);
  return count >= 1 && count <= 3 && strspn(digits, "0123456789") == count ? atoi(digits) : -1;
}

// Pins 0 and 1 are the serial line itself.
int digitalPin(const char *name) {
  int pin = numberAfter("D", name);
  return pin >= 2 && pin < (int)NUM_DIGITAL_PINS ? pin : -1;
}

int pwmPin(const char *name) {
  int pin = numberAfter("PWM", name);
  return pin >= 2 && pin < (int)NUM_DIGITAL_PINS && digitalPinHasPWM(pin) ? pin : -1;
}

int findDriven(const char *name) {
  for (int i = 0; i < drivenCount; i++)
    if (strcasecmp(driven[i].name, name) == 0) return i;
  return -1;
}

bool fits(const char *name, float value) {
  if (pwmPin(name) >= 0) return value >= 0 && value <= 255;
  return digitalPin(name) < 0 || value == 0 || value == 1;
}

bool drive(const char *name, float value) {
  if (pwmPin(name) >= 0) {
    analogWrite(pwmPin(name), (int)(value + 0.5));
  } else if (digitalPin(name) >= 0) {
    digitalWrite(digitalPin(name), value ? HIGH : LOW);  // first, so that the pin does not glitch
    pinMode(digitalPin(name), OUTPUT);
  } else {
    return setOwn(name, value);
  }
  return true;
}

bool sense(const char *name, float *value) {
  int channel = numberAfter("A", name), slot = findDriven(name);
  if (getOwn(name, value)) return true;
  if (slot >= 0) {
    *value = driven[slot].value;
  } else if (channel >= 0 && channel < (int)NUM_ANALOG_INPUTS) {
    long sum = 0;
    for (int i = 0; i < CONVERSIONS; i++) sum += analogRead(A0 + channel);
    *value = (float)sum / CONVERSIONS;
  } else if (digitalPin(name) >= 0) {
    *value = digitalRead(digitalPin(name));
  } else if (pwmPin(name) >= 0) {
    *value = 0;
  } else {
    return false;
  }
  return true;
}

bool parse(const char *word, float *value) {
  char *end;
  *value = strtod(word, &end);
  return end != word && *end == '\0' && isfinite(*value);
}

// Returns what is wrong, or NULL.
const __FlashStringHelper *set(char **words, int count) {
  float value, safe = 0, watchdogMs = USUAL_WATCHDOG_MS;
  const char *name = words[1];
  if (!parse(words[2], &value) || (count > 3 && !parse(words[3], &safe)) ||
      (count > 4 && !parse(words[4], &watchdogMs)))
    return F("not a number");
  if (!fits(name, value) || !fits(name, safe) || watchdogMs < 1 || watchdogMs > 4e9)
    return F("out of range");
  int slot = findDriven(name);
  if (slot < 0 && drivenCount == MAX_DRIVEN) return F("too many actuators");
  if (strlen(name) > (size_t)MAX_NAME || !drive(name, value)) return F("no such pin");
  if (slot < 0) strcpy(driven[slot = drivenCount++].name, name);
  driven[slot].value = value;
  driven[slot].safe = safe;
  driven[slot].setAt = millis();
  driven[slot].watchdogMs = watchdogMs;
  driven[slot].armed = true;
  return NULL;
}

void answer() {
  char *tag = strrchr(line, '#'), *words[MAX_WORDS + 1];
  if (tag) *tag++ = '\0';
  int count = 0;
  for (char *word = strtok(line, " \t"); word && count <= MAX_WORDS; word = strtok(NULL, " \t"))
    words[count++] = word;
  if (count == 0 && !tag && !lineIsBroken) return;

  const __FlashStringHelper *problem = NULL;
  float value;
  if (lineIsBroken) {
    problem = F("the line is too long or garbled");
  } else if (count == 1 && strcasecmp(words[0], "hello") == 0) {
    Serial.print(F("ok rtmatch 1"));
  } else if (count == 2 && strcasecmp(words[0], "get") == 0) {
    if (sense(words[1], &value)) {
      Serial.print(F("ok "));
      Serial.print(value, value == floor(value) ? 0 : fabs(value) < 10 ? 6 : 3);
    } else {
      problem = F("no such pin");
    }
  } else if (count >= 3 && count <= MAX_WORDS && strcasecmp(words[0], "set") == 0) {
    problem = set(words, count);
    if (!problem) Serial.print(F("ok"));
  } else {
    problem = F("write hello, get PIN, or set PIN VALUE [SAFE [MILLISECONDS]]");
  }
  if (problem) {
    Serial.print(F("error "));
    Serial.print(problem);
  }
  if (tag) {
    Serial.print(F(" #"));
    Serial.print(tag);
  }
  Serial.println();
}

// Only a set feeds the watchdog. A computer that still reads, but no longer controls, does not.
void watch() {
  for (int i = 0; i < drivenCount; i++) {
    if (driven[i].armed && millis() - driven[i].setAt > driven[i].watchdogMs) {
      drive(driven[i].name, driven[i].safe);
      driven[i].value = driven[i].safe;
      driven[i].armed = false;
    }
  }
}

void setup() { Serial.begin(BAUD); }

void loop() {
  watch();
  int received = Serial.read();
  if (received == '\n' || received == '\r') {
    line[lineLength] = '\0';
    answer();
    lineLength = 0;
    lineIsBroken = false;
  } else if (received > 0 && lineLength < MAX_LINE) {
    line[lineLength++] = received;
  } else if (received >= 0) {
    lineIsBroken = true;
  } else {
#ifdef __AVR__
    set_sleep_mode(SLEEP_MODE_IDLE);  // until the next byte or millisecond; PWM goes on
    sleep_mode();
#endif
  }
}
