/* The start-up code and the driver's link on Arm's MPS2 boards, as QEMU emulates them. There is no heap. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define RESET_CONTROL REGISTER(0xE000ED0C)

int main(void);

int receive(void *bytes, int count)
{
    for (int k = 0; k < count; k++) {
        while (!(UART_STATE & 2)) {}
        ((uint8_t *)bytes)[k] = UART_DATA;
    }
    return 1;
}

void transmit(const void *bytes, int count)
{
    for (int k = 0; k < count; k++) {
        while (UART_STATE & 1) {}
        UART_DATA = ((const uint8_t *)bytes)[k];
    }
}

/* QEMU loads the data and clears the rest. */
void start(void)
{
    COPROCESSOR_ACCESS |= 0xF << 20;
    __asm__ volatile("dsb; isb");
    UART_DIVIDER = 16, UART_CONTROL = 3;
    transmit("!", 1);
    main();
}

/* With -no-reboot, this ends the emulator. */
static void fault(void)
{
    RESET_CONTROL = 0x05FA0004;
    for (;;) {}
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20100000, start, fault, fault};
