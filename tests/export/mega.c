/* An Arduino Mega in simavr. It copies the sketch's first line to standard error, and ends. */
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, LONGEST_SECONDS = 60 };

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused)
{
    fputc(byte, stderr);
    if (byte == '\n') {
        exit(0);
    }
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    uint32_t no_flags = 0;
    avr_t *avr = avr_make_mcu_by_name("atmega2560");
    if (elf_read_firmware(arguments[1], &firmware) || avr_init(avr)) {
        return 1;
    }
    avr_load_firmware(avr, &firmware);
    avr->frequency = HERTZ;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), transmit, 0);
    while (avr_run(avr) < cpu_Done && avr->cycle < LONGEST_SECONDS * HERTZ) {
    }
    return 1;
}
