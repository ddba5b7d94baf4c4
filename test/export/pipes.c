/* The driver's link on this computer. */
#include <stdio.h>

int receive(void *bytes, int count) { return fread(bytes, count, 1, stdin) == 1; }

void transmit(const void *bytes, int count)
{
    fwrite(bytes, count, 1, stdout);
    fflush(stdout);
}
