/* The radio on an ATmega328P: CE on PB1 (D9), CSN on PB2 (D10), SPI on PB3 to PB5 (D11 to D13). */
#include "../nrf24_bus.h"

#ifdef __AVR_ATmega328P__

#include <avr/io.h>
#include <util/delay.h>

#define CE _BV(PB1)
#define CSN _BV(PB2)
#define MOSI _BV(PB3)
#define SCK _BV(PB5)

void board_init_bus(void)
{
    board_set_csn(true);
    board_set_ce(false);
    DDRB |= CE | CSN | MOSI | SCK;
    SPCR = _BV(SPE) | _BV(MSTR);
}

uint8_t board_spi(uint8_t byte)
{
    SPDR = byte;
    loop_until_bit_is_set(SPSR, SPIF);
    return SPDR;
}

static void set_pin(uint8_t pin, bool high)
{
    PORTB = (uint8_t)(high ? PORTB | pin : PORTB & ~pin);
}

void board_set_csn(bool high)
{
    set_pin(CSN, high);
}

void board_set_ce(bool high)
{
    set_pin(CE, high);
}

void board_delay_us(uint16_t microseconds)
{
    for (uint16_t steps = microseconds / 8 + 1; steps > 0; steps--)
        _delay_us(8);
}

#endif
