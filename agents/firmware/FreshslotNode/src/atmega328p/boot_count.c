#include "../freshslot.h"

#ifdef __AVR_ATmega328P__

#include <avr/eeprom.h>

#define COPIES ((uint32_t *)(E2END + 1 - 2 * sizeof(uint32_t)))

/* The count is stored inverted, so that an erased EEPROM holds 0. A loss of power can spoil only
 * the copy being written, which is the lower of two, so the highest count used survives. */
uint32_t freshslot_count_boot_in_eeprom(void)
{
    const uint32_t first = ~eeprom_read_dword(COPIES), second = ~eeprom_read_dword(COPIES + 1);
    const uint32_t count = (first > second ? first : second) + 1;
    eeprom_update_dword(first > second ? COPIES + 1 : COPIES, ~count);
    return count;
}

#endif
