/* This file is yours: freshslot firmware never replaces it. */
#include <avr/io.h>
#include <stdlib.h>
#include <string.h>
#include <util/delay.h>

#include "node.h"

/* Write the reading into `sample`, in at most `room` bytes, and return how many you wrote.
 * Return FRESHSLOT_NO_READING if the sensor fails. Leave it switched off afterwards.
 *
 * As written, it reports the battery's voltage in millivolts, as text. It gets that by measuring
 * the chip's 1.1 V reference against the supply, which is good to a tenth. */
int read_sensor(uint8_t *sample, uint8_t room)
{
    ADMUX = _BV(REFS0) | _BV(MUX3) | _BV(MUX2) | _BV(MUX1);
    ADCSRA = _BV(ADEN) | _BV(ADPS2) | _BV(ADPS1);
    _delay_us(400);
    ADCSRA |= _BV(ADSC);
    loop_until_bit_is_clear(ADCSRA, ADSC);
    const uint16_t share = ADC;
    ADCSRA = 0;
    if (share == 0)
        return FRESHSLOT_NO_READING;

    char text[6];
    const size_t length = strlen(utoa((uint16_t)(1100UL * 1024 / share), text, 10));
    if (length > room)
        return FRESHSLOT_NO_READING;
    memcpy(sample, text, length);
    return (int)length;
}
