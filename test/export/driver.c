/* Calls an exported controller for a test, which sends it rows of doubles and gets others back. */
#include "controller.h"

enum { STEP, SET_REFERENCE, ESTIMATE, RESET, MOVE, INIT, STACK };
enum { PAINTED = 1 << 15, PAINT = 0x5a };

int receive(void *bytes, int count);
void transmit(const void *bytes, int count);

static controller memories[2];
static volatile unsigned char *painted;

/* What lies below the caller's frame is overwritten as far as any later call reaches. */
static __attribute__((noinline)) void paint_stack(void)
{
    painted = (unsigned char *)__builtin_frame_address(0) - PAINTED;
    for (int k = 0; k < PAINTED - 256; k++)
        painted[k] = PAINT;
}

int main(void)
{
    controller *c = memories;
    double request[3 + CONTROLLER_READINGS], reply[1 + CONTROLLER_COMMANDS];
    int untouched = PAINTED;

    controller_init(c);
    while (receive(request, sizeof request)) {
        paint_stack();
        switch ((int)request[0]) {
        case STEP: reply[0] = controller_step(c, request + 3, reply + 1); break;
        case SET_REFERENCE: reply[0] = controller_set_reference(c, (int)request[1], request[2]); break;
        case ESTIMATE: reply[0] = controller_estimate(c, (int)request[1]); break;
        case RESET: controller_reset(c); break;
        case MOVE: memories[1] = memories[0], memories[0] = (controller){{0}}, c = memories + 1; break;
        case INIT: controller_init(c); break;
        case STACK: reply[0] = PAINTED - untouched; break;
        }
        for (int k = 0; k < untouched; k++)
            untouched = painted[k] == PAINT ? untouched : k;
        transmit(reply, sizeof reply);
    }
    return 0;
}
