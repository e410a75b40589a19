/* An Uno in simavr, with a heater on pin 9 and a 10 mV/K sensor on A0.
 *
 * Standard input and output are its serial line. Each change of pin 9 or 7 goes to standard error.
 * The oven moves one step at each "get A0", so that a loaded machine does not change its dynamics.
 */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_time.h>

enum { PORTB = 0x25, PORTD = 0x2b, TCCR1A = 0x80, OCR1AL = 0x88, BYTE_US = 90, IDLE_US = 1000 };

static avr_t *avr;
static double temperature = 20;
static int duty, relay;
static FILE *line;

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused) {
  fputc(byte, line);
  if (byte == '\n') fflush(line);
}

static void step_oven(void) {
  temperature += 0.1 * (20 + 60 * duty / 255.0 - temperature);
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), 10 * temperature + 0.5);
}

static avr_cycle_count_t receive(avr_t *avr, avr_cycle_count_t when, void *unused) {
  static char recent[7];
  int pwm = avr->data[TCCR1A] & 0x80 ? avr->data[OCR1AL] : avr->data[PORTB] & 2 ? 255 : 0;
  if (pwm != duty) fprintf(stderr, "PWM9 %d\n", duty = pwm);
  if (avr->data[PORTD] >> 7 != relay) fprintf(stderr, "D7 %d\n", relay = !relay);

  struct pollfd input = {0, POLLIN};
  if (poll(&input, 1, 0) <= 0) return when + avr_usec_to_cycles(avr, IDLE_US);
  memmove(recent, recent + 1, 5);
  if (read(0, recent + 5, 1) != 1) exit(0);
  if (strcmp(recent, "get A0") == 0) step_oven();
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), recent[5] & 255);
  return when + avr_usec_to_cycles(avr, BYTE_US);
}

/* simavr's own would sleep for each of the timers' many events. */
static void doze(avr_t *avr, avr_cycle_count_t cycles) {
  static avr_cycle_count_t owed;
  if ((owed += cycles) < avr_usec_to_cycles(avr, 2 * IDLE_US)) return;
  usleep(avr_cycles_to_usec(avr, owed));
  owed = 0;
}

int main(int count, char **arguments) {
  static elf_firmware_t firmware;
  uint32_t no_flags = 0;
  line = fdopen(dup(1), "w");
  if (!freopen("/dev/null", "w", stdout) || elf_read_firmware(arguments[1], &firmware)) return 1;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = 16000000;
  avr->vcc = avr->avcc = avr->aref = 5000;
  avr->sleep = doze;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), transmit, 0);
  avr_cycle_timer_register_usec(avr, 10 * IDLE_US, receive, 0);
  while (avr_run(avr) < cpu_Done) continue;
  return 1;
}
