/* Written by freshslot firmware. Run that again rather than edit. */
#include "node.h"
#include "settings.h"

void run_node(void)
{
    static const struct freshslot_board board = {
        &NODE_CLOCK, &freshslot_nrf24, &radio_settings, freshslot_count_boot_in_eeprom, read_sensor,
    };
    freshslot_run(&settings, &board);
}

#ifndef ARDUINO
int main(void)
{
    run_node();
}
#endif
