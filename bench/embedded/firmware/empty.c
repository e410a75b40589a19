/* No controller: its size is the board's own. With NOPS, a known number of instructions. */
void start(void) {}

int control(const float *sample, float *command)
{
#ifdef NOPS
    __asm__ volatile(".rept %c0\n nop\n .endr" : : "i"(NOPS));
#endif
    command[0] = sample[0];
    return 0;
}
