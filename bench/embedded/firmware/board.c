/* The start-up code and main loop for QEMU's mps2-an386, a Cortex-M4F.
 *
 * Each sample is IN_COUNT floats from the host's standard input. The reply is OUT_COUNT floats, then
 * the status, the SysTick ticks that `control` took, and the most stack and heap used so far. */
#include <stdint.h>

void start(void);
int control(const float *sample, float *command);

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[];

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define SYSTICK_MASK 0xFFFFFFu
#define PAINT 0xC0DEFACEu
#define PAINTED_WORDS 4096

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };

static int semihost(int operation, const void *argument)
{
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static void stop(void)
{
    semihost(SYS_EXIT, (const void *)0x20026);
}

static int open_terminal(int mode)
{
    const uintptr_t arguments[] = {(uintptr_t)":tt", mode, 3};
    return semihost(SYS_OPEN, arguments);
}

static void transfer(int operation, int file, void *bytes, int count)
{
    for (char *at = bytes; count > 0;) {
        const uintptr_t arguments[] = {file, (uintptr_t)at, count};
        const int left = semihost(operation, arguments);
        if (left == count) {
            stop();
        }
        at += count - left;
        count = left;
    }
}

static int heap_bytes;

void *_sbrk(int bytes)
{
    heap_bytes += bytes;
    return (char *)bss_end + heap_bytes - bytes;
}

static __attribute__((noinline)) void serve(void)
{
    float sample[IN_COUNT];
    struct { float command[OUT_COUNT]; int32_t status, ticks, stack, heap; } reply;
    const int input = open_terminal(0), output = open_terminal(4);
    volatile uint32_t *here;
    __asm__ volatile("mov %0, sp" : "=r"(here));
    for (int i = 1; i <= PAINTED_WORDS; ++i) {
        here[-i] = PAINT;
    }
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_CONTROL = 5; /* on, from the processor's clock */
    start();
    for (;;) {
        transfer(SYS_READ, input, sample, sizeof sample);
        const uint32_t before = SYSTICK_VALUE;
        reply.status = control(sample, reply.command);
        reply.ticks = (before - SYSTICK_VALUE) & SYSTICK_MASK;
        int depth = PAINTED_WORDS;
        while (depth && here[-depth] == PAINT) {
            --depth;
        }
        reply.stack = 4 * depth;
        reply.heap = heap_bytes;
        transfer(SYS_WRITE, output, &reply, sizeof reply);
    }
}

void reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb\n isb");
    for (volatile uint32_t *word = data_start; word < bss_end; ++word) {
        *word = word < data_end ? data_image[word - data_start] : 0;
    }
    serve();
}

/* A fault ends the emulation. */
__attribute__((section(".vectors"), used)) static void *const vectors[] = {stack_top, reset, stop, stop};
