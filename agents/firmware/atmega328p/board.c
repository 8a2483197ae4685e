/* The UART of an ATmega328P, as on an Arduino Uno or Nano. */
#include "board.h"

#include <avr/interrupt.h>
#include <avr/io.h>

#define INPUT_SIZE 128 /* A power of two, above the longest escaped frame. */

static volatile uint8_t input[INPUT_SIZE];
static volatile uint8_t input_head;
static volatile uint8_t input_tail;

ISR(USART_RX_vect)
{
    uint8_t byte = UDR0;
    uint8_t next = (input_head + 1) % INPUT_SIZE;
    if (next != input_tail) {
        input[input_head] = byte;
        input_head = next;
    }
}

void board_init(void)
{
    board_init_bus();
    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU + 4UL * BAUD) / (8UL * BAUD) - 1;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
    sei();
}

bool board_read(uint8_t *byte)
{
    if (input_head == input_tail)
        return false;
    *byte = input[input_tail];
    input_tail = (input_tail + 1) % INPUT_SIZE;
    return true;
}

void board_write(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}
